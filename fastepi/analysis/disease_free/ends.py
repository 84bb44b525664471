"""Tell the ends of the disease-free runs apart, and keep the few that differ most.

A *system* is the model without its infection, at one setting of its numbers. An *end* is where a
run of it leads from one start, and its `Fate` says what kind of end that is. The fates are ordered:
UNUSED (an empty slot), FAILED, OVERFLOWS, ESCAPES (without bound), WANDERS, REPEATS, STILL.

In `Ends`, the state `x` and its greatest size on the orbit, `peak`, are (row, end, system), with a
row for each element of the state. The other fields are (end, system). A row below GONE has died
out, and one above HUGE has no bound. Such a row *drifts*: it shrinks or grows for ever, and only
its *share* of the total of the drifting rows means anything.
"""

from itertools import compress
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch, unique_rows
from ...systems.code import Code
from ...systems.equations import Equations
from ...systems.structure import is_singular
from ..newton import drifting
from ..tolerances import CLOSE, GONE, HUGE, SETTLED, SMALL
from ..vectors import relative_change, total
from .settling import Ends, Fate

_KEPT = 6  # the most ends that are kept for each system


class Attractors(NamedTuple):
    """Where each disease-free system can settle.

    Ends without bound come first, and then the others from the smallest up. The last slot is for a
    slightly displaced copy of the first end: see `as_attractors`.
    """

    x: Floats  # (row, end, system), at t0
    drifts: Bools  # like x: whether the row has no bound, or dies out in shares that may matter
    fate: Ints  # (end, system)
    is_isolated: Bools  # (end, system): whether all nearby starts come to this end
    is_one: Bools  # (system,): whether all its ends are one orbit, which repeats with the forcing


def picked(ends: Ends, chosen: Ints) -> Ends:
    """Return a copy of the ends whose numbers `chosen` (end, system) lists for each system.

    Where `chosen` is -1, the result has the fate UNUSED.
    """
    flat = np.maximum(chosen, 0) * chosen.shape[1] + np.arange(chosen.shape[1])
    chosen_ends = Ends._make(
        x.reshape(*x.shape[:-2], ends.fate.size).take(flat, axis=-1) for x in ends
    )
    chosen_ends.fate[chosen < 0] = Fate.UNUSED
    return chosen_ends


def joined(*ends: Ends) -> Ends:
    """Return the ends of several searches of the same systems, joined along the axis of ends."""
    return Ends._make(np.concatenate(parts, axis=-2) for parts in zip(*ends, strict=True))


def plausible(systems: Batch, ends: Ends) -> Bools:
    """Return (end, system): whether an end is worth keeping as an attractor.

    An unused or failed end is not. One with a negative population is kept only if the system has no
    other. A cycle in which a state crashes to almost nothing is dropped if the system has a milder
    cycle too, as in the family of Lotka and Volterra.
    """
    equations = systems.equations
    unsigned = np.delete(ends.x, equations.rows_of(equations.signed), axis=0)
    wanders = ends.fate == Fate.WANDERS
    is_wild = wanders & ends.has_crashed & (wanders & ~ends.has_crashed).any(axis=0)
    is_valid = (ends.fate > Fate.FAILED) & ~is_wild
    is_positive = is_valid & (unsigned > -GONE).all(axis=0)
    return np.where(is_positive.any(axis=0), is_positive, is_valid)


def places(x: Floats, with_shares: bool) -> Floats:
    """Return coordinates for the states `x` (row, ...), in which to measure how far ends differ.

    Each is the log of the row's size, clipped to between GONE and HUGE, shifted to be positive, and
    given the sign of `x`. The clipping makes all drifting rows look alike, so `with_shares` adds a
    small multiple of the log of their shares.
    """
    size = np.abs(x)
    logs = np.log(np.clip(size, GONE, HUGE))
    if with_shares:
        drifts = drifting(x, size < GONE)
        logs += np.where(drifts, SMALL * np.log(size / total(size * drifts)), 0)
    return np.copysign(logs - 2 * np.log(GONE), x)


def most_different(
    place: Floats, is_candidate: Bools, most: int, tolerance: float, known: Floats | None = None
) -> Ints:
    """Return (end, system): the numbers of up to `most` ends, each farthest from those before it.

    `place` (row, end, system) has the coordinates of the ends, from `places`, and `is_candidate`
    (end, system) says which may be chosen. `known` has the coordinates of ends that count as chosen
    already. The number is -1 once no candidate is further than `tolerance` from all that are
    chosen.
    """
    distance = np.where(is_candidate, np.inf, 0)
    systems = np.arange(place.shape[-1])
    for other in () if known is None else known.swapaxes(0, 1):
        distance = np.fmin(distance, total(np.abs(place - other[:, None])))
    chosen: list[Ints] = []
    for _ in range(most):
        farthest = distance.argmax(axis=0)
        is_new = distance[farthest, systems] > tolerance
        if chosen and not is_new.any():
            break
        chosen.append(np.where(is_new, farthest, -1))
        apart = total(np.log1p(np.abs(place - place[:, None, farthest, systems])))
        distance = np.fmin(distance, apart)
    return np.array(chosen)


def _in_order(ends: Ends, is_plausible: Bools, with_shares: bool) -> Ints:
    """Return (end, system): the numbers of the ends to keep, padded with -1 to `_KEPT` of them.

    They are the plausible ends that differ most. Those without bound come first, and then the
    others from the smallest up. `with_shares` is as in `places`.
    """
    if len(is_plausible) == 1:  # each system has only one end
        chosen = np.where(is_plausible, 0, -1)
    else:
        chosen = most_different(places(ends.x, with_shares), is_plausible, _KEPT, SETTLED)
        kept = picked(ends, chosen)
        size = np.abs(kept.x).max(axis=0, initial=0)
        rank = np.select([kept.fate == Fate.UNUSED, kept.fate <= Fate.ESCAPES], [np.inf, -1], size)
        chosen = np.take_along_axis(chosen, rank.argsort(axis=0, kind="stable"), axis=0)
    return np.pad(chosen, ((0, _KEPT - len(chosen)), (0, 0)), constant_values=-1)


def as_attractors(systems: Batch, model: Code, ends: Ends) -> Attractors:
    """Return each system's few most different ends, and whether they are all one orbit.

    Where they are, `ends` is changed in place, so that they all have the same state and fate.
    `model` is the code of the whole model, with its infection.
    """
    is_plausible = plausible(systems, ends)
    living = np.where(ends.peak < GONE, 0, ends.x)
    lowest = np.where(is_plausible, living, np.inf).min(axis=1)
    highest = np.where(is_plausible, living, -np.inf).max(axis=1)
    spread = relative_change(lowest, highest).max(axis=0, initial=0)
    error = np.maximum(spread, np.where(is_plausible, ends.error, 0).max(axis=0))
    repeats = ends.fate >= (Fate.REPEATS if systems.waves else Fate.STILL)
    is_one = np.asarray((spread <= CLOSE) & (repeats & is_plausible).any(axis=0))

    # A run that has reached the one orbit, but had not yet settled, gets that orbit's fate too.
    best = np.where(is_plausible, ends.fate, Fate.UNUSED).max(axis=0)
    ends.fate[:] = np.where(is_one & is_plausible, best, ends.fate)
    first = picked(ends, is_plausible.argmax(axis=0)[None])
    ends.x[:] = np.where(is_one & (first.peak > GONE), first.x, ends.x)
    kept = picked(ends, _in_order(ends, is_plausible, is_singular(model, model.uninfected)))

    # Where rounding leaves the one orbit unsure, add a copy of it that is off by that error, so
    # that the error of the growth rate will show it. The rows move by once and twice the error in
    # turn, so that their proportions change too.
    displaced = picked(kept, np.where(is_one & (error > SETTLED), 0, -1)[None])
    displaced.x[:] *= 1 + error * (1 + np.arange(len(ends.x)) % 2)[:, None, None]
    kept = joined(kept, displaced)
    drifts = _drifting(systems.equations, model, kept)
    x = np.where((kept.peak < GONE) & ~drifts, 0, kept.x)
    return Attractors(x, drifts, kept.fate, kept.is_isolated, is_one)


def _drifting(free: Equations, model: Code, ends: Ends) -> Bools:
    """Return (row, end, system): whether a row grows or shrinks for ever.

    A dying row is included only if the whole `model` depends on how it vanishes, as S / N does. Any
    other is simply 0. `free` are the disease-free equations.
    """
    is_gone = ends.peak < GONE
    drifts = drifting(ends.x, is_gone) & (ends.fate > Fate.FAILED)
    if (dying := drifts.any(axis=0) & (ends.fate != Fate.ESCAPES)).any():
        # `by_state` is (state, dying end). The model is asked once for each set of gone states.
        by_state = np.array([is_gone[:, dying][free.mask([x])].any(axis=0) for x in free.states])
        first, pattern = unique_rows(list(by_state))
        gone = (tuple(compress(free.states, by_state[:, k])) for k in first)
        drifts[:, dying] &= np.array([is_singular(model, names) for names in gone])[pattern]
    return drifts
