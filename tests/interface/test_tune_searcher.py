"""`TuneSearcher`, through Ray Tune itself."""

import json
import sys

import pytest
from ray import tune

from mulambda import InputError
from mulambda.integrations import TuneSearcher
from mulambda.platform.cluster.connection import PRIVATE_ENVIRONMENT
from tests.support import finish, plain_environment, write

SCRIPT = """
    import json, os, time
    from mulambda.platform.cluster.connection import embedded_ray
    from ray import tune
    import mulambda

    here = os.getcwd()

    def train(config):
        open(f"{here}/seen{os.getpid()}", "w").close()
        while sum(name.startswith("seen") for name in os.listdir(here)) < 2:
            time.sleep(0.01)  # until two trials run at once
        if config["model"]["x"] == 4:
            raise RuntimeError("out of memory")
        miss = (config["model"]["x"] - 1) ** 2 + config["y"] ** 2
        tune.report({"score": config["base"] - miss})

    with embedded_ray(2):
        first = {"model": {"x": 4}, "y": 0}
        searcher = mulambda.integrations.TuneSearcher(seed=1, points_to_evaluate=[first])
        results = tune.Tuner(
            train,
            param_space={"model": {"x": tune.uniform(-5, 5)}, "y": tune.randint(-3, 4), "base": 10},
            tune_config=tune.TuneConfig(
                search_alg=searcher, metric="score", mode="max", num_samples=24, reuse_actors=True
            ),
            run_config=tune.RunConfig(storage_path=f"{here}/tune", verbose=0),
        ).fit()
        best = results.get_best_result()
        json.dump([len(results), results.num_errors, best.config], open("best.json", "w"))
"""


def test_a_tuner_with_two_trials_at_once_and_one_that_fails(tmp_path):
    environment = plain_environment() | PRIVATE_ENVIRONMENT | {"HOME": str(tmp_path)}
    finish(sys.executable, write("tuning.py", SCRIPT), env=environment)
    count, errors, best = json.loads((tmp_path / "best.json").read_text())
    assert (count, errors) == (24, 1)
    assert best == {"model": {"x": pytest.approx(1, abs=0.1)}, "y": 0, "base": 10}


def configs_of(searcher, count, result):
    for number in range(count):
        yield (config := searcher.suggest(str(number)))
        searcher.on_trial_complete(str(number), result(config))


@pytest.mark.parametrize(
    "domain",
    [
        tune.randint(1, 4),
        tune.qrandint(0, 10, 5),
        tune.qrandint(1, 4),
        tune.quniform(0.2, 0.8, 0.2),
        tune.lograndint(1, 5),
        tune.qlograndint(2, 8, 2),
        tune.qloguniform(0.1, 0.4, 0.1),
        tune.choice([(1, 2), "a", None]),
    ],
)
def test_a_discrete_domain_has_the_values_that_tune_would_draw(domain):
    def rounded(values):
        return {round(value, 9) if isinstance(value, float) else value for value in values}

    space = {"a": [domain], "b": tune.loguniform(1e-3, 1), "c": tune.randn(5, 2)}
    searcher = TuneSearcher(space, "loss", "min", seed=1, strategy="random")
    found = list(configs_of(searcher, 200, lambda config: {"loss": 1}))
    assert rounded(config["a"][0] for config in found) == rounded(
        domain.sample() for _ in range(999)
    )
    assert all(1e-3 <= config["b"] <= 1 and -3 <= config["c"] <= 13 for config in found)


def test_limits_and_a_restored_search():
    def result(config):
        return {"fit": {"loss": config["a"] + config["b"]}, "area": config["a"] * config["b"]}

    space = {"a": tune.uniform(0.1, 9), "b": tune.uniform(0.1, 9)}
    searcher = TuneSearcher(space, "fit/loss", "min", seed=1, limits={"area": {"min": 4}})
    found = [result(config) for config in configs_of(searcher, 50, result)]
    assert min(r["fit"]["loss"] for r in found if r["area"] >= 4) == pytest.approx(4, abs=0.01)
    searcher.suggest("out")
    searcher.save("state")
    (restored := TuneSearcher()).restore("state")
    for each in (searcher, restored):
        each.on_trial_complete("out", error=True)
    assert restored.suggest("next") == searcher.suggest("next")


def test_a_finite_space_ends():
    searcher = TuneSearcher({"a": tune.choice("xyz")}, "loss", "min", seed=1)
    found = list(configs_of(searcher, 12, lambda config: {"loss": 1 + ("x" in str(config))}))
    assert found[-1] == searcher.FINISHED
    assert {config["a"] for config in found if config != searcher.FINISHED} == set("xyz")


@pytest.mark.parametrize(
    ("domain", "said"),
    [
        (tune.grid_search([1, 2]), "grid_search"),
        (tune.sample_from(lambda _: 1), "no range and no choice"),
    ],
)
def test_what_it_cannot_search_is_refused(domain, said):
    with pytest.raises(InputError, match=said):
        TuneSearcher().set_search_properties("loss", "min", {"a": domain})


def test_a_quantised_log_range_ends_when_its_values_are_tried():
    space = {"size": tune.qlograndint(16, 128, 16)}
    options = {"detect_noise": False}
    searcher = TuneSearcher(
        space, "loss", "min", seed=0, points_to_evaluate=[{"size": 32}], options=options
    )
    configs = configs_of(searcher, 8, lambda config: {"loss": abs(config["size"] - 48)})
    assert sorted(config["size"] for config in configs) == list(range(16, 129, 16))
    assert searcher.suggest("last") == searcher.FINISHED


def test_distributions_within_a_choice_are_searched_where_it_is_chosen():
    kernel = tune.choice(["linear", {"degree": tune.randint(2, 6)}])
    models = [{"kind": "svm", "c": tune.uniform(0, 1), "kernel": kernel}, {"kind": "mean"}]
    first = {"model": {"kind": "svm", "c": 0.9, "kernel": {"degree": 5}}}
    searcher = TuneSearcher(
        {"model": tune.choice(models)}, "loss", "min", seed=0, points_to_evaluate=[first]
    )

    def loss(config):
        model = config["model"]
        if model == {"kind": "mean"}:
            return 2
        is_linear = model["kernel"] == "linear"
        return (model["c"] - 0.3) ** 2 + (
            1 if is_linear else abs(model["kernel"]["degree"] - 3) / 4
        )

    configs = list(configs_of(searcher, 50, lambda config: {"loss": loss(config)}))
    assert configs[0] == first
    assert min(map(loss, configs)) < 1e-4
    assert configs.count({"model": {"kind": "mean"}}) <= 1
    with pytest.raises(InputError, match="fits 0"):
        searcher.add_evaluated_point({"model": {"kind": "tree"}}, 1.0)
