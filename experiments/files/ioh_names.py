"""How IOH numbers and names the functions that we have too."""

from typing import NamedTuple

_BBOB = (
    "Sphere Ellipsoid Rastrigin BuecheRastrigin LinearSlope AttractiveSector StepEllipsoid "
    "Rosenbrock RosenbrockRotated EllipsoidRotated Discus BentCigar SharpRidge "
    "DifferentPowers RastriginRotated Weierstrass Schaffers10 Schaffers1000 "
    "GriewankRosenbrock Schwefel Gallagher101 Gallagher21 Katsuura LunacekBiRastrigin"
)
_CEC2022 = (
    "Zakharov Rosenbrock SchafferF7 Rastrigin Levy HybridFunction1 HybridFunction2 "
    "HybridFunction3 CompositionFunction1 CompositionFunction2 CompositionFunction3 "
    "CompositionFunction4"
)
_PBO = (
    "OneMax LeadingOnes Linear OneMaxDummy1 OneMaxDummy2 OneMaxNeutrality OneMaxEpistasis "
    "OneMaxRuggedness1 OneMaxRuggedness2 OneMaxRuggedness3 LeadingOnesDummy1 "
    "LeadingOnesDummy2 LeadingOnesNeutrality LeadingOnesEpistasis LeadingOnesRuggedness1 "
    "LeadingOnesRuggedness2 LeadingOnesRuggedness3 LABS IsingRing IsingTorus IsingTriangular "
    "MIS NQueens ConcatenatedTrap NKLandscapes"
)


class IohFunction(NamedTuple):
    suite: str
    number: int
    name: str


IOH_FUNCTIONS = {  # by our names
    **{f"bbob_f{k}": IohFunction("BBOB", k, name) for k, name in enumerate(_BBOB.split(), 1)},
    **{
        f"cec2022_f{k}": IohFunction("CEC2022", 1000 + k, f"CEC2022{name}")
        for k, name in enumerate(_CEC2022.split(), 1)
    },
    **{f"pbo_f{k}": IohFunction("PBO", k, name) for k, name in enumerate(_PBO.split(), 1)},
}
