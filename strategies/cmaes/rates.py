"""The weights and learning rates, from table 1 of Hansen's tutorial."""

import math

import numpy as np

from mulambda.strategies.cmaes.settings import CmaSettings
from mulambda.strategies.compiled import Struct, Vector
from mulambda.strategies.operators.lognormal import expected_norm


class LearningRates(Struct):
    """The recombination weights and learning rates of CMA-ES, which follow from n, λ and μ."""

    mu: int
    weights: Vector  # by rank; the first μ sum to 1, and the rest are negative or zero
    weight_sum: float
    mu_eff: float  # how many equal parents the weights are worth
    c_sigma: float  # the step-size path's rate
    d_sigma: float  # the step size's damping
    c_c: float  # the covariance path's rate
    c_1: float  # that path's weight in C
    c_mu: float  # the generation's weight in C
    chi: float  # the mean length of a standard normal vector
    max_step_length: float  # the longest step, measured by C, that is taken from elsewhere
    factorise_every: int  # generations between factorisations of C

    def __init__(self, settings: CmaSettings, n: int, offspring: int, mu: int) -> None:
        raw = math.log(max((offspring + 1) / 2, mu + 0.5)) - np.log(np.arange(1, offspring + 1))
        good = np.ones(mu) if settings.weights == "equal" else raw[:mu]
        self.mu, self.chi, self.max_step_length = (
            mu,
            expected_norm(n),
            math.sqrt(n) + 2 * n / (n + 2),
        )
        self.mu_eff = mu_eff = good.sum() ** 2 / (good @ good)
        self.c_sigma = (mu_eff + 2) / (n + mu_eff + 5)
        self.d_sigma = 1 + 2 * max(0, math.sqrt((mu_eff - 1) / (n + 1)) - 1) + self.c_sigma
        self.c_c = (4 + mu_eff / n) / (n + 4 + 2 * mu_eff / n)
        haste = (n + 2) / 3 if settings.diagonal else 1  # fewer entries to learn (Ros and Hansen)
        c_1 = haste * 2 / ((n + 1.3) ** 2 + mu_eff)
        c_mu = haste * 2 * (0.25 + mu_eff + 1 / mu_eff - 2) / ((n + 2) ** 2 + mu_eff)
        self.c_1, self.c_mu = c_1, min(1 - c_1, c_mu) if settings.rank_mu else 0.0
        bad = np.minimum(raw[mu:], 0)
        if settings.weights == "active" and settings.rank_mu and bad.any():
            total = min(
                1 + c_1 / self.c_mu,
                1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mu_eff + 2),
                (1 - c_1 - self.c_mu) / (n * self.c_mu),  # keeps C positive definite
            )
            bad *= total / -bad.sum()
        else:
            bad[:] = 0
        self.weights = np.concatenate([good / good.sum(), bad])
        self.weight_sum = self.weights.sum()
        self.factorise_every = math.ceil(1 / (2 * n * (c_1 + self.c_mu)))
