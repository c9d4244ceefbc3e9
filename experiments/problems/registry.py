"""The problems by name."""

from mulambda.experiments.problems import bbob
from mulambda.experiments.problems.built_in import BuiltInProblem
from mulambda.experiments.problems.catalogue import BENCHMARKS
from mulambda.experiments.problems.command import CommandProblem
from mulambda.experiments.problems.fuzzy_colour import FuzzyColour
from mulambda.experiments.problems.fuzzy_curve import FuzzyCurve
from mulambda.experiments.problems.problem import Problem
from mulambda.experiments.problems.python import PythonProblem
from mulambda.experiments.problems.tsp import Tsp

PROBLEMS: dict[str, type[Problem]] = {
    **dict.fromkeys(BENCHMARKS, BuiltInProblem),
    "tsp": Tsp,
    "fuzzy_curve": FuzzyCurve,
    "fuzzy_colour": FuzzyColour,
    **dict.fromkeys(bbob.NAMES, bbob.BbobProblem),
    "python": PythonProblem,
    "command": CommandProblem,
}
