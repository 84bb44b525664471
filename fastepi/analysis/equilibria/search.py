"""Find all the solutions that Newton's method reaches, from rounds of starts.

A cell is done when a round shows nothing new, or more rounds if it has many solutions. Those that
do not count, being negative or of a shorter period, still guide the starts.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.keys import STEP_LIMIT
from ...results import DOUBTS, Doubt
from ...solver.control import OF_A_SEARCH
from .. import newton
from ..forcing import intervals
from ..periodic.cycles import Cycles
from ..periodic.starts import Starts
from ..tolerances import CLOSE, GONE, ROUGH, ROUNDING, SMALL
from .posing import given_state, weights_of_totals, with_totals
from .roots import (
    Roots,
    at_least_phase,
    confirmed,
    distinct,
    has_neighbours,
    packed,
    returns_sooner,
    with_room,
)

_RUNGS, _STARTS = 32, 64  # on the ladder, and in each later round
_MANY_STATES = 32  # beyond these a Jacobian is dear, and a round has fewer starts
_ITERATIONS = 5 * newton.PATIENCE  # far from a solution each halves a state: 12 decades in all
_MOST_ROUNDS = 32
_SPARE = 16  # at h = 0 a start may take so many times the solver's steps near a hint
_FOLLOWED = 8  # starts of a round that also go where the model takes them
_RUN_IN = 6  # cycles that some starts are run for first, which brings them near an attractor
# What each of four starts in turn does. It may seek the zeros of the per-capita rates (dx/dt) / x,
# which finds endemic states more often. It may first be run for `_RUN_IN` cycles.
_GOES_PER_HEAD, _IS_RUN_IN = np.array([[0, 1, 0, 1], [0, 0, 0, 1]], dtype=bool)
# Rounds without a new solution that end a search: in any case, for each four solutions that are
# known, where states are signed, and for cycles. The last three have small basins.
_QUIET, _FOR_FOUR, _IF_SIGNED, _IF_PERIODIC = 2, 2, 6, 1
_IN_A_CONTINUUM = 3  # singular solutions; a fold that is hit exactly may give one or two


class Found(NamedTuple):
    """What a search has found in each cell."""

    known: Roots  # (row, solution, cell)
    counts: Bools  # (solution, cell): whether it is one of those that are sought
    is_continuum: Bools
    is_exhausted: Bools  # the rounds ran out before enough of them had brought nothing new


def searched(cycles: Cycles, hints: Floats) -> tuple[Cycles, Roots, Ints]:
    """Return the problem with any totals held, the solutions that count, and each cell's doubts."""
    weights = weights_of_totals(cycles, hints)
    is_open, is_held = ~weights.any(axis=(0, 1)), np.full(len(cycles), False)
    whole = (
        with_totals(cycles, weights) if given_state(cycles.batch).size and weights.size else cycles
    )
    if whole.totals:
        is_held[:] = ~is_open & np.isfinite(whole.totals.held).all(axis=0)
    doubt = ~(is_open | is_held) * DOUBTS(Doubt.CONTINUUM)

    roots = Roots(*np.full((2, cycles.size, 1, len(cycles)), np.nan))
    for problem, chosen in (cycles, is_open), (whole, is_held):
        if len(cells := np.flatnonzero(chosen)):
            found = search(problem.take(cells), hints[..., cells])
            roots = roots.replaced(cells, found.known.only(found.counts))
            doubt[cells[found.is_continuum]] |= Doubt.CONTINUUM
            doubt[cells[found.is_exhausted]] |= Doubt.INCOMPLETE
    return whole, roots, doubt


def search(cycles: Cycles, hints: Floats) -> Found:
    """Return the solutions that rounds of starts lead to.

    `hints` are states (row, hint, cell) that may be near solutions, with NaN last.
    """
    equations, cells = cycles.batch.equations, np.arange(len(cycles))
    thinning = min(max(cycles.size // _MANY_STATES, 1), _RUNGS // _FOLLOWED)
    found = _Collection(cycles)
    cycles = _hasty(cycles, hints) if cycles.batch.accuracy else cycles

    ladder = Starts(equations, ~cycles.is_nonnegative, _RUNGS // thinning, 0).anywhere()
    first = np.hstack([hints, np.repeat(ladder, len(cells), axis=2)])
    found.add(cells, _from_each_start(cycles, first, _by_newton))
    quiet = np.zeros(len(cells), dtype=np.int64)
    for seed in range(1, _MOST_ROUNDS * thinning):
        if not len(cells):
            break
        part, counted = cycles.take(cells), found.counts[:, cells].sum(axis=0)
        guides = _guides(found.known.z[: cycles.states, :, cells], hints[..., cells])
        sizes = _sizes(guides, cycles.is_nonnegative[: cycles.states])
        starts = Starts(equations, ~cycles.is_nonnegative, _STARTS // thinning, seed)
        x = starts.about(guides, sizes)
        found.add(cells, _from_each_start(part, x, _by_newton))
        # Following is dear, so it waits for Newton's method to fail: to find nothing, or in a
        # larger system no more than the infection-free state.
        is_lacking = found.counts[:, cells].sum(axis=0) <= (not cycles.is_small)
        if seed == 1 and len(own := np.flatnonzero(is_lacking | (not cycles.is_in_lanes))):
            some = np.abs(x[:, :_FOLLOWED, own])
            # An infection may drive its hosts to 0, past a line of infection-free states.
            some[list(equations.infected_rows), : _FOLLOWED // 2 * cycles.is_small] = 0
            if cycles.is_in_lanes and not cycles.is_small:
                # With all states alike, some rung lies above every group's threshold at once.
                rungs = Starts(equations, ~cycles.is_nonnegative, _FOLLOWED, seed).ladder(spread=0)
                some = np.hstack([some, np.repeat(np.abs(rungs), len(own), axis=2)])
            found.add(cells[own], _from_each_start(part.take(own), some, _by_following))
        now = found.counts[:, cells].sum(axis=0)
        quiet[cells] = np.where(now > counted, 0, quiet[cells] + 1)
        # Thinner rounds are enough only for the usual two solutions, without and with infection.
        cells = cells[quiet[cells] < _patience(cycles, now) * np.where(now > 2, thinning, 1)]
    is_exhausted = np.isin(np.arange(len(cycles)), cells)
    return Found(found.known, found.counts, found.is_continuum, is_exhausted)


def _hasty(cycles: Cycles, hints: Floats) -> Cycles:
    """Return a problem at h = 0 as its starts take it: to fewer digits, and in few steps.

    Most starts are far off, where the equations are far stiffer than near any of the hints.
    """
    x = np.nan_to_num(np.hstack([hints, np.full((cycles.states, 1, len(cycles)), np.nan)]), nan=1)
    has_hint = np.append(~np.isnan(hints[0]), [np.isnan(hints[0]).all(axis=0)], axis=0)
    steps = np.full(has_hint.shape, np.inf)
    steps[has_hint] = intervals.own_steps(
        cycles.batch.take(np.nonzero(has_hint)[1]), x[:, has_hint]
    )
    needed = cycles.batch.by_cell(cycles.batch.h) / steps.min(axis=0)
    batch = cycles.batch.with_numbers({STEP_LIMIT: _SPARE * (1 + needed)})
    return replace(cycles, batch=replace(batch, accuracy=OF_A_SEARCH))


def _patience(cycles: Cycles, count: Ints) -> Ints:
    """Return for each cell the rounds without a new solution that end its search."""
    are_signed = not cycles.is_nonnegative.any()
    is_periodic = cycles.period > 1 or bool(cycles.batch.waves)
    for_kind = _IF_SIGNED * (are_signed and cycles.is_small) + _IF_PERIODIC * is_periodic
    return _QUIET + _FOR_FOUR * (count // 4) + for_kind


def _guides(known: Floats, hints: Floats) -> Floats:
    """Return the known solutions and the hints together, with NaN last."""
    both = np.hstack([known, hints])
    return packed(both, ~np.isnan(both[0])) if hints.size else known


def _sizes(guides: Floats, is_nonnegative: Bools) -> Floats:
    """Return (row, cell): the greatest size among the solutions that count, or else among all."""
    sizes = np.nan_to_num(np.abs(guides))
    counted = (sizes * ~(guides[is_nonnegative] < 0).any(axis=0)).max(axis=1)
    return np.where(counted > 0, counted, sizes.max(axis=1))


def _from_each_start(
    cycles: Cycles, x: Floats, solve: Callable[[Cycles, Floats, Ints], Floats]
) -> Floats:
    """Return (row, start, cell): what `solve(lanes, z, number of each start)` makes of `x`."""
    _, starts, cells = x.shape
    flat = x.reshape(len(x), -1)

    def compute(part: Cycles, lanes: Ints) -> Floats:
        return solve(part, part.with_history(flat.take(lanes, axis=1)), lanes // cells)

    ends = cycles.take(np.tile(np.arange(cells), starts)).in_parts(compute)
    return ends.reshape(-1, starts, cells)


def _by_newton(cycles: Cycles, z: Floats, number: Ints) -> Floats:
    """Return where Newton's method ends from the start `z` of each lane, or NaN.

    `number` counts the starts of a cell, and decides how each is treated.
    """
    if cycles.nodes:  # a delay's past starts as a constant, so one period gives it a likelier shape
        z = cycles.run_on(z, 1)
    lanes = np.flatnonzero(_IS_RUN_IN.take(number, mode="wrap"))
    if len(lanes) and not (cycles.is_small or cycles.is_flow):
        periods = _RUN_IN * cycles.period + (not cycles.nodes)  # the same in all, delay or none
        z[:, lanes] = cycles.take(lanes).run_on(z[:, lanes], periods)
    is_per_head = _GOES_PER_HEAD.take(number, mode="wrap")
    negligible = ROUNDING * SMALL * np.abs(z)  # a move that counts as none
    return newton.refined(cycles.problem(is_compiled=True), z, _ITERATIONS, is_per_head, negligible)


def _by_following(cycles: Cycles, z: Floats, _: Ints) -> Floats:
    """Return the attractor that each lane leads to from far away, even one of a continuum."""
    z = newton.solve(cycles.problem(), z, 2 * _ITERATIONS).x
    return np.where(np.abs(z) < GONE, 0, z)


class _Collection:
    """The distinct solutions of each cell so far."""

    def __init__(self, cycles: Cycles) -> None:
        self.cycles = cycles
        self.known = Roots(*np.full((2, cycles.size, 1, len(cycles)), np.nan))
        self.counts = np.full((1, len(cycles)), False)
        self.is_continuum = np.full(len(cycles), False)

    def add(self, cells: Ints, ends: Floats) -> None:
        """Add those of the `ends` (row, start, cell) that are solutions, and are new."""
        cycles, old = self.cycles, Roots(*(x[..., cells] for x in self.known))
        z = np.hstack([old.z, ends])
        is_new = distinct(z[: cycles.states], newton.CONVERGED * SMALL * np.abs(z[: cycles.states]))
        is_new[: old.z.shape[1]] = False
        if not is_new.any():
            return
        new = Roots(z, z).only(is_new)
        part = cycles.take(cells[np.nonzero(exists := new.exists)[1]])
        z = at_least_phase(part, new.z[:, exists]) if cycles.period > 1 else new.z[:, exists]
        new.z[:, exists], new.radius[:, exists] = confirmed(part, z)
        self._keep(cells, Roots(*map(np.hstack, zip(old, new, strict=True))))

    def _keep(self, cells: Ints, roots: Roots) -> None:
        """Store these cells' distinct solutions, and note which count and which form a continuum.

        A singular solution is known only to a share of its cell's other solutions.
        """
        cycles, is_singular = self.cycles, roots.is_singular
        x, radius = (rows[: cycles.states] for rows in roots)
        regular = np.nan_to_num(np.abs(x) * ~is_singular).max(axis=1, keepdims=True)
        size = np.where(regular > 0, regular, np.maximum(regular.max(axis=0), 1))
        # Far beyond all others, rounding alone can make a solution.
        is_real = ~(is_singular & regular.any(axis=0) & (np.abs(x) * CLOSE > size).any(axis=0))
        radius = np.where(is_singular, ROUGH * np.maximum(np.abs(x), size), radius)
        is_kept = distinct(np.where(is_real, x, np.nan), radius + ROUNDING * np.abs(x))

        is_sought = is_kept & ~(roots.z[cycles.is_nonnegative] < 0).any(axis=0)
        if cycles.period > 1 and is_sought.any():
            part = cycles.take(cells[np.nonzero(is_sought)[1]])
            within = np.where(is_singular, ROUGH, newton.CONVERGED)[is_sought]
            is_sought[is_sought] = ~returns_sooner(part, roots.z[:, is_sought], within)
        self.is_continuum[cells] |= (is_sought & is_singular).sum(axis=0) >= _IN_A_CONTINUUM
        if (is_doubtful := is_sought & is_singular & ~self.is_continuum[cells]).any():
            own = cells[np.nonzero(is_doubtful)[1]]
            self.is_continuum[own[has_neighbours(cycles.take(own), roots.z[:, is_doubtful])]] = True
        is_sought &= ~(is_singular & self.is_continuum[cells])
        is_kept &= is_sought | ~is_singular | (is_singular.cumsum(axis=0) <= _IN_A_CONTINUUM)

        counts = packed(is_sought, is_kept, False)
        self.known = self.known.replaced(cells, roots.only(is_kept))
        self.counts = with_room(self.counts, self.known.z.shape[1], False)
        self.counts[:, cells] = with_room(counts, len(self.counts), False)
