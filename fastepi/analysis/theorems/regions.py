"""From a growth rate and a theorem's numbers to a region.

A *cell* is one setting of the model's numbers, and the arrays have a value for each. `found` is the
cells' growth rate of a small infection. A published theorem gives two threshold numbers, each a
`Bound` with a relative error. The infection persists if the lower is above 1, and dies out if the
upper is below 1. `unmet` has the bits of `Unmet` for the hypotheses that fail.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools
from ...batch.batch import Batch
from ...results import Doubt, Region, Result, Unmet
from ...systems.theorem import Bound, Bounds, flags
from ..disease_free.sharing import Search
from ..forcing.intervals import in_continuous_time
from ..invasion.growth import Growth
from .study import CellStudy

_SAME_NUMBER = 10  # two threshold numbers are one if they are within so many times their errors
# These void even a model's further theorem of persistence, which has hypotheses of its own.
_VOIDS_ALL = Unmet.USER_FUNCTION | Unmet.NO_PERIOD | Unmet.NO_THEOREM


class Assessment(NamedTuple):
    """The variables that report a theorem's verdict, and the bounds that it rests on."""

    variables: Result
    bounds: Bounds


def assess(batch: Batch, search: Search, found: Growth) -> Assessment:
    """Apply the model's theorem to the cells, and return their regions and threshold numbers."""
    bounds = _bounds(batch, search, found)
    lower, upper = bounds.lower, bounds.upper
    lower_counts, upper_counts = _hold_for_all_starts(batch, search, bounds)
    unmet = bounds.unmet | flags(
        (Unmet.USER_FUNCTION, batch.equations.custom),
        (Unmet.NO_PERIOD, not batch.periodic),
        (Unmet.NO_THEOREM, (batch.scheme == "euler") & batch.by_cell(batch.h > 0)),
    )
    persists = (unmet == 0) & lower_counts & (np.log(lower.value) > lower.error)
    persists |= ((unmet & _VOIDS_ALL.value) == 0) & bounds.persists
    dies = (unmet == 0) & upper_counts & (np.log(upper.value) < -upper.error)
    if batch.equations.theorem:  # a missing orbit takes away its own bound, and not the other
        unmet = unmet | flags((Unmet.NO_ATTRACTING_ORBIT, ~(lower_counts & upper_counts)))
    variables = {
        "R_lower": lower.value,
        "R_upper": upper.value,
        "growth_rate": found.rate,
        "growth_error": found.error,
        "region": _region(found, dies, persists),
        "unmet": np.broadcast_to(unmet, len(batch)).astype(np.int8),
    }
    return Assessment(variables | bounds.numbers, bounds)


def _region(found: Growth, dies: Bools, persists: Bools) -> np.ndarray:
    """Return each cell's `Region`: a proved one, unless the growth rate contradicts it.

    `dies` and `persists` say where the theorem proves that of the equations. Neither is reported
    where the scheme's step is unstable. Without a proof, the sign of the growth rate decides.
    """
    rate = found.rate
    is_faithful = (found.doubt & Doubt.UNSTABLE_STEP.value) == 0
    is_unknown = np.isnan(rate) | ((found.doubt & Doubt.NOT_CONVERGED.value) > 0)
    holds = {  # the first that holds decides
        Region.EXTINCTION: dies & is_faithful & (is_unknown | (rate < -found.error)),
        Region.PERSISTENCE: persists & is_faithful & (is_unknown | (rate > found.error)),
        Region.CRITICAL: np.abs(rate) <= found.error,
        Region.LOCAL_EXTINCTION: rate < 0,
        Region.INVASION: rate > 0,
    }
    return np.select(list(holds.values()), list(map(np.int8, holds)), np.int8(Region.UNDEFINED))


def _bounds(batch: Batch, search: Search, found: Growth | None) -> Bounds:
    """Return the theorem's threshold numbers and unmet hypotheses; NaN if there is no theorem.

    `found` is the cells' growth if that is at hand, or None to have it computed.
    """
    theorem = batch.equations.theorem
    if theorem is None:
        none = Bound(np.full(len(batch), np.nan), np.nan)
        return Bounds(none, none, flags((Unmet.NO_THEOREM, True)))
    if batch.scheme == "map" or not batch.h.any():
        return theorem(CellStudy(batch, search, found))
    # A scheme stands in for the differential equations, which the theorems speak of.
    return theorem(CellStudy(in_continuous_time(batch), search))


def _hold_for_all_starts(batch: Batch, search: Search, bounds: Bounds) -> tuple[Bools, Bools]:
    """Say in which cells the lower number, and in which the upper, holds from every start.

    A number is NaN unless its disease-free orbit attracts all the starts that were tried. If the
    user gave the start, only that one was. So under periodic forcing the numbers are computed again
    from a search of many starts, and must come out the same.
    """
    if not (search.given_start and batch.periodic):
        return ~np.isnan(bounds.lower.value), ~np.isnan(bounds.upper.value)
    usual = _bounds(batch, replace(search, given_start=False), found=None)
    return _are_one(bounds.lower, usual.lower), _are_one(bounds.upper, usual.upper)


def _are_one(a: Bound, b: Bound) -> Bools:
    """Say where two threshold numbers agree within their errors."""
    is_close = np.abs(np.log(a.value / b.value)) <= _SAME_NUMBER * (a.error + b.error)
    return is_close | (a.value == b.value)
