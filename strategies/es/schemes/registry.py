"""The adaptation schemes by name."""

from mulambda.strategies.es.schemes.angles import RotationAngles
from mulambda.strategies.es.schemes.asymmetric import Asymmetric
from mulambda.strategies.es.schemes.cma import Cma
from mulambda.strategies.es.schemes.csa import Csa
from mulambda.strategies.es.schemes.cumulative import CumulativeSteps
from mulambda.strategies.es.schemes.damped import DampedSteps
from mulambda.strategies.es.schemes.differential import DifferentialSteps
from mulambda.strategies.es.schemes.direction import LearntDirection
from mulambda.strategies.es.schemes.fixed import FixedStep
from mulambda.strategies.es.schemes.generating_set import GeneratingSet
from mulambda.strategies.es.schemes.global_step import GlobalStep
from mulambda.strategies.es.schemes.mixed import MixedVariables
from mulambda.strategies.es.schemes.noncentral import NoncentralSteps
from mulambda.strategies.es.schemes.one_fifth import OneFifth
from mulambda.strategies.es.schemes.robust import RobustSteps
from mulambda.strategies.es.schemes.scheme import Scheme
from mulambda.strategies.es.schemes.separate import SeparateSteps

SCHEMES: dict[str, type[Scheme]] = {
    "none": FixedStep,
    "one_fifth": OneFifth,
    "global": GlobalStep,
    "separate": SeparateSteps,
    "angles": RotationAngles,
    "asymmetric": Asymmetric,
    "damped": DampedSteps,
    "cumulative": CumulativeSteps,
    "csa": Csa,
    "direction": LearntDirection,
    "generating_set": GeneratingSet,
    "cma": Cma,
    "differential": DifferentialSteps,
    "noncentral": NoncentralSteps,
    "robust": RobustSteps,
    "mixed": MixedVariables,
}
