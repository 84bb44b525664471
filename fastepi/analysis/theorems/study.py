"""Answer a theorem's questions about a set of cells."""

from collections.abc import Callable, Sequence

import numpy as np

from ..._types import Bools, Floats
from ...batch.batch import Batch
from ...compiler.lower.rule import Rule
from ...systems.theorem import Bound, Range
from ..disease_free.sharing import Search
from ..invasion.growth import Growth, growth
from . import extremes, ranges


class CellStudy:
    """The `Study` that a theorem is handed. `known` is the cells' own growth, if at hand.

    `Study`, in systems/theorem.py, says what each public method returns.
    """

    def __init__(self, batch: Batch, search: Search, known: Growth | None = None) -> None:
        self.batch = batch
        self.search = search
        self._growth = known
        self._ranges: dict[str, Range] = {}
        self._products: dict[tuple[tuple[str, float], ...], tuple[Bound, Bound]] = {}

    @property
    def continuous(self) -> Bools:
        return self.batch.by_cell(self.batch.h == 0)

    @property
    def period(self) -> Floats:
        """The longest forcing period; without one, a step, or a unit of time at h = 0."""
        h = self.batch.h
        return self.batch.by_cell(self.batch.longest_period(np.where(h > 0, h, 1)))

    def _own_growth(self) -> Growth:
        """Return the cells' growth with nothing fixed, which is computed only once."""
        self._growth = self._growth or growth(self.batch, self.search)
        return self._growth

    def product(self, limsup: bool = False, **fixed: float) -> Bound:
        key = tuple(fixed.items())
        if key not in self._products:
            self._products[key] = self._both_products(fixed)
        return self._products[key][limsup]

    def _both_products(self, fixed: dict[str, float]) -> tuple[Bound, Bound]:
        """Return the liminf and the limsup of the growth factor, with some coefficients `fixed`."""
        batch, search = self.batch.fixing(fixed), self.search
        found = growth(batch, search) if fixed else self._own_growth()
        exists = found.attracts & ~np.isnan(found.rate)
        orbit = dict(zip(batch.equations.states, found.orbit, strict=True))

        def bound(log: Floats, error: Floats) -> Bound:
            return Bound(np.where(exists, np.exp(log), np.nan), error, orbit)

        if search.window is None:
            both = bound(self.period * found.rate, self.period * found.error)
            return both, both
        low, high, error = extremes.window_range(batch, search, found.orbit)
        steps = (search.window + 1) * batch.h[batch.group]
        error = error + np.where(self.continuous, search.window, steps) * found.error
        return bound(low, error), bound(high, error)

    def orbit_range(self, state: str) -> Range:
        found = self._own_growth()
        orbit = np.where(found.attracts, found.orbit, np.nan)
        return extremes.state_range(self.batch, self.search, orbit, state)

    def range(self, name: str) -> Range:
        if name not in self._ranges:
            self._ranges[name] = ranges.coefficient_range(self.batch, name, self.search.t_end)
        return self._ranges[name]

    def margin(self, larger: str, smaller: str) -> Floats:
        if self.batch.terms[larger].wave and self.batch.terms[smaller].wave:
            return ranges.least_gap(self.batch, larger, smaller, self.search.t_end)
        return self.range(larger).low - self.range(smaller).high

    def steepest(self, names: Sequence[str], rate: Callable[..., Floats]) -> Floats:
        return ranges.steepest(self.batch, names, rate)

    def scan(self, rule: Rule, up_to: Floats) -> Range:
        return ranges.response_range(self.batch, rule, up_to, self.search.t_end)
