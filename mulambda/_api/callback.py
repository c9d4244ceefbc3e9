"""The user's callback of `minimize`, in either of SciPy's forms."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from mulambda._api.arguments import SearchRequest
from mulambda._api.result import result_so_far
from mulambda.strategies.constraints.penalty import REJECTED
from mulambda.strategies.contract.stop import StopReason
from mulambda.strategies.search.search import Search
from mulambda.strategies.search.source import StrategySource


class Callback:
    """Calls the user after each generation, and stops the search if they say so."""

    def __init__(self, function: Callable[..., Any], request: SearchRequest) -> None:
        self._function = function
        self._request = request
        try:
            self._wants_result = "intermediate_result" in inspect.signature(function).parameters
        except (TypeError, ValueError):  # written in C
            self._wants_result = False

    def attach(self, search: Search) -> None:
        self._generation = 0
        self._population = np.zeros((0, len(search.ledger.best_x))), np.zeros(0)
        search.on_results = self._keep_population if self._wants_result else None

    def _keep_population(self, source: StrategySource) -> None:
        """Copy the population as a generation leaves it: the next may be drawn before the call."""
        if source.generations != self._generation:
            self._generation = source.generations
            points, scores = source.population()
            outer = np.array(list(map(source.to_outer, points))).reshape(
                -1, len(source.ledger.best_x)
            )
            self._population = outer, np.where(scores < REJECTED, scores, np.inf)

    def __call__(self, search: Search) -> None:
        request = self._request
        function = self._function
        so_far = result_so_far(request, search)
        if self._wants_result:  # by the names of SciPy's differential evolution
            points, scores = self._population
            named = list(map(request.user_point, points)) if request.variables else points
            so_far["population"] = named
            so_far["population_energies"] = request.sign * scores
        try:
            answer = (
                function(intermediate_result=so_far) if self._wants_result else function(so_far.x)
            )
        except StopIteration:
            answer = True
        if isinstance(answer, bool | np.bool_) and answer:
            search.halt(StopReason.CALLBACK)
