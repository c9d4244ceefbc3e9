"""Our settings against Hydra's own Compose API, and what Hydra's users expect besides."""

import itertools
import logging
import shutil
import time
from pathlib import Path

import hydra
import pandas as pd
import pytest
from hydra.core.global_hydra import GlobalHydra
from hydra.core.utils import JobRuntime
from omegaconf import OmegaConf

from mulambda import InputError
from mulambda.experiments.config.compose import compose
from mulambda.experiments.config.keys import nest
from mulambda.experiments.config.library import CONF
from mulambda.experiments.planning.plan import make_plan
from tests.support import LIGHT, MULAMBDA, finish, plan_of, write

GLOBAL = "# @package _global_\n"
FILES = {
    "problem/mine": """
        defaults: [{options: small}, _self_]
        name: python
        function: f.py:f
        start: [1.0, 2.0]
        options: {a: 1, b: 20, deep: {x: 1, y: [1, 2]}}
    """,
    "problem/other": "defaults: [mine]\noptions: {b: 21, deep: {z: '${problem.options.a}'}}",
    "problem/options/small": "size: 1\nonly_small: true\na: -1",
    "problem/options/big": "size: 9\ndeep: {big: true}",
    "strategy/few": "defaults: [es, {steps@_here_: one}, _self_]\nmu: 2\nlambda: 6",
    "strategy/steps/one": "adaptation: global\nrho: 1",
    "strategy/steps/many": "adaptation: separate",
    "strategy/family/wide": GLOBAL
    + "strategy: {name: es, mu: 30}\nproblem: {options: {b: 0, w: 1}}",
    "stop/short": "evaluations: 10\ntarget: 0.1",
    "stop/long": "evaluations: 1000",
    "experiment/base": GLOBAL + "runs: 3\nseed: 7\nproblem: {options: {deep: {x: 2}}}",
    "experiment/plain": GLOBAL + "defaults: [{override /problem: mine}, {override /strategy: few}]",
    "experiment/derived": GLOBAL
    + "defaults: [base, {/stop: short}, {override /problem: other}, {override /strategy: few}]\n"
    + "seed: ${n}\nn: 4\nstop: {evaluations: 11}\nproblem: {options: {c: '${strategy.mu}'}}",
    "experiment/paper/nested": GLOBAL
    + "defaults: [{override /problem: mine}, {override /problem/options: big},\n"
    + "  {override /strategy: few}, {override /strategy/steps@strategy: many}]\n"
    + "strategy: {lambda: 8}",
}
EXPERIMENTS = ["plain", "derived", "paper/nested"]
OVERRIDES = [
    "",
    "problem=other",
    "problem=mine problem/options=big",
    "problem/options=small strategy/steps@strategy=many",
    "++problem.options={a:5,deep:{y:[3],new:0}}",
    "++problem.options={p:1} ++problem.options={q:2} ++problem.options.p=3",
    "~problem.options.b ~strategy.lambda",
    "~problem.options.deep ++problem.options.deep.x=8",
    "++problem.options.deep={k:1} ~problem.options.deep.x",
    "problem.start.1=5 problem.options.deep.y=[7]",
    "problem.options.deep=null ++seed=${strategy.mu}",
    "++strategy={mu:3} ++runs=${problem.options.size}",
    "++problem.options.text=run_${problem.options.b}_${oc.env:HOME}",
]
CASES = [
    *(f"experiment={name} {more}" for name, more in itertools.product(EXPERIMENTS, OVERRIDES)),
    "problem=mine strategy=family/wide",
    "strategy=family/wide problem=other +stop=long",
    "experiment=base problem=mine strategy=few +stop=short ~stop.target",
    "experiment=derived stop=long",
    "experiment=derived n=9",
    "experiment=plain +stop=long simulate=uneven simulate.speeds=[1,2]",
]


@pytest.fixture(scope="module")
def folders(tmp_path_factory):
    """The user's files alone, and with ours as Hydra needs them."""
    own, both = tmp_path_factory.mktemp("own"), tmp_path_factory.mktemp("both")
    for name, text in FILES.items():
        write(own / f"{name}.yaml", text)
    for source in (CONF, own):
        shutil.copytree(source, both, dirs_exist_ok=True)
    return own, both


def ours(folder, words):
    recipe, _ = compose(words, [folder])
    return [nest(flat) for _, flat, _ in recipe.combinations(lambda flat: {})]


def hydras(folder, words):
    with hydra.initialize_config_dir(str(folder), version_base="1.3"):
        found = OmegaConf.to_container(hydra.compose("config", words), resolve=True)
    return {key: value for key, value in found.items() if key not in ("cluster", "tracking", "n")}


@pytest.mark.filterwarnings("ignore:.*_self_")
@pytest.mark.parametrize("case", CASES)
def test_the_values_are_those_of_hydra(folders, case):
    assert ours(folders[0], case.split()) == [hydras(folders[1], case.split())]


@pytest.mark.filterwarnings("ignore:.*_self_")
def test_a_sweep_over_groups_and_mappings_is_hydras_job_by_job(folders):
    axes = {
        "stop": ["short", "long"],
        "problem/options": ["small", "big"],
        "++problem.options": ["{a:2}", "{e:3}"],
    }
    swept = [f"{key}={','.join(values)}" for key, values in axes.items()]
    jobs = [
        [f"{k}={v}" for k, v in zip(axes, job, strict=True)]
        for job in itertools.product(*axes.values())
    ]
    expected = [hydras(folders[1], ["experiment=derived", *job]) for job in jobs]
    assert ours(folders[0], ["experiment=derived", *swept]) == expected


def only_cell(*overrides):
    (cell,) = plan_of(*overrides).cells.values()
    return cell


def test_an_experiments_file_finds_the_files_beside_it():
    write("study/base.yaml", "defaults: [common/limits]\nproblem: b2\nruns: 2")
    write("study/common/limits.yaml", "# @package stop\nevaluations: 77")
    write("study/broken.yaml", "[")
    write("study/mine.yaml", "defaults:\n  - base\n  - _self_\nruns: 4")
    cell = only_cell("experiment=study/mine.yaml")
    assert (cell.problem, cell.runs, cell.value("stop.evaluations")) == ("b2", 4, 77)


def test_a_list_and_a_mapping_replace_each_other():
    write("f.py", "def f(p): return 0")
    write("e.yaml", "problem: {function: f.py:f, variables: {a: [1, 2], b: {choices: [1]}}}")
    cell = only_cell("experiment=e.yaml", "problem.variables={a: {choices: [3]}, b: [0, 1]}")
    assert cell.value("problem.variables") == {"a": {"choices": [3]}, "b": [0, 1]}


def test_an_interpolation_may_name_a_default():
    plan = plan_of("problem=b2", "output=out_${seed}_${runs}_${cluster.name}")
    assert plan.settings.output == Path("out_0_10_local")
    cell = only_cell("problem=b2", "strategy.mu=${problem.dimension}", "seed=${strategy.lambda}")
    assert (cell.value("strategy.mu"), cell.value("seed")) == (10, cell.value("strategy.lambda"))


@pytest.mark.parametrize(
    ("command", "meant"),
    [
        ("echo ${seed} ${stop.target} ${HOME} ${x%.t}", ["0", "1e-07", "${HOME}", "${x%.t}"]),
        ("sh -c 'seed=1; echo ${seed} ${stop.target}'", ["-c", "seed=1; echo ${seed} 1e-07"]),
    ],
)
def test_a_command_gets_settings_and_keeps_a_shells_variables(command, meant):
    cell = only_cell(f"problem.command={command}", "problem.start=[1]", "stop.target=1e-7")
    assert cell.value("problem.command")[1:] == meant


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["seed=0,1", "output=out_${seed}"], "output holds for the whole campaign"),
        (["seed=${nothing}"], "Cannot resolve seed"),
        (["output=???"], "Cannot resolve output"),
        (["output=${hydra:runtime.cwd}"], "has no value here"),
        (["helper=3"], "Unknown setting 'helper'"),
        (["hydra.run.dir=x"], "output=DIR"),
        (["hydra/launcher=joblib"], "cluster=ray"),
    ],
)
def test_what_cannot_be_honoured_is_refused(overrides, message):
    with pytest.raises(InputError, match=message):
        plan_of("problem=b2", *overrides)


def test_hydras_own_keys_in_a_file_are_answered(caplog):
    write("e.yaml", "problem: b2\nhydra: {run: {dir: x}, job: {chdir: true}, mode: MULTIRUN}")
    with caplog.at_level(logging.WARNING, "mulambda"):
        plan_of("experiment=e.yaml")
    assert [message.split()[0] for message in caplog.messages] == [
        "hydra.run.dir",
        "hydra.job.chdir",
    ]
    write("e.yaml", "defaults: [{override /hydra/launcher: rq}]")
    with pytest.raises(InputError, match="cluster=ray"):
        plan_of("experiment=e.yaml")


def test_resolvers_keep_their_first_results_when_a_campaign_is_extended(cli, monkeypatch):
    write("e.yaml", "problem: b2\nruns: 1\nstop.evaluations: ${oc.env:N}\noutput: out_${now:%Y}")
    monkeypatch.setenv("N", "50")
    assert cli("run", "experiment=e.yaml", *LIGHT).code == 0
    monkeypatch.delenv("N")
    finish(*MULAMBDA, "resume", folder := time.strftime("out_%Y"), "seed=1", "figures=false")
    assert Path(folder, "runs.csv").read_text().count(",50,") == 2


@pytest.mark.filterwarnings("ignore:(?s).*version_base")
def test_the_callers_hydra_is_left_as_it_was():
    write("e.yaml", "problem: b2")
    with hydra.initialize_config_dir(str(Path.cwd()), "theirs", version_base="1.1"):
        hydra.compose("e")
        OmegaConf.register_new_resolver("now", lambda form: "then", replace=True)
        theirs = GlobalHydra.instance().hydra
        plan = make_plan(compose(["experiment=e.yaml", "output=${now:x}"])[0])
        assert GlobalHydra.instance().hydra is theirs
        assert (str(hydra.version.getbase()), JobRuntime().get("name")) == ("1.1", "theirs")
        assert OmegaConf.create({"a": "${now:x}"}).a == str(plan.settings.output) == "then"
    OmegaConf.clear_resolver("now")


def test_a_resume_remembers_the_config_dir(cli, folders):
    write("f.py", "def f(x, size, **others): return size")
    words = ("--config-dir", folders[0], "problem=mine", "stop.evaluations=1", "output=out")
    assert cli("run", *LIGHT, *words).code == cli("resume", "out", "problem/options=big").code == 0
    assert pd.read_csv("out/runs.csv").best_f.tolist() == [1, 9]


@pytest.mark.parametrize(
    ("override", "ends", "choices"),
    [
        ("problem.variables.depth.upper=2", (0, 2), ("a", "b")),
        ("problem.variables={depth: {lower: -1}}", (-1, 1), ("a", "b")),
        ("problem.variables.depth={start: 0.5}", (0, 1), ("a", "b")),
        ("problem.variables.depth.1=3", (0, 3), ("a", "b")),
        ("problem.variables.kind.start=b", (0, 1), ("a", "b")),
        ("problem.variables.kind={choices: [c, d]}", (0, 1), ("c", "d")),
    ],
)
def test_one_key_of_a_variable_that_is_written_as_a_list(override, ends, choices):
    variables = "{depth: [0, 1], kind: [a, b]}"
    write("e.yaml", f"problem: {{command: echo, variables: {variables}}}")
    for first in (
        ["experiment=e.yaml"],
        ["problem.command=echo", f"problem.variables={variables}"],
    ):
        (spec,) = plan_of(*first, override).cell_specs.values()
        depth, kind = spec.problem.named_variables.by_name.values()
        assert ((depth.lower, depth.upper), kind.choices) == (ends, choices)


def test_a_key_of_any_other_list_is_refused_with_the_remedy():
    write("e.yaml", "problem: {command: echo, variables: {a: [0, 1]}, outputs: [drag]}")
    with pytest.raises(InputError, match=r"problem\.outputs is a list, which has no key drag"):
        plan_of("experiment=e.yaml", "problem.outputs.drag.take=mean")


@pytest.mark.parametrize(
    "setting", ["variables={a: [0, 1]}", "objective=cost", "templates=[deck]", "limits.gain.min=1"]
)
def test_a_problem_of_ones_own_needs_something_that_evaluates_it(setting):
    with pytest.raises(InputError, match=r"set problem\.command .* or problem\.function"):
        plan_of(f"problem.{setting}")
