"""The growth rate of a small infection, for any h, or the reason why there is none.

The disease-free attractors are found first. The rate is taken on each, and is kept if all agree.

A *cell* is one setting of the model's numbers, and states are (row, cell). Cells with the same
disease-free equations share a *system*, whose attractors are numbered by `end` and each have a
`Fate`. In `linearised` cells the infected rows hold a *tangent*, an infinitely small infection.
Their equations are *exact* unless the derivative is taken by finite differences. A `Measure`,
called with such cells and a state, returns the mean growth rate from there. A row *drifts* if it
grows or shrinks for ever.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch, unique_rows
from ...results import DOUBTS, Doubt
from ...systems import structure
from ...systems.code import Code
from ..disease_free.settling import Fate
from ..disease_free.sharing import Search
from ..tolerances import AGREE, CLOSE, DIFFERENCED, GONE, SMALL
from ..vectors import apart, put
from .averages import Average
from .measure import Measure
from .situation import DiseaseFreeCells, at_disease_free_states, with_all_states
from .subsystem import DRIFTING, linearised, tangent_size, with_tangent

_SIZES = SMALL ** np.arange(-1.0, 5)  # of a tangent that is differenced, as shares of the states
# From one of those sizes to the next, a second-order error falls by SMALL**2. A change in the rate
# that falls by a further factor of SMALL shows that rounding has swallowed a term.
_STEEPEST_FALL = 2.0**-21
_DIED_OUT = 2.0**-160  # the size given to dying states: 12 decades below GONE, so they count as 0
_FURTHER = 2.0**17  # a drifting total is moved on by five decades, to see if the rate depends on it


class Growth(NamedTuple):
    """Each cell's growth rate of a small infection, or the reason why it has none."""

    rate: Floats  # NaN where there is no one rate
    error: Floats
    doubt: np.ndarray  # bits of Doubt
    attracts: Bools  # whether all the starts come to one orbit; True if the user gave the start
    orbit: Floats  # (row, cell): that orbit at t0, or NaN

    @staticmethod
    def declined(batch: Batch, reason: Doubt) -> "Growth":
        """Return a result in which no cell has a rate, for this `reason`."""
        orbit = np.full((batch.equations.size, len(batch)), np.nan)
        doubt = np.full(len(batch), reason, dtype=DOUBTS)
        return Growth(orbit[0].copy(), orbit[0].copy(), doubt, np.full(len(batch), False), orbit)


def growth(batch: Batch, search: Search) -> Growth:
    """Return the growth rate of a small infection in each cell, and the orbit that it invades."""
    if batch.equations.random:
        return Growth.declined(batch, Doubt.RANDOM)
    found = at_disease_free_states(batch, search, on_all_attractors)
    return found._replace(orbit=with_all_states(batch, search, found.orbit))


def on_all_attractors(free: DiseaseFreeCells, factor: Reals = 1.0) -> Growth:
    """Return the growth rate where it is the same on all of a cell's disease-free attractors.

    Transmission is multiplied by `factor`. A cell is left out as soon as two attractors disagree.
    """
    attractors, system = free.attractors, free.system
    factor = np.broadcast_to(factor, len(system))
    result = _on_attractor(free, end=0, factor=factor)
    is_one = attractors.is_one[system]
    # The fate of an unused slot is 0, so these are the further attractors that some system has.
    for end in np.flatnonzero(attractors.fate.any(axis=1))[1:]:
        is_new = (attractors.x[:, end] != attractors.x[:, 0]).any(axis=0)
        is_due = (is_new & (attractors.fate[end] != Fate.UNUSED))[system] & ~np.isnan(result.rate)
        if len(todo := np.flatnonzero(is_due)):
            other = _on_attractor(free.take(todo), end, factor[todo])
            is_same_orbit = is_one[todo] & result.attracts[todo] & other.attracts
            _keep_where_equal(
                result, todo, other, Doubt.SEVERAL_ATTRACTORS, must_agree=is_same_orbit
            )
    if not attractors.is_one.all():
        result.orbit[:, ~is_one] = np.nan
    return result._replace(attracts=is_one | free.search.given_start)


def _on_attractor(free: DiseaseFreeCells, end: int, factor: Floats) -> Growth:
    """Return the growth rate on attractor number `end`, with transmission times `factor`.

    The cells are split by the kind of that attractor, which decides the method: its fate, whether
    all nearby starts come to it, and whether any row drifts.
    """
    attractors, system, x = free.attractors, free.system, free.point(end)
    drifts = attractors.drifts[:, end]
    kinds = np.array([attractors.fate[end], attractors.is_isolated[end], drifts.any(axis=0)])
    free_code = Code.of(free.systems.equations, free.batch.scheme)

    def compute(part: Batch, index: Ints) -> Growth:
        """Return the growth of the cells `index`, whose attractors are all of one kind."""
        own = slice(None) if len(part) == len(system) else index
        fate, is_isolated, has_drift = kinds[:, system[index[0]]]
        if fate == Fate.OVERFLOWS:
            return Growth.declined(part, Doubt.NOT_CONVERGED | Doubt.UNBOUNDED)
        if fate <= Fate.FAILED:
            return Growth.declined(part, Doubt.NOT_CONVERGED)
        measure = Measure(part.equations, free.search, Fate(fate), bool(is_isolated))
        cells = linearised(part, factor[own], is_at_rest=fate == Fate.STILL and not has_drift)
        if has_drift:
            return _with_drift(cells, x[:, own], measure, drifts[:, system[own]])
        found = _in_every_mix(cells, x[:, own], measure)
        # A clock is a state that only counts time, and the rate may run away with it.
        if fate == Fate.WANDERS and structure.clocks(free_code):
            found.doubt[np.isnan(found.rate)] |= Doubt.UNBOUNDED.value
        return found

    kind = unique_rows(list(kinds))[1]
    return free.batch.split(kind[system] if kind.any() else 0, compute)


def _with_drift(cells: Batch, x: Floats, measure: Measure, drifts: Bools) -> Growth:
    """Return the growth rate of `linearised` cells in which some rows grow or shrink for ever.

    `drifts` (uninfected row, cell) marks those rows. After each step they are scaled back to their
    total, so that only their proportions change. The rate is taken at two totals, and is NaN, with
    the doubt UNBOUNDED, if it depends on which.
    """
    flags = np.zeros(x.shape)
    flags[cells.equations.uninfected_rows] = drifts
    cells = cells.with_numbers({f"{DRIFTING}{row}": flag for row, flag in enumerate(flags)})
    escapes = measure.fate == Fate.ESCAPES
    largest = (flags * np.abs(x)).max(axis=0)
    x = np.where(flags * (np.abs(x) < GONE * largest), 0, x)  # these die out among the others
    if not escapes:
        x *= np.where(flags, _DIED_OUT / largest, 1)
    # With this fate `Measure` keeps the total, and does not settle the orbit again.
    measure = replace(measure, fate=Fate.ESCAPES)
    found = _measured(cells, x, measure)
    further_on = _measured(
        cells, x * np.where(flags, _FURTHER if escapes else 1 / _FURTHER, 1), measure
    )
    _keep_where_equal(found, np.arange(len(cells)), further_on, Doubt.UNBOUNDED)
    is_missing = np.isnan(found.rate) & escapes
    # UNBOUNDED replaces every other doubt but NO_LINEAR_GROWTH.
    found.doubt[is_missing] &= Doubt.NO_LINEAR_GROWTH.value
    found.doubt[is_missing] |= Doubt.UNBOUNDED.value
    found.attracts[:] = False  # rows that all tend to 0 may still do so in several proportions
    return found


def _in_every_mix(cells: Batch, x: Floats, measure: Measure) -> Growth:
    """Return the growth from an even mix of the infected states, or NaN if the mix matters.

    A linear subsystem has one rate. One with a share such as A / (A + B) may have several, so each
    infected state is also tried as nearly all of the infection.
    """
    equations, found = cells.equations, _measured(cells, x, measure)
    if len(equations.infected) > 1 and not structure.has_linear_tangents(
        Code.of(equations, cells.scheme)
    ):
        for name in equations.infected if equations.is_exact else ():
            mix = np.where(equations.mask([name]), 1, SMALL)[:, None]
            other = _measured(cells, x, measure, mix)
            _keep_where_equal(found, np.arange(len(cells)), other, Doubt.NO_LINEAR_GROWTH)
    return found


def _measured(cells: Batch, x: Floats, measure: Measure, mix: Reals = 1.0) -> Growth:
    """Return the growth rate of `linearised` cells from the disease-free state `x`, with doubts.

    `mix` (row, 1) weights the infected rows of the first tangent, if the equations are exact. A
    rate of inf from `measure` means that the infection has no linearisation. It becomes NaN, with
    the doubt NO_LINEAR_GROWTH.
    """
    if cells.equations.is_exact:
        is_infected = cells.equations.mask(cells.equations.infected)[:, None]
        average = measure(cells, with_tangent(cells.equations, x) * np.where(is_infected, mix, 1))
    else:
        average = _by_differences(cells, x, measure)
    rate, error, is_converged, orbit = average
    orbit[list(cells.equations.infected_rows)] = 0
    orbit[np.abs(orbit) < GONE] = 0
    is_unsure = np.isnan(rate) | (~is_converged & (np.abs(rate) <= error))
    doubt = is_unsure * DOUBTS(Doubt.NOT_CONVERGED)  # that bit where unsure, and else 0
    if (is_missing := ~(rate < np.inf)).any():
        doubt[rate == np.inf] = Doubt.NO_LINEAR_GROWTH
        orbit[:, rate == np.inf] = np.where(np.abs(x) < GONE, 0, x)[:, rate == np.inf]
        rate[is_missing] = error[is_missing] = np.nan
    return Growth(rate, error, doubt, np.full(len(cells), True), orbit)


def _by_differences(cells: Batch, x: Floats, measure: Measure) -> Average:
    """Return the growth rate of a model without an exact derivative, by finite differences.

    Ever smaller infections are tried until two give one rate, and what they differ by is an error
    too. The rate is inf where no two do.
    """
    size = tangent_size(cells.equations, x)
    result = measure(cells, with_tangent(cells.equations, x, _SIZES[0] * size))
    active, last_change = np.arange(len(cells)), np.zeros(len(cells))
    for share in _SIZES[1:]:
        start = with_tangent(cells.equations, x[:, active], share * size[active])
        found = measure(cells.take(active), start)
        change = apart(found.rate, result.rate[active])
        allowed = AGREE * found.error + CLOSE * np.abs(found.rate)
        has_settled = (change <= allowed) & (
            last_change * _STEEPEST_FALL <= change + DIFFERENCED * allowed
        )
        put(result, active, found._replace(error=found.error + 2 * change))
        active, last_change = active[~has_settled], change[~has_settled]
        if not len(active):
            break
    result.rate[active] = np.where(np.isnan(result.rate[active]), np.nan, np.inf)
    return result


def _keep_where_equal(
    result: Growth, index: Ints, other: Growth, reason: Doubt, must_agree: Bools | bool = False
) -> None:
    """Change `result` in place, so that its cells `index` keep only the rates that `other` has too.

    `other` has just those cells. Where the two agree, the error is widened to cover both. Elsewhere
    the rate becomes NaN, with the doubt `reason`, or with that of the one that had no rate. Where
    they `must_agree`, any difference between two rates only adds to the error.
    """
    rate, error, doubt = result.rate[index], result.error[index], result.doubt[index]
    distance = apart(rate, other.rate)
    agrees = distance <= AGREE * np.where(must_agree, np.inf, error + other.error)
    why_not = np.select([np.isnan(rate), np.isnan(other.rate)], [doubt, other.doubt], reason.value)
    result.doubt[index] = np.where(agrees, doubt | other.doubt, why_not)
    result.rate[index] = np.where(agrees, rate, np.nan)
    result.error[index] = np.where(agrees, np.maximum(error, other.error + distance), np.nan)
