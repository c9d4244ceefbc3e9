"""`python -m benchmarks.model_choice` compares `auto` with Optuna's TPE on scikit-learn's models.

Each task chooses a family of models and its settings, by the error of a cross-validation.
"""

import functools
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import optuna
from scipy.stats import rankdata
from sklearn import datasets, linear_model, neighbors, preprocessing, svm, tree
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline

import mulambda
from benchmarks.pages import write_part
from mulambda.experiments.outputs.tables.markdown import markdown_table
from mulambda.integrations import OptunaSampler

TRIALS = 60
SEEDS = range(10)
_ROWS = 450
_SCALERS = {
    "standard": preprocessing.StandardScaler,
    "range": preprocessing.MinMaxScaler,
    "none": preprocessing.FunctionTransformer,
}
_DATA: dict[str, Callable[..., Any]] = {
    "digits": datasets.load_digits,
    "breast cancer": datasets.load_breast_cancer,
    "diabetes": datasets.load_diabetes,
}
Point = dict[str, Any]


def _log(lower: float, upper: float, **when: Any) -> Point:
    return {"type": "real", "log": True, "lower": lower, "upper": upper, "when": when}


def _whole(lower: int, upper: int, *, log: bool, **when: Any) -> Point:
    return {"type": "integer", "log": log, "lower": lower, "upper": upper, "when": when}


SPACE: dict[str, Point] = {
    "scaler": {"choices": list(_SCALERS), "when": {}},
    "family": {"choices": ["svm", "neighbours", "tree", "linear"], "when": {}},
    "kernel": {"choices": ["rbf", "poly", "sigmoid"], "when": {"family": "svm"}},
    "c": _log(1e-3, 1e3, family="svm"),
    "gamma": _log(1e-5, 10, family="svm"),
    "degree": _whole(2, 5, log=False, kernel="poly"),
    "count": _whole(1, 100, log=True, family="neighbours"),
    "weights": {"choices": ["uniform", "distance"], "when": {"family": "neighbours"}},
    "depth": _whole(1, 20, log=False, family="tree"),
    "leaf": _whole(1, 50, log=True, family="tree"),
    "alpha": _log(1e-4, 1e4, family="linear"),
}


@functools.cache
def _data(task: str) -> tuple[Any, Any]:
    inputs, targets = _DATA[task](return_X_y=True)
    rows = np.random.default_rng(0).permutation(len(targets))[:_ROWS]
    if targets.dtype.kind == "f":
        targets = (targets - targets.mean()) / targets.std()
    return inputs[rows], targets[rows]


def _model(p: Point, *, is_regression: bool) -> Any:
    if p["family"] == "svm":
        kind = svm.SVR if is_regression else svm.SVC
        kernel = {"kernel": p["kernel"], "gamma": p["gamma"], "degree": p.get("degree", 3)}
        return kind(C=p["c"], max_iter=3000, **kernel)
    if p["family"] == "neighbours":
        kind = neighbors.KNeighborsRegressor if is_regression else neighbors.KNeighborsClassifier
        return kind(p["count"], weights=p["weights"], algorithm="kd_tree")
    if p["family"] == "tree":
        kind = tree.DecisionTreeRegressor if is_regression else tree.DecisionTreeClassifier
        return kind(max_depth=p["depth"], min_samples_leaf=p["leaf"], random_state=0)
    return (linear_model.Ridge if is_regression else linear_model.RidgeClassifier)(p["alpha"])


def error(task: str, p: Point) -> float:
    """The share of wrong classes, or of the variance that is left; NaN if the fit fails."""
    inputs, targets = _data(task)
    model = _model(p, is_regression=targets.dtype.kind == "f")
    with warnings.catch_warnings(action="ignore"):
        pipeline = make_pipeline(_SCALERS[p["scaler"]](), model)
        try:
            return float(1 - cross_val_score(pipeline, inputs, targets, cv=KFold(3)).mean())
        except ValueError:
            return np.nan


def _suggested(trial: optuna.Trial) -> Point:
    p: Point = {}
    for name, each in SPACE.items():
        if any(p.get(parent) != value for parent, value in each["when"].items()):
            continue
        if "choices" in each:
            p[name] = trial.suggest_categorical(name, each["choices"])
        else:
            suggest: Any = trial.suggest_int if each["type"] == "integer" else trial.suggest_float
            p[name] = suggest(name, each["lower"], each["upper"], log=each["log"])
    return p


def best_error(method: str, task: str, seed: int) -> float:
    if method == "auto":
        objective = functools.partial(error, task)
        return float(mulambda.minimize(objective, bounds=SPACE, budget=TRIALS, seed=seed).fun)
    samplers: dict[str, Any] = {
        "OptunaSampler": OptunaSampler,
        "TPE": optuna.samplers.TPESampler,
        "random": optuna.samplers.RandomSampler,
    }
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=samplers[method](seed=seed))
    study.optimize(lambda trial: error(task, _suggested(trial)), TRIALS)
    return study.best_value


def table(methods: Sequence[str] = ("auto", "OptunaSampler", "TPE", "random")) -> str:
    """Each method's mean error, and its mean rank among all runs of a task, from 0 to 1."""
    runs = [(method, task, seed) for method in methods for task in _DATA for seed in SEEDS]
    with ProcessPoolExecutor() as pool:
        errors = np.reshape(
            list(pool.map(best_error, *zip(*runs, strict=True))), (len(methods), len(_DATA), -1)
        )
    ranks = [rankdata(errors[:, k]).reshape(len(methods), -1) for k in range(len(_DATA))]
    shares = (np.mean(ranks, axis=(0, 2)) - 1) / (errors[:, 0].size - 1)
    rows = [
        [method, *(f"{mean:.4f}" for mean in own.mean(axis=1)), f"{share:.2f}"]
        for method, own, share in zip(methods, errors, shares, strict=True)
    ]
    return markdown_table(["mean error", *_DATA, "rank"], rows, "l" + "r" * (len(_DATA) + 1))


if __name__ == "__main__":
    write_part("docs/methods.md", "model_choice", table())
