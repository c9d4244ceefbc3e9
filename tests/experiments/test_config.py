import pytest

from mulambda import InputError
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.library import ConfigLibrary
from mulambda.experiments.planning.labels import Labels
from mulambda.experiments.planning.plan import make_plan
from tests.support import DATA, plan_of, write


def values(plan, key):
    return [cell.value(key) for cell in plan.cells.values()]


def labels(*overrides):
    plan = plan_of(*overrides)
    found = Labels(list(plan.cells.values()), plan.recipe.given(), list(plan.recipe.axes))
    return [(found.problem[key], found.variant[key]) for key in plan.cells]


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("stop.evaluations=1e5", [100_000]),
        ("stop.target=1e-10,null", [1e-10, None]),
        ("problem.noise=range(0,0.4,0.1)", [0, 0.1, 0.2, 0.3]),
        ("strategy.mu=range(9,3,-3)", [9, 6]),
        ("strategy.mu=choice(2,3,2)", [2, 3]),
        ("strategy.adaptation=glob(c*,exclude=csa)", ["cumulative", "cma"]),
        ("strategy.selection=glob(r*)", ["roulette", "ranking"]),
        ("STRATEGY.Selection=Median", ["median"]),
        ("seed=0,1", [0, 1]),
        ("strategy.lambda=${strategy.mu}", [15]),
    ],
)
def test_overrides(override, expected):
    plan = plan_of("problem=f6", "strategy.mu=15", override)
    assert values(plan, override.partition("=")[0].lower()) == expected


def test_cells_are_told_apart_by_the_resolved_settings_that_they_read():
    assert len(plan_of("problem=f6", "strategy.rho=auto,2", "strategy.n_p=1,2").cells) == 1
    assert len(plan_of("problem=b2", "bounds=none,reflect").cells) == 1  # it has no range
    plan = plan_of("problem=f6", "strategy=es,cmaes", "strategy.adaptation=global,csa")
    assert values(plan, "strategy.adaptation") == ["global", "csa", None]
    assert (
        plan_of("problem=f6").cells.keys()
        == plan_of("problem=f6", "problem.dimension=20", "runs=3").cells.keys()
    )


def test_labels_hold_only_what_differs():
    sweep = ("strategy.selection=comma,median", "strategy.n_p=20,40", "strategy.mu=20")
    assert labels("problem=f6", *sweep) == [
        ("f6", v) for v in ("comma", "median n_p=20", "median n_p=40")
    ]
    assert labels("problem=b2", "problem.dimension=2,3", "strategy=de") == [
        ("b2 n=2", "de"),
        ("b2 n=3", "de"),
    ]


def test_the_command_line_wins_over_an_experiment():
    plan = plan_of(
        "experiment=steady_state", "problem=b2", "strategy.selection=plus", "~strategy.mu"
    )
    assert [
        (cell.problem, cell.value("strategy.mu"), cell.runs) for cell in plan.cells.values()
    ] == [("b2", 15, 20)]
    assert len(plan_of("suite=quick", "problem=rastrigin").cells) == 5


@pytest.mark.parametrize("name", ConfigLibrary().options("experiment"))
def test_every_saved_experiment_is_valid(name):
    plan = plan_of(
        f"experiment={name}", *[f"problem.file={DATA / 'square.tsp'}"] * (name == "tour")
    )
    assert len(plan.cells) > 1
    assert not plan.notes


def test_a_config_dir_works_as_hydras_users_expect(tmp_path):
    write("mine/strategy/small.yaml", "defaults: [es]\nmu: 2\nlambda: 6\n")
    experiment = """
        # @package _global_
        defaults:
          - override /strategy: small
          - override /simulate: uneven
        problem: f6
        strategy: {lambda: 8}
        hydra: {sweeper: {params: {seed: "1,2"}}}
    """
    write("mine/experiment/trial.yaml", experiment)

    def planned(*overrides):
        return make_plan(compose(["+experiment=trial", *overrides], [tmp_path / "mine"])[0])

    plan = planned()
    assert [values(plan, key) for key in ("strategy.mu", "strategy.lambda", "seed")] == [
        [2, 2],
        [8, 8],
        [1, 2],
    ]
    assert values(plan, "simulate.spread") == [0.5, 0.5]
    assert values(planned("strategy=cmaes", "simulate=equal", "seed=0"), "strategy.mu") == [None]
    assert values(planned("simulate=equal"), "simulate.spread") == [0, 0]


EXPERIMENT = """# @package _global_
# größer
Problem: F6
stop: {Evaluations: 1e5, target: 1e-10}

variants:
  größer.1: {strategy.mu: 30}
  small: {strategy: {name: CMAES}}
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_an_experiment_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    (tmp_path / "mein Größter.yaml").write_bytes(EXPERIMENT.replace("\n", newline).encode(encoding))
    plan = plan_of("experiment=mein Größter.yaml")
    assert [cell.name for cell in plan.cells.values()] == ["größer.1", "small"]
    assert values(plan, "strategy") == ["es", "cmaes"]
    assert (values(plan, "stop.evaluations"), values(plan, "stop.target")) == (
        [10**5] * 2,
        [1e-10] * 2,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("runs: 2\nstop: [1,\nseed: 2: 3\n", r"bad.yaml, line 3"),
        ("runs: 2\nruns: 3\n", "line 2: found duplicate key runs"),
        ("strategy: {lamda: 3}", "did you mean strategy.lambda"),
        ("variants: [a, b]", "variants must be a mapping"),
        ("variants: {a: {cluster: inline}}", "all variants must share"),
        ("sweep: {seed: []}", "gives no values"),
        ("suite: {problems: f6}", "must be a list"),
        ("# nothing yet\n", "bad.yaml holds no settings"),
        ("- 1\n- 2\n", "bad.yaml"),
        ("defaults: [{override /strategy: nothing}]", "strategy/nothing"),
    ],
)
def test_a_mistake_in_an_experiment_is_named(text, message):
    write("bad.yaml", text)
    with pytest.raises(InputError, match=message):
        plan_of("experiment=bad.yaml")


def test_different_problems_never_share_a_row():
    for name in ("a.py", "b.py", "old/a.py"):
        write(name, "def f(x): return 0")
    rows = [
        row for row, _ in labels("problem.function=a.py:f,b.py:f,old/a.py:f", "problem.start=[1]")
    ]
    assert len(set(rows)) == 3
    assert rows[1] == "f function=b.py:f"
    entries = "suite.problems=[{problem: {name: b2, dimension: 2}}, {problem: b2}]"
    assert labels(entries) == [("b2 n=2", "es"), ("b2 n=10", "es")]
