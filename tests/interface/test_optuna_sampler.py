"""`OptunaSampler`, through Optuna itself."""

import math
import pickle
import sys
from unittest import mock

import optuna
import pytest
from optuna.testing import pytest_samplers as theirs
from optuna.trial import TrialState

import mulambda
from mulambda.integrations import OptunaSampler, _optuna
from mulambda.integrations._optuna_conditions import conditions_in
from tests.support import start, write

optuna.logging.set_verbosity(optuna.logging.ERROR)


class TestByOptuna(
    theirs.BasicSamplerTestCase,
    theirs.RelativeSamplerTestCase,
    theirs.MultiObjectiveSamplerTestCase,
):
    @pytest.fixture
    def sampler(self):
        return lambda: OptunaSampler(seed=1)


def loss(trial):
    x, rate = trial.suggest_float("x", -5, 5), trial.suggest_float("rate", 1e-6, 1, log=True)
    units, gap = (
        trial.suggest_int("units", 8, 512, log=True),
        trial.suggest_float("gap", 0, 2, step=0.1),
    )
    kind = trial.suggest_categorical("kind", [None, "a", 2.5])
    if trial.number % 10 == 7:
        raise RuntimeError("out of memory")
    misses = (x - 1, math.log10(rate) + 2, math.log2(units / 100), gap - 0.3, kind != 2.5)
    return sum(miss**2 for miss in misses)


def study_of(objective, trials, sampler=None, **options):
    study = optuna.create_study(sampler=sampler or OptunaSampler(seed=1))
    study.optimize(objective, trials, catch=RuntimeError, **options)
    return study


@pytest.mark.parametrize("jobs", [1, 4])
def test_it_finds_the_optimum_although_trials_fail(jobs):
    study = study_of(loss, 200, n_jobs=jobs)
    assert len(study.get_trials(states=[TrialState.FAIL])) == 20
    assert study.best_value < 0.1 < study_of(loss, 200, optuna.samplers.RandomSampler(1)).best_value
    assert study.best_params["kind"] == 2.5


def test_a_seed_repeats_also_after_pickling():
    whole, halves = study_of(loss, 30), study_of(loss, 15)
    halves = pickle.loads(pickle.dumps(halves))
    halves.optimize(loss, 15, catch=RuntimeError)
    assert [t.params for t in whole.trials] == [t.params for t in halves.trials]


def test_it_maximises_under_constraints_and_learns_from_enqueued_trials():
    def area(trial):
        x, y = trial.suggest_float("x", 0, 9), trial.suggest_float("y", 0, 9)
        trial.set_constraint("fence", x + 2 * y - 8)
        return x * y

    study = optuna.create_study(direction="maximize", sampler=OptunaSampler(seed=1))
    study.enqueue_trial({"x": 1, "y": 1}), study.enqueue_trial({"x": 2})
    study.optimize(area, 60)
    assert study.best_params == pytest.approx({"x": 4, "y": 2}, abs=0.02)


def test_pruned_trials_and_parameters_that_only_some_have():
    def objective(trial):
        value = sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "abc")
        if trial.suggest_categorical("deep", [True, False]):
            value += 1 + trial.suggest_float("extra", 0, 1)
        for step in range(3):
            trial.report(value + 2 - step, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = study_of(objective, 150)
    assert study.get_trials(states=[TrialState.PRUNED])
    assert study.best_value < 0.1


def test_it_goes_on_when_all_points_are_known():
    study = study_of(lambda t: t.suggest_int("a", 0, 2) - t.suggest_int("b", 0, 1), 30)
    assert (len(study.trials), study.best_value) == (30, -1)
    with pytest.raises(mulambda.InputError, match="did you mean cmaes"):
        OptunaSampler(strategy="cmeas")


def test_processes_with_one_seed_share_a_study():
    source = """
        import optuna, mulambda, os, time
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        sampler = mulambda.integrations.OptunaSampler(seed=1)
        study = optuna.load_study(study_name="s", storage="sqlite:///s.db", sampler=sampler)
        open(f"ready{os.getpid()}", "w").close()
        while sum(name.startswith("ready") for name in os.listdir()) < 2:
            time.sleep(0.01)
        study.optimize(lambda t: sum((t.suggest_float(n, -5, 5) - 1) ** 2 for n in "abc"), 25)
    """
    study = optuna.create_study(study_name="s", storage="sqlite:///s.db")
    for process in [start(sys.executable, write("worker.py", source)) for _ in range(2)]:
        assert process.wait() == 0, process.communicate()
    assert len({tuple(trial.params.values()) for trial in study.trials}) > 40
    assert study.best_value < 1e-3


def test_it_learns_when_each_trial_has_a_process_of_its_own():
    study = optuna.create_study()
    for _ in range(50):
        study.sampler = mulambda.integrations.OptunaSampler(seed=1)
        study.optimize(lambda t: sum((t.suggest_float(n, -5, 5) - 1) ** 2 for n in "abc"), 1)
    assert study.best_value < 1e-2


def test_a_partly_enqueued_trial_counts_at_the_point_that_it_ran_at():
    def objective(trial):
        return 1e3 * abs(trial.suggest_float("a", -5, 5) - 1.234) + trial.suggest_float("b", 0, 1)

    study = study_of(objective, 2)
    study.enqueue_trial({"a": 1.234})
    study.optimize(objective, 2)
    (search,) = study.sampler._searches.values()
    assert search.suggester.optimizer.best_x == study.trials[2].params


def test_each_of_hyperbands_brackets_keeps_its_search():
    def objective(trial):
        value = sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "ab")
        trial.report(value, 9)
        return value

    pruner = optuna.pruners.HyperbandPruner(max_resource=9)
    study = optuna.create_study(study_name="s", sampler=OptunaSampler(seed=1), pruner=pruner)
    with mock.patch.object(_optuna, "_StudySearch", wraps=_optuna._StudySearch) as made:
        study.optimize(objective, 90)
    assert made.call_count <= 4 and study.best_value < 1e-3


def bowl(reach):
    return lambda trial: sum((trial.suggest_float(name, -reach, reach) - 1) ** 2 for name in "xyz")


@pytest.mark.parametrize("reach", [2, 20])
def test_the_search_goes_on_within_a_changed_range(reach, caplog):
    study = optuna.create_study(sampler=OptunaSampler(seed=0))
    study.optimize(bowl(5), 4)
    study.optimize(bowl(reach), 30)
    assert study.best_value < 1e-6
    assert "The range of x has changed" in caplog.text


def test_a_range_that_depends_on_another_parameter_is_left_to_the_independent_sampler():
    def nested(trial):
        return trial.suggest_float("inner", 0, 1 + trial.number % 4 // 2) + trial.suggest_float(
            "outer", 0, 1
        )

    study = optuna.create_study(sampler=(sampler := OptunaSampler(seed=0)))
    study.optimize(nested, 8)
    assert list(sampler.infer_relative_search_space(study, study.trials[-1])) == ["outer"]


@pytest.mark.parametrize("earlier", [0, 12])
def test_processes_that_share_a_seed_evaluate_different_points(earlier):
    storage = optuna.storages.InMemoryStorage()
    first = optuna.create_study(
        storage=storage, study_name="s", sampler=optuna.samplers.RandomSampler(0)
    )
    first.optimize(lambda trial: sum(trial.suggest_float(name, 0, 1) for name in "ab"), earlier)
    points = set()
    for _ in range(6):
        study = optuna.load_study(study_name="s", storage=storage, sampler=OptunaSampler(seed=1))
        trial = study.ask()
        points.add(tuple(trial.suggest_float(name, 0, 1) for name in "ab"))
    assert len(points) == 6


def test_parameters_that_depend_on_a_choice_or_a_count_are_searched_too():
    def loss(trial):
        if trial.suggest_categorical("model", ["tree", "net"]) == "tree":
            return 1 + trial.suggest_float("depth", 0, 1)
        layers = trial.suggest_int("layers", 1, 2)
        misses = [(trial.suggest_float(f"width{k}", 0, 1) - 0.3) ** 2 for k in range(layers)]
        return sum(misses) + 0.1 * (layers == 1)

    study = optuna.create_study(sampler=OptunaSampler(seed=0))
    study.optimize(loss, 80)
    assert conditions_in(study.trials) == {
        "model": {},
        "depth": {"model": ["tree"]},
        "layers": {"model": ["net"]},
        "width0": {"model": ["net"]},
        "width1": {"layers": [2]},
    }
    assert study.best_value < 1e-6


def test_a_parameter_that_no_choice_explains_is_left_to_the_independent_sampler():
    def loss(trial):
        x = trial.suggest_float("x", 0, 1)
        return x + (trial.suggest_float("y", 0, 1) if trial.number % 2 else 0)

    study = optuna.create_study(sampler=(sampler := OptunaSampler(seed=0)))
    study.optimize(loss, 8)
    assert list(sampler.infer_relative_search_space(study, study.trials[-1])) == ["x"]
