"""The problems by name."""

import contextlib

from mulambda.experiments.problems.bbob import COCO_PROBLEMS, BiobjectiveProblem
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.by_hand import ByHandProblem
from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.experiments.problems.command import CommandProblem
from mulambda.experiments.problems.fuzzy_colour import FuzzyColour
from mulambda.experiments.problems.fuzzy_curve import FuzzyCurve
from mulambda.experiments.problems.g_suite import G_NAMES, GProblem
from mulambda.experiments.problems.ioh_suites import IOH_PROBLEMS
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.pymoo_fronts import KNOWN_FRONTS, FrontProblem
from mulambda.experiments.problems.python import PythonProblem
from mulambda.experiments.problems.tsp import Tsp

PROBLEMS: dict[str, type[Problem]] = {
    **dict.fromkeys(BENCHMARKS, BuiltInProblem),
    "tsp": Tsp,
    "fuzzy_curve": FuzzyCurve,
    "fuzzy_colour": FuzzyColour,
    **COCO_PROBLEMS,
    **IOH_PROBLEMS,
    **dict.fromkeys(G_NAMES, GProblem),
    **dict.fromkeys(KNOWN_FRONTS, FrontProblem),
    "python": PythonProblem,
    "command": CommandProblem,
    "by_hand": ByHandProblem,
}


def has_known_front(name: str) -> bool:
    """Whether this is the name of a benchmark with several objectives."""
    return PROBLEMS.get(name) in (FrontProblem, BiobjectiveProblem)


def known_optimum(name: str) -> float | None:
    """The optimal value of the benchmark with this name, if that can be told here."""
    with contextlib.suppress(KeyError, ImportError):  # a plugin's, or one of pymoo's
        return PROBLEMS[name].model_construct(name=name).optimal_value
    return None
