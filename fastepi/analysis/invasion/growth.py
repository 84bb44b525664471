"""The growth rate of a small infection, for any h, or the reason why there is none.

The disease-free attractors are found first. The rate is taken on each, and stands if all agree.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints, Reals
from ...batch.batch import Batch, Results, unique_rows
from ...results import DOUBTS, Doubt
from ...systems import structure
from ...systems.code import Code
from ..newton import drifting
from ..tolerances import AGREE, CLOSE, DIFFERENCED, GONE, ROUNDING, SMALL
from ..vectors import apart
from .averages import Average
from .disease_free import Search, free_key, free_systems, uninfected_rows
from .ends import Attractors
from .many_steps import attractors_of
from .measure import Measure
from .settling import Fate
from .subsystem import DRIFTING, linearised, with_tangent

_SIZES = SMALL ** np.arange(-1.0, 5)  # of a tangent that is differenced, as shares of the states


class Growth(NamedTuple):
    rate: Floats  # NaN where there is no one rate
    error: Floats
    doubt: np.ndarray  # bits of Doubt
    attracts: Bools  # whether all the starts come to one orbit, as one given start does
    orbit: Floats  # (row, cell): that orbit at t0, or NaN

    @staticmethod
    def declined(batch: Batch, reason: Doubt) -> "Growth":
        orbit = np.full((batch.equations.size, len(batch)), np.nan)
        doubt = np.full(len(batch), reason, dtype=DOUBTS)
        return Growth(orbit[0].copy(), orbit[0].copy(), doubt, np.full(len(batch), False), orbit)


def growth(batch: Batch, search: Search) -> Growth:
    if batch.equations.random:
        return Growth.declined(batch, Doubt.RANDOM)
    return in_full(batch, search, situated(batch, search, lambda cells: cells.growth()))


def under_rk4(batch: Batch) -> Batch:
    return replace(batch, scheme="rk4", equations=batch.equations.centred())


def _left_out(batch: Batch) -> tuple[str, ...]:
    """States that have no bearing on a small infection, and that need not ever settle."""
    equations = batch.equations
    if not equations.users_own:
        return ()
    tallies = structure.tallies(Code.of(equations, batch.scheme))
    return tuple(dict.fromkeys([*equations.passive, *tallies]))


def situated(batch: Batch, search: Search, compute: Callable[["Situation"], Results]) -> Results:
    """`compute` is given the cells with h = 0 and the others in turn, without `_left_out`."""
    core = replace(batch, equations=batch.equations.without(_left_out(batch)))

    def of_one_kind(part: Batch, _: Ints) -> Results:
        part = part if part.h.all() else under_rk4(part)
        systems, system = free_systems(part)
        return compute(
            Situation(
                part,
                search,
                systems,
                attractors_of(systems, search, Code.of(part.equations, part.scheme)),
                system,
            )
        )

    return core.split(batch.by_cell(batch.h == 0), of_one_kind)


def in_full(batch: Batch, search: Search, found: Growth) -> Growth:
    """With the states that were left out back in the orbit. A tally has only the value given."""
    equations, left_out = batch.equations, _left_out(batch)
    if not left_out:
        return found
    orbit = np.full((equations.size, len(batch)), np.nan)
    orbit[list(equations.rows_of([x for x in equations.states if x not in left_out]))] = found.orbit
    for row in equations.rows_of([x for x in left_out if x not in equations.passive]):
        if search.given_start:
            orbit[row] = batch.each(free_key(equations.elements[row]))
    orbit[list(equations.rows_of(equations.passive))] = 0
    return found._replace(orbit=orbit)


@dataclass(frozen=True)
class Situation:
    """Cells that all have h = 0 or all have h > 0, and their disease-free attractors."""

    batch: Batch
    search: Search
    systems: Batch
    attractors: Attractors
    system: Ints  # which of those each cell has

    def take(self, cells: Ints) -> "Situation":
        return replace(self, batch=self.batch.take(cells), system=self.system[cells])

    def point(self, end: int) -> Floats:
        """(row, cell): an attractor at t0, with 0 for the infection and for all that is gone."""
        x = np.zeros((self.batch.equations.size, len(self.systems)))
        living = np.where(self.attractors.is_gone[:, end], 0, self.attractors.x[:, end])
        x[uninfected_rows(self.batch.equations)] = living
        return x.take(self.system, axis=1)

    def growth(self, factor: Reals = 1.0) -> Growth:
        """With transmission multiplied by `factor`. A cell leaves when two of its ends disagree."""
        factor = np.broadcast_to(factor, len(self.batch))
        result = self._on_end(0, factor)
        is_one = self.attractors.is_one[self.system]
        living = np.where(self.attractors.is_gone, 0, self.attractors.x)
        for end in np.flatnonzero(self.attractors.fate.any(axis=1))[1:]:
            is_new = (living[:, end] != living[:, 0]).any(axis=0)[self.system] | ~result.attracts
            is_used = (self.attractors.fate[end] != Fate.UNUSED)[self.system]
            if len(todo := np.flatnonzero(is_used & is_new & ~np.isnan(result.rate))):
                other = self.take(todo)._on_end(end, factor[todo])
                is_same_orbit = is_one[todo] & result.attracts[todo] & other.attracts
                _keep_where_equal(result, todo, other, is_same_orbit, Doubt.SEVERAL_ATTRACTORS)
        if not self.attractors.is_one.all():
            result.orbit[:, ~is_one] = np.nan
        return result._replace(attracts=is_one | self.search.given_start)

    def _on_end(self, end: int, factor: Floats) -> Growth:
        attractors, x = self.attractors, self.point(end)
        drifts = self._drifting(end)
        kinds = [attractors.fate[end], attractors.is_isolated[end], drifts.any(axis=0)]

        def compute(part: Batch, index: Ints) -> Growth:
            own = slice(None) if len(part) == len(self.batch) else index
            fate, is_isolated, has_drift = (kind[self.system[index[0]]] for kind in kinds)
            if fate <= Fate.OVERFLOWS:
                swings = Doubt.UNBOUNDED if fate == Fate.OVERFLOWS else 0
                return Growth.declined(part, Doubt.NOT_CONVERGED | swings)
            measure = Measure(part.equations, self.search, Fate(fate), is_isolated)
            if has_drift:
                x[uninfected_rows(part.equations)[:, None], index] += (
                    attractors.x[:, end] * (drifts & attractors.is_gone[:, end])
                )[:, self.system[own]]
                return _with_drift(
                    part, x[:, own], factor[own], measure, drifts[:, self.system[own]]
                )
            found = _measured(linearised(part, factor[own], fate == Fate.STILL), x[:, own], measure)
            if fate == Fate.WANDERS and structure.clocks(
                Code.of(self.systems.equations, part.scheme)
            ):
                found.doubt[found.doubt == Doubt.NOT_CONVERGED] |= Doubt.UNBOUNDED.value
            return found

        kind = unique_rows(kinds)[1]
        return self.batch.split(kind[self.system] if kind.any() else 0, compute)

    def _drifting(self, end: int) -> Bools:
        """(row, system): states without bound, or dying ones whose shares the infection may feel."""
        attractors, free = self.attractors, self.systems.equations
        drifts = drifting(attractors.x[:, end], attractors.is_gone[:, end])
        dying = np.flatnonzero(drifts.any(axis=0) & (attractors.fate[end] != Fate.ESCAPES))
        if len(dying):
            is_gone = [
                attractors.is_gone[list(rows), end].any(axis=0) for rows in free.rows.values()
            ]
            first, pattern = unique_rows([x[dying] for x in is_gone])
            code = Code.of(self.batch.equations, self.batch.scheme)
            gone = (
                tuple(n for n, x in zip(free.states, is_gone, strict=True) if x[k])
                for k in dying[first]
            )
            drifts[:, dying] &= np.array([structure.is_singular(code, names) for names in gone])[
                pattern
            ]
        return drifts


def _with_drift(batch: Batch, x: Floats, factor: Floats, measure: Measure, drifts: Bools) -> Growth:
    """The drifting states are held at their total. The rate must not depend on which total."""
    flags = np.zeros(x.shape)
    flags[uninfected_rows(batch.equations)] = drifts
    cells = linearised(batch, factor).with_numbers(
        {f"{DRIFTING}{k}": f for k, f in enumerate(flags)}
    )
    escapes = measure.fate == Fate.ESCAPES
    largest = (flags * np.abs(x)).max(axis=0)
    x = np.where(flags * (np.abs(x) < GONE * largest), 0, x)  # these die out among the others
    if not escapes:
        x *= np.where(flags, GONE * ROUNDING / largest, 1)
    measure = replace(measure, fate=Fate.ESCAPES)
    found = _measured(cells, x, measure)
    further_on = _measured(cells, x * np.where(flags, 1 / CLOSE if escapes else CLOSE, 1), measure)
    _keep_where_equal(found, np.arange(len(batch)), further_on, np.array(False), Doubt.UNBOUNDED)
    is_missing = np.isnan(found.rate) & escapes
    found.doubt[is_missing] &= Doubt.NO_LINEAR_GROWTH.value
    found.doubt[is_missing] |= Doubt.UNBOUNDED.value
    found.attracts[:] = False  # an orbit at 0 may still have several shares
    return found


def _measured(cells: Batch, x: Floats, measure: Measure) -> Growth:
    if cells.equations.is_exact:
        average = measure(cells, with_tangent(cells.equations, x))
    else:
        average = _by_differences(cells, x, measure)
    rate, error, is_converged, orbit = average
    orbit[list(cells.equations.infected_rows)] = 0
    orbit[np.abs(orbit) < GONE] = 0
    is_unsure = np.isnan(rate) | (~is_converged & (np.abs(rate) <= error))
    doubt = is_unsure * DOUBTS(Doubt.NOT_CONVERGED)
    if (is_missing := ~(rate < np.inf)).any():
        doubt[rate == np.inf] = Doubt.NO_LINEAR_GROWTH
        orbit[:, rate == np.inf] = np.where(np.abs(x) < GONE, 0, x)[:, rate == np.inf]
        rate[is_missing] = error[is_missing] = np.nan
    return Growth(rate, error, doubt, np.full(len(cells), True), orbit)


def _by_differences(cells: Batch, x: Floats, measure: Measure) -> Average:
    """With ever smaller tangents, until two give one rate. What they differ by is an error too."""
    size = np.abs(x).max(axis=0)
    size[size == 0] = 1
    result = measure(cells, with_tangent(cells.equations, x, _SIZES[0] * size))
    active, before = np.arange(len(cells)), np.zeros(len(cells))
    for share in _SIZES[1:]:
        start = with_tangent(cells.equations, x[:, active], share * size[active])
        found = measure(cells.take(active), start)
        change = apart(found.rate, result.rate[active])
        allowed = AGREE * found.error + CLOSE * np.abs(found.rate)
        # A change that falls faster than a difference of second order can has been lost to rounding.
        has_settled = (change <= allowed) & (before * SMALL**3 <= change + DIFFERENCED * allowed)
        for whole, own in zip(result, found._replace(error=found.error + 2 * change), strict=True):
            whole[..., active] = own
        active, before = active[~has_settled], change[~has_settled]
        if not len(active):
            break
    result.rate[active] = np.where(np.isnan(result.rate[active]), np.nan, np.inf)
    return result


def agree(distance: Floats, errors: Floats) -> Bools:
    """Whether two rates are one, given the sum of their errors."""
    return distance <= AGREE * errors


def _keep_where_equal(
    result: Growth, index: Ints, other: Growth, must_agree: Bools, reason: Doubt
) -> None:
    """Keep the rates of the cells `index` of `result` only where `other` has them too.

    Where the two `must_agree`, their difference is an error and no disagreement.
    """
    rate, error, doubt = result.rate[index], result.error[index], result.doubt[index]
    distance = apart(rate, other.rate)
    agrees = agree(distance, np.where(must_agree, np.inf, error + other.error))
    why_not = np.select([np.isnan(rate), np.isnan(other.rate)], [doubt, other.doubt], reason.value)
    result.doubt[index] = np.where(agrees, doubt | other.doubt, why_not)
    result.rate[index] = np.where(agrees, rate, np.nan)
    result.error[index] = np.where(agrees, np.maximum(error, other.error + distance), np.nan)
