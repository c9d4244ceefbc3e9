import math

import numpy as np
from hypothesis import assume, given, settings
from hypothesis import strategies as st

import mulambda
from mulambda.strategies.common.errors import Impossible
from mulambda.strategies.common.settings import choices_of
from mulambda.strategies.es.schemes.registry import SCHEMES
from mulambda.strategies.search.registry import choose_strategy
from mulambda.strategies.space.box import shared_box
from mulambda.strategies.space.space import Space
from tests.support import COMPILED

SIZES = (
    "mu",
    "lambda",
    "rho",
    "kappa",
    "n_p",
    "tournament_size",
    "side",
    "radius",
    "bits",
    "elite",
)


@st.composite
def variants(draw):
    name = draw(st.sampled_from([*COMPILED, "es", "es", "es", "es", "cmaes"]))
    options = {"adaptation": draw(st.sampled_from(list(SCHEMES)))} if name == "es" else {}
    model = type(choose_strategy(name, options).settings)
    for field_name, field in model.model_fields.items():
        key = field_name.rstrip("_")
        values = None
        if choices_of(model)[key]:
            values = st.sampled_from(choices_of(model)[key])
        elif field.annotation is bool:
            values = st.booleans()
        elif key in SIZES:
            values = st.integers(1, 12)
        elif key in ("r_p", "cr", "crossover_rate", "mutation_rate"):
            values = st.floats(0, 1)
        elif key in ("gamma", "rescale", "f", "sigma0", "degrees"):
            values = st.floats(0.1, 4)
        if values is not None and draw(st.booleans()):
            options[key] = draw(values)
    try:
        choose_strategy(name, options).checked_settings(3)
    except Impossible:
        assume(False)
    return name, options


def bumpy(x):
    return float(np.abs(x).sum() + np.sin(5 * x[0]))


@settings(max_examples=250)
@given(
    variants(),
    st.integers(1, 6),
    st.integers(1, 400),
    st.sampled_from(["clip", "reflect", "wrap", "resample"]),
)
def test_any_valid_settings_give_a_finite_repeatable_run_within_its_budget(
    variant, n, budget, repair
):
    arguments = {"strategy": variant[0], "options": variant[1], "budget": budget, "repair": repair}
    first, again = (
        mulambda.minimize(bumpy, bounds=[(-2, 3)] * n, seed=n, **arguments) for _ in "12"
    )
    assert 1 <= first.nfev <= budget
    assert math.isfinite(first.fun)
    assert first.fun == bumpy(first.x) == again.fun
    assert -2 <= first.x.min() <= first.x.max() <= 3


@settings(max_examples=150)
@given(variants(), st.integers(0, 999), st.integers(1, 200))
def test_any_order_of_asks_and_results_keeps_the_counts_right(variant, seed, budget):
    search = mulambda.optimizer(variant[0], [1.0] * 3, options=variant[1], budget=budget, seed=0)
    generator, out, told, numbers = np.random.default_rng(seed), [], [], []
    counted = 0
    while not search.done:
        out += (new := search.ask(int(generator.integers(0 if out else 1, 9))))
        numbers += [trial.number for trial in new]
        for _ in range(generator.integers(1, len(out) + 1)):
            trial = out.pop(generator.integers(len(out)))
            value = math.nan if generator.random() < 0.1 else bumpy(trial.x)
            told.append(value)
            counted += not search.done
            search.tell(trial, value)
    assert numbers == list(range(len(numbers)))
    assert search.evaluations == counted <= len(numbers) <= budget
    assert search.result().nfev == len(numbers) - len(out)
    assert np.array_equal(search.best_f, np.fmin.reduce(told), equal_nan=True)


@given(st.floats(-1e9, 1e9), st.floats(1e-6, 1e9), st.floats(0, 1), st.booleans())
def test_a_start_point_survives_the_way_into_inner_coordinates(lower, width, share, smooth):
    x = np.array([lower + share * width, 0.5])
    space = Space.of(x0=x, lower=[lower, 0], upper=[lower + width, 1], bounds="reflect")
    search = mulambda.optimizer(
        "pattern" if smooth else "de", x, bounds=np.array([space.lower, space.upper]).T
    )
    assert shared_box(space, smooth=smooth).margins.any() == smooth
    assert np.allclose(search.ask(1)[0].x, x, rtol=1e-12, atol=1e-9 * width)
