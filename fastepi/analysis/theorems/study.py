"""Answer a theorem's questions about a set of cells.

A *cell* is one setting of the model's numbers, and each answer broadcasts against the cells. h = 0
means continuous time. A `Range` has a `low` and a `high` value, and their error. A `Bound` is a
threshold number, with its relative error and the disease-free orbit that it was taken on.
"""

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
    """The `Study` (systems/theorem.py) that a theorem is handed.

    `known` is the cells' growth rate of a small infection, if that is already at hand.
    """

    def __init__(self, batch: Batch, search: Search, known: Growth | None = None) -> None:
        self.batch = batch
        self.search = search
        self._growth = known
        self._ranges: dict[str, Range] = {}
        self._products: dict[tuple[tuple[str, float], ...], tuple[Bound, Bound]] = {}

    @property
    def continuous(self) -> Bools:
        """For each cell, whether its h is 0."""
        return self.batch.by_cell(self.batch.h == 0)

    @property
    def period(self) -> Floats:
        """The longest forcing period; without one, a step, or a unit of time at h = 0."""
        h = self.batch.h
        return self.batch.by_cell(self.batch.longest_period(otherwise=np.where(h > 0, h, 1)))

    def _own_growth(self) -> Growth:
        """Return the cells' growth with nothing fixed, which is computed only once."""
        self._growth = self._growth or growth(self.batch, self.search)
        return self._growth

    def product(self, limsup: bool = False, **fixed: float) -> Bound:
        """Return the liminf, or the `limsup`, of the factor by which a small infection grows.

        The coefficients named in `fixed` are constant at those values. `_both_products` says over
        what time the factor is taken.
        """
        key = tuple(fixed.items())
        if key not in self._products:
            self._products[key] = self._both_products(fixed)
        return self._products[key][1 if limsup else 0]

    def _both_products(self, fixed: dict[str, float]) -> tuple[Bound, Bound]:
        """Return the liminf and the limsup of the growth factor, with some coefficients `fixed`.

        It is the factor by which a small infection grows in `search.window`, as that slides along
        the disease-free orbit. Without a window both are the mean factor of one `period`. They are
        NaN unless the orbit attracts all the starts.
        """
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
        """Return a state's range on the disease-free orbit; NaN unless that attracts all starts."""
        found = self._own_growth()
        orbit = np.where(found.attracts, found.orbit, np.nan)
        return extremes.state_range(self.batch, self.search, orbit, state)

    def range(self, name: str) -> Range:
        """Return the least and the greatest value over time of the coefficient `name`."""
        if name not in self._ranges:
            self._ranges[name] = ranges.coefficient_range(self.batch, name, self.search.t_end)
        return self._ranges[name]

    def margin(self, larger: str, smaller: str) -> Floats:
        """Return the least value over time of the coefficient `larger` minus `smaller`."""
        if self.batch.terms[larger].wave and self.batch.terms[smaller].wave:
            return ranges.least_gap(self.batch, larger, smaller, self.search.t_end)
        return self.range(larger).low - self.range(smaller).high

    def steepest(self, names: Sequence[str], rate: Callable[..., Floats]) -> Floats:
        """Return the greatest absolute slope in time of `rate`; NaN unless it is smooth.

        `rate` is given the values of the coefficients `names`, in that order, as arrays that
        broadcast to (cell, time).
        """
        return ranges.steepest(self.batch, names, rate)

    def scan(self, rule: Rule, up_to: Floats) -> Range:
        """Return the range of `rule`, a function of I, over time and over I from 0 to `up_to`."""
        return ranges.response_range(self.batch, rule, up_to, self.search.t_end)
