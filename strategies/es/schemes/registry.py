"""The adaptation schemes by name."""

from mulambda.strategies.es.schemes.angles import Angles
from mulambda.strategies.es.schemes.asymmetric import Asymmetric
from mulambda.strategies.es.schemes.cma import Cma
from mulambda.strategies.es.schemes.csa import Csa
from mulambda.strategies.es.schemes.cumulative import Cumulative
from mulambda.strategies.es.schemes.damped import Damped
from mulambda.strategies.es.schemes.differential import Differential
from mulambda.strategies.es.schemes.direction import Direction
from mulambda.strategies.es.schemes.fixed import Fixed
from mulambda.strategies.es.schemes.generating_set import GeneratingSet
from mulambda.strategies.es.schemes.global_step import GlobalStep
from mulambda.strategies.es.schemes.mixed import Mixed
from mulambda.strategies.es.schemes.noncentral import Noncentral
from mulambda.strategies.es.schemes.one_fifth import OneFifth
from mulambda.strategies.es.schemes.robust import Robust
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.es.schemes.separate import Separate

SCHEMES: dict[str, type[Scheme]] = {
    "none": Fixed,
    "one_fifth": OneFifth,
    "global": GlobalStep,
    "separate": Separate,
    "angles": Angles,
    "asymmetric": Asymmetric,
    "damped": Damped,
    "cumulative": Cumulative,
    "csa": Csa,
    "direction": Direction,
    "generating_set": GeneratingSet,
    "cma": Cma,
    "differential": Differential,
    "noncentral": Noncentral,
    "robust": Robust,
    "mixed": Mixed,
}
