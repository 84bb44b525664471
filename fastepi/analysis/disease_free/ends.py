"""Tell the ends of the disease-free runs apart, and keep the few that differ most."""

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

_KEPT = 6  # ends


class Attractors(NamedTuple):
    """Where each disease-free system can settle.

    Ends without bound come first, and then by size.
    """

    x: Floats  # (row, end, system), at t0
    drifts: Bools  # the rows of x that have no bound, or that die out in shares that may matter
    fate: Ints  # (end, system)
    is_isolated: Bools  # (end, system)
    is_one: Bools  # whether all are one orbit, which repeats with the forcing


def picked(ends: Ends, chosen: Ints) -> Ends:
    """Return the ends that `chosen` (end, system) names. A place with -1 is marked unused."""
    flat = np.maximum(chosen, 0) * chosen.shape[1] + np.arange(chosen.shape[1])
    chosen_ends = Ends._make(
        x.reshape(*x.shape[:-2], ends.fate.size).take(flat, axis=-1) for x in ends
    )
    chosen_ends.fate[chosen < 0] = Fate.UNUSED
    return chosen_ends


def joined(*ends: Ends) -> Ends:
    """Return the ends of several searches, one after the other."""
    return Ends._make(np.concatenate(parts, axis=-2) for parts in zip(*ends, strict=True))


def plausible(systems: Batch, ends: Ends) -> Bools:
    """Say which ends count.

    One with a negative population counts only where there is no other. Nor does a cycle with a
    crash count beside a milder one, as in the family of Lotka and Volterra.
    """
    equations = systems.equations
    unsigned = np.delete(ends.x, equations.rows_of(equations.signed), axis=0)
    wanders = ends.fate == Fate.WANDERS
    is_wild = wanders & ends.has_crashed & (wanders & ~ends.has_crashed).any(axis=0)
    is_valid = (ends.fate > Fate.FAILED) & ~is_wild
    is_positive = is_valid & (unsigned > -GONE).all(axis=0)
    return np.where(is_positive.any(axis=0), is_positive, is_valid)


def places(x: Floats, with_shares: bool) -> Floats:
    """Return the logarithms in which distances between ends are taken.

    The shares of the states that grow or shrink for ever count for a little.
    """
    size = np.abs(x)
    logs = np.log(np.clip(size, GONE, HUGE))
    if with_shares:
        drifts = drifting(x, size < GONE)
        logs += np.where(drifts, SMALL * np.log(size / total(size * drifts)), 0)
    return np.copysign(logs - 2 * np.log(GONE), x)


def most_different(
    place: Floats, counts: Bools, most: int, tolerance: float, known: Floats | None = None
) -> Ints:
    """Return (end, system): up to `most` ends, each the farthest from all before it.

    It is -1 when none is left. `place` is (row, end, system), and so are the `known` places that
    come before them all.
    """
    distance = np.where(counts, np.inf, 0)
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


def _in_order(ends: Ends, counts: Bools, with_shares: bool) -> Ints:
    """Return (end, system): the ends that are kept, in the order of `Attractors`."""
    if len(counts) == 1:
        chosen = np.where(counts, 0, -1)
    else:
        chosen = most_different(places(ends.x, with_shares), counts, _KEPT, SETTLED)
        kept = picked(ends, chosen)
        size = np.abs(kept.x).max(axis=0, initial=0)
        rank = np.select([kept.fate == Fate.UNUSED, kept.fate <= Fate.ESCAPES], [np.inf, -1], size)
        chosen = np.take_along_axis(chosen, rank.argsort(axis=0, kind="stable"), axis=0)
    return np.pad(chosen, ((0, _KEPT - len(chosen)), (0, 0)), constant_values=-1)


def as_attractors(systems: Batch, model: Code, ends: Ends) -> Attractors:
    """Return the few most different ends, and whether they are all one orbit."""
    counts = plausible(systems, ends)
    living = np.where(ends.peak < GONE, 0, ends.x)
    lowest = np.where(counts, living, np.inf).min(axis=1)
    highest = np.where(counts, living, -np.inf).max(axis=1)
    spread = relative_change(lowest, highest).max(axis=0, initial=0)
    error = np.maximum(spread, np.where(counts, ends.error, 0).max(axis=0))
    repeats = ends.fate >= (Fate.REPEATS if systems.waves else Fate.STILL)
    is_one = np.asarray((spread <= CLOSE) & (repeats & counts).any(axis=0))

    best = np.where(counts, ends.fate, Fate.UNUSED).max(axis=0)
    ends.fate[:] = np.where(is_one & counts, best, ends.fate)  # a straggler on it is on it too
    first = picked(ends, counts.argmax(axis=0)[None])
    ends.x[:] = np.where(is_one & (first.peak > GONE), first.x, ends.x)
    kept = picked(ends, _in_order(ends, counts, is_singular(model, model.uninfected)))

    # Where rounding leaves the one orbit unsure, another end is off by as much. The error of the
    # rate will then show it. The rows move unequally, so that shares move too.
    displaced = picked(kept, np.where(is_one & (error > SETTLED), 0, -1)[None])
    displaced.x[:] *= 1 + error * (1 + np.arange(len(ends.x)) % 2)[:, None, None]
    kept = joined(kept, displaced)
    drifts = _drifting(systems.equations, model, kept)
    x = np.where((kept.peak < GONE) & ~drifts, 0, kept.x)
    return Attractors(x, drifts, kept.fate, kept.is_isolated, is_one)


def _drifting(free: Equations, model: Code, ends: Ends) -> Bools:
    """Say which rows grow or shrink for ever.

    A dying state is simply 0, unless the model's code can tell how it vanishes.
    """
    is_gone = ends.peak < GONE
    drifts = drifting(ends.x, is_gone) & (ends.fate > Fate.FAILED)
    if (dying := drifts.any(axis=0) & (ends.fate != Fate.ESCAPES)).any():
        by_state = np.array([is_gone[:, dying][free.mask([x])].any(axis=0) for x in free.states])
        first, pattern = unique_rows(list(by_state))
        gone = (tuple(compress(free.states, by_state[:, k])) for k in first)
        drifts[:, dying] &= np.array([is_singular(model, names) for names in gone])[pattern]
    return drifts
