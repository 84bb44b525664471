"""Find every disease-free attractor that a wide choice of starts leads to.

The first starts climb a ladder of 30 decades, and show each state's own size. The second are
scattered about those sizes. States that obey linear equations need only one start, unless their
eigenvalues show that they have several attractors.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...batch.keys import DT, T0
from ...systems import structure
from ...systems.code import Code
from ...systems.derived import without_rounding
from ..newton import fastest
from ..tangents import MOST_DIMENSIONS, as_map, jacobian, varied
from ..tolerances import CLOSE, FLOOR, GONE, SMALL
from . import meshes
from .ends import Attractors, as_attractors, joined, most_different, picked, places, plausible
from .free_runs import hurried
from .frozen import extremes, frozen, longest_step, step_once
from .periodic import solved
from .settling import Ends, Fate, settle

# Starts: on the first ladder, about known sizes, and for a state whose size is still unknown. The
# last are a factor of 4.3 apart, which is less than an Allee population's room to survive.
_COARSE, _SCATTERED, MOST_STARTS = 8, 24, 48
_DECADES = -12, 18  # of the ladder
_NEAR, _FAR, _ABOVE = -2.0, -8.0, 0.6  # decades about a state's size
_FOLLOWED = 8  # the most different ones are followed to their ends
_THINNING = 120, 480, 1920  # steps, which cost far less than Newton's method on each
_RETRIES, _CAUTION = 2, 8  # at h = 0 a step that proves too long is divided by the latter


def attractors(
    systems: Batch, start: Floats | None, t_end: float | None, shares_matter: bool
) -> Attractors:
    """Of distinct disease-free systems, from their given `start` or else from anywhere."""
    if not systems.equations.size:
        return as_attractors(systems, Ends.at(np.zeros((0, 1, len(systems))), Fate.STILL), False)
    if start is not None and not systems.periodic:  # the data begin there
        return as_attractors(systems, Ends.at(start[:, None], Fate.REPEATS), False)
    code = Code.of(systems.equations, systems.scheme)
    ticks = _ticking(systems, code, t_end)

    def compute(part: Batch, index: Ints) -> Attractors:
        is_linear = np.isin(
            np.arange(len(ticks)), part.equations.rows_of(structure.linear_states(code))
        )
        finder = _Finder(t_end, ticks[:, index[0]], is_linear, start is not None, shares_matter)
        if start is not None:
            return as_attractors(part, finder.from_given(part, start[:, None, index]), False)
        return finder.from_anywhere(part)

    has_span = meshes.span(systems, t_end)[systems.group] > 0
    return systems.split(unique_rows([has_span, *ticks])[1], compute)


def _ticking(systems: Batch, code: Code, t_end: float | None) -> Bools:
    """(row, system): the clocks that run one way at all times."""
    ticks = np.full((systems.equations.size, len(systems)), False)
    if rows := list(systems.equations.rows_of(structure.clocks(code))):
        signs = [
            np.sign(step_once(x, np.zeros(ticks.shape))[rows]) for x in extremes(systems, t_end)
        ]
        ticks[rows] = signs[0] * signs[-1] > 0
    return ticks


@dataclass(frozen=True, eq=False)
class _Finder:
    t_end: float | None
    ticks: Bools  # for each row
    is_linear: Bools  # for each row: whether one start will do for it
    is_given: bool
    shares_matter: bool  # whether the model can tell in what proportions states die out

    def from_given(self, systems: Batch, start: Floats) -> Ends:
        step = None
        if self._needs_a_step(systems):
            later = self._follow(self._frozen(systems), start, None)
            step = self._step_on(systems, joined(later, Ends.at(start, Fate.WANDERS))) / 4
        return self._follow(systems, start, step)

    def from_anywhere(self, systems: Batch) -> Attractors:
        ends = self._spread(systems)
        shares_matter = self.shares_matter and not self.is_linear.any()
        found = as_attractors(systems, ends, shares_matter)
        is_sure = (ends.is_isolated | (ends.fate <= Fate.FAILED)).all(axis=0)
        is_sure &= (ends.fate > Fate.FAILED).any(axis=0)
        if self.shares_matter:
            is_sure &= ~(((ends.peak < GONE).sum(axis=0) > 1) & ends.is_isolated).any(axis=0)
        if (self.is_linear & ~self.ticks).any() and len(again := np.flatnonzero(~is_sure)):
            wider = replace(self, is_linear=np.full(len(self.ticks), False))
            for whole, own in zip(found, wider.from_anywhere(systems.take(again)), strict=True):
                whole[..., again] = own
        return found

    def _spread(self, systems: Batch) -> Ends:
        unknown = np.zeros((len(self.ticks), len(systems)))
        is_varied = not (self.is_linear | self.ticks).all()
        starts = self._starts(systems, unknown, _COARSE if is_varied else 1)
        step = None
        if self._needs_a_step(systems):  # its own starts would be too stiff for even steps
            calm = self._follow(self._frozen(systems), starts, None)
            step = self._step_on(systems, calm) / 2
            ends, sizes = None, _sizes(calm)
            if not is_varied:
                return self._follow(systems, self._starts(systems, sizes, 1), step)
        else:
            ends = self._follow(systems, starts, step)
            sizes = _sizes(ends)
            if not is_varied:
                return ends

        is_open = np.full(len(systems), True)
        while len(todo := np.flatnonzero(is_open)):
            ends = self._with_more(systems, ends, todo, sizes, step)
            known, sizes = sizes, np.where(sizes > 0, sizes, _sizes(ends))
            is_open = ((known == 0) & (sizes > 0)).any(axis=0)
        assert ends is not None
        return ends

    def _with_more(
        self, systems: Batch, ends: Ends | None, todo: Ints, sizes: Floats, step: Floats | None
    ) -> Ends:
        """Add the ends of starts about `sizes`, for the systems `todo`."""
        more = Ends.at(np.zeros((len(sizes), _FOLLOWED, len(systems))), Fate.UNUSED)
        has_unknown = ((sizes == 0) & ~(self.is_linear | self.ticks)[:, None]).any(axis=0)[todo]
        for count, own in (_SCATTERED, todo[~has_unknown]), (MOST_STARTS, todo[has_unknown]):
            if len(own):
                part = systems.take(own)
                known = None if ends is None else Ends._make(x[..., own] for x in ends)
                starts = self._starts(part, sizes[:, own], count)
                found = self._follow(part, starts, None if step is None else step[own], known)
                for whole, x in zip(more, found, strict=True):
                    whole[..., : x.shape[-2], own] = x
        more = Ends._make(x[..., : max(1, more.fate.any(axis=1).sum()), :] for x in more)
        return more if ends is None else joined(ends, more)

    def _starts(self, systems: Batch, sizes: Floats, count: int) -> Floats:
        """(row, start, system). None is round, since S = 1 can be a fixed point that repels."""
        rng = np.random.default_rng(0)
        shape = (len(sizes), count)
        ladder = np.linspace(*_DECADES, count) + rng.uniform(-0.05, 0.05, shape)
        scatter = rng.uniform(np.resize([_NEAR, _NEAR, _FAR], count), _ABOVE, shape)
        is_signed = np.isin(
            np.arange(len(sizes)), systems.equations.rows_of(systems.equations.signed)
        )
        signs = np.where(
            is_signed[:, None] & ~self.is_linear[:, None], rng.choice([-1, 1], shape), 1
        )
        ladder[self.is_linear] = scatter[self.is_linear] = SMALL
        is_known = sizes[:, None] > 0
        x = np.where(is_known, sizes[:, None] * 10 ** scatter[..., None], 10 ** ladder[..., None])
        return np.where(self.ticks[:, None, None], FLOOR, signs[..., None] * x)

    # Steps for h = 0.

    def _needs_a_step(self, systems: Batch) -> bool:
        return not systems.h.all() and bool(systems.waves or systems.equations.rings)

    def _frozen(self, systems: Batch) -> Batch:
        """Without forcing, and with no time for its delays."""
        held = meshes.in_continuous_time(frozen(systems, self.t_end, 0.5))
        return replace(held, per_cell={k: x for k, x in held.per_cell.items() if k != DT})

    def _step_on(self, systems: Batch, ends: Ends) -> Floats:
        """The longest that suits all the bounded ends of each system."""
        is_bounded = ends.fate > Fate.ESCAPES
        ends.x[:, 0] = np.where(is_bounded.any(axis=0), ends.x[:, 0], 1)
        is_bounded[0] |= ~is_bounded.any(axis=0)
        lanes = systems.take(np.nonzero(is_bounded)[1])
        steps = np.full(is_bounded.shape, np.inf)
        steps[is_bounded] = longest_step(lanes, ends.x[:, is_bounded], self.t_end)
        return steps.min(axis=0)

    # From starts to ends.

    def _follow(
        self, systems: Batch, starts: Floats, step: Floats | None, known: Ends | None = None
    ) -> Ends:
        """The ends (..., end, system) of those `starts` that do not come to a `known` one."""
        if step is None:
            return self._thin_and_settle(systems, starts, known)
        least = meshes.shortest_affordable(systems, self.t_end, halvings=4)
        step = np.maximum(step, least)
        result = Ends.at(
            np.zeros((len(starts), min(starts.shape[1], _FOLLOWED), len(systems))), Fate.UNUSED
        )
        active = np.arange(len(systems))
        for _ in range(_RETRIES + 1):
            part = systems.take(active)
            stepped = meshes.first_steps(part, step[active], self.t_end)
            ends = self._thin_and_settle(stepped, starts[..., active], None)
            result.fate[:, active] = Fate.UNUSED
            for whole, own in zip(result, ends, strict=True):
                whole[..., : own.shape[-2], active] = own
            has_broken = (ends.fate == Fate.FAILED).any(axis=0) | ~ends.fate.any(axis=0)
            is_coarse = self._step_on(part, Ends._make(x.copy() for x in ends)) < step[active]
            step = step / _CAUTION
            active = active[(has_broken | is_coarse) & (step[active] >= least[active])]
            if not len(active):
                break
        return result

    def _thin_and_settle(self, systems: Batch, starts: Floats, known: Ends | None) -> Ends:
        if not systems.periodic:  # nothing is known of the time before t0: the first half stands in
            assert self.t_end is not None
            middle = (systems.shared[T0] + self.t_end) / 2
            systems = meshes.looped(systems, meshes.steps_until(systems, middle))
        if not systems.h.all():
            systems = replace(systems, equations=without_rounding(systems.equations))
        ends = Ends.at(starts.copy(), Fate.WANDERS)
        if starts.shape[1] > 1:
            ends = self._thinned(systems, starts, known)
        used = ends.fate > Fate.FAILED
        if used.any():
            lanes, clocks = systems.take(np.nonzero(used)[1]), tuple(np.flatnonzero(self.ticks))
            settled = settle(
                lanes, ends.x[:, used], self.is_given, bool(self.is_linear.all()), clocks
            )
            for whole, own in zip(ends, settled, strict=True):
                whole[..., used] = own
        return ends

    def _thinned(self, systems: Batch, starts: Floats, known: Ends | None) -> Ends:
        """Short runs, of which each drops the starts that break the step or have come together."""
        rows, with_shares = ~self.is_linear, self.shares_matter and not self.is_linear.any()
        before = None
        if known is not None:
            before = np.where(known.is_isolated, places(known.x[rows], with_shares), np.inf)
        ends = Ends.at(starts.copy(), Fate.WANDERS)
        used = np.full(starts.shape[1:], True)
        for steps in _THINNING:
            lanes = systems.take(np.nonzero(used)[1])
            x = hurried(
                lanes, ends.x[:, used], steps if systems.h.all() else 2 * steps, with_shares
            )
            ends.x[:, used] = np.where(self.ticks[:, None], FLOOR, x)
            if not systems.h.all():
                ends = ends._replace(x=_without_the_absurd(systems, ends.x))
            ends.fate[~np.isfinite(ends.x).all(axis=0)] = Fate.FAILED
            place, counts = places(ends.x[rows], with_shares), plausible(systems, ends)
            ends = picked(ends, most_different(place, counts, _FOLLOWED, SMALL / 8, before))
            used = ends.fate > Fate.FAILED
            used &= used.sum(axis=0) > (known is None)
            if not used.any() or not systems.h.all():  # adapting steps cost more than they save
                break
        return ends


def _without_the_absurd(systems: Batch, x: Floats) -> Floats:
    """A start that is far too large can make a model stiffer than any step can follow.

    One that is so much stiffer than the calmest is kept only if it is at an equilibrium already.
    """
    if len(x) > MOST_DIMENSIONS:
        return x
    lanes, flat = systems.tiled(x.shape[1]), x.reshape(len(x), -1)
    rate = fastest(jacobian(varied(as_map(lanes)), flat)[1]).reshape(x.shape[1:])
    calmest = np.where(rate > 0, rate, np.inf).min(axis=0)
    if len(stiff := np.flatnonzero(CLOSE * rate > calmest)):
        flat[:, stiff] = solved(lanes.take(stiff), flat[:, stiff], False, _FOLLOWED).x
    return flat.reshape(x.shape)


def _sizes(ends: Ends) -> Floats:
    """(row, system): the greatest on any bounded end; 0 if it is gone on all."""
    return np.where((ends.fate > Fate.ESCAPES) & (ends.peak > GONE), ends.peak, 0).max(axis=1)
