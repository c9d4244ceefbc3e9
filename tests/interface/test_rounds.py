"""Rounds of ask and tell that have the size that was asked for."""

import numpy as np
import pytest

import mulambda


def rounds(opt, count=None, most=12, noise=0.0):
    rng = np.random.default_rng(0)
    sizes = []
    while not opt.done and len(sizes) < most:
        trials = opt.ask(count)
        sizes.append(len(trials))
        for trial in trials:
            opt.tell(trial, float(((trial.x - 0.3) ** 4).sum()) + noise * rng.normal())
    return sizes


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("count", [3, 32])
@pytest.mark.parametrize(
    "arguments", [{"budget": 500}, {"budget": 10**5}, {}, {"x0": [0.9] * 3}, {"strategy": "guided"}]
)
def test_each_round_has_the_size_that_was_asked_for(arguments, count, noise):
    opt = mulambda.optimizer(bounds=[(0, 1)] * 3, seed=0, **arguments)
    assert rounds(opt, count, noise=noise) == [count] * 12


def test_points_that_were_added_before_the_first_round_are_kept():
    opt = mulambda.optimizer(bounds=[(0, 1)] * 3, budget=100, seed=0)
    opt.add([0.3] * 3, 0.0)
    assert rounds(opt, 32) == [32, 32, 32, 4]
    assert opt.best_f == 0


def test_asking_without_telling_comes_to_an_end():
    opt = mulambda.optimizer(bounds=[(0, 1)] * 3, seed=0)
    assert [len(opt.ask(20)) for _ in range(3)] == [20, 0, 0]


def test_a_few_late_results_do_not_shorten_the_next_round():
    opt = mulambda.optimizer(bounds=[(0, 1)] * 3, seed=0)
    for trial in opt.ask(32)[5:]:
        opt.tell(trial, trial.x.sum())
    assert len(opt.ask(40)) == 40


def test_the_check_for_noise_joins_a_batch():
    opt = mulambda.optimizer(bounds=[(0, 1)] * 3, budget=200, seed=0, options={"batch": 8})
    assert min(rounds(opt, most=100)[:-1]) >= 8
