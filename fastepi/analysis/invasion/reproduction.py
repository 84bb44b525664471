"""R0: by how much transmission must be divided in the linearised subsystem for zero growth.

The disease-free orbit stays as it is. That makes R0 the spectral radius of the next-generation
matrix (van den Driessche and Watmough 2002) or operator (Wang and Zhao 2008).

A *cell* is one setting of the model's numbers, and the arrays here have a value for each. A *doubt*
is a set of bits of `Doubt`, which say why an answer is missing or may mislead.
"""

from collections import namedtuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...results import Doubt
from ...systems import derived
from ..disease_free.settling import Fate
from ..disease_free.sharing import Search
from ..roots import close_in
from ..tolerances import ROUGH, SETTLED, SMALL
from .carriers import check_carriers
from .growth import Growth, on_all_attractors
from .situation import DiseaseFreeCells, at_disease_free_states, with_all_states
from .step_doubts import add_doubts_of_steps

_REACH = 1, 2, *range(4, 33, 4)  # a bracket for abs(log R0) is sought out to each of these in turn
_JUMP = 0.1  # a rate that misses 0 by this share of its size has only jumped across

# R0 beside the fields of a Growth, since `Batch.split` can join only a flat named tuple.
_Found = namedtuple("_Found", ["R0", *Growth._fields])  # type: ignore[misc]


def reproduction(batch: Batch, search: Search, must_attract: bool = False) -> tuple[Floats, Growth]:
    """Return R0, and the growth at the given transmission, with the doubts that bear on R0.

    With `must_attract`, R0 is NaN unless all the starts come to one disease-free orbit.
    """
    if batch.equations.random:
        return np.full(len(batch), np.nan), Growth.declined(batch, Doubt.RANDOM)
    check_carriers(batch, search)
    R0, *rest = at_disease_free_states(batch, search, lambda cells: _solved(cells, must_attract))
    own = Growth(*rest)
    add_doubts_of_steps(batch, search, own)
    if batch.scheme != "map":  # the step must be stable where R0 is read off, too
        add_doubts_of_steps(batch, search, own, np.where(R0 > 0, 1 / R0, 1))
    return R0, own._replace(orbit=with_all_states(batch, search, own.orbit))


def _solved(free: DiseaseFreeCells, must_attract: bool) -> tuple[np.ndarray, ...]:
    """Return each cell's R0, followed by the fields of its `Growth` at the given transmission.

    R0 is 1 over the factor on transmission that gives zero growth. It is 0 if no factor makes the
    infection grow. Where it is NaN, the `Growth` has the reason among its doubts. With
    `must_attract`, it is sought only where all the starts come to one disease-free orbit.
    """
    given = on_all_attractors(free)
    count = len(given.rate)
    doubts_met = np.zeros_like(given.doubt)

    def rate(factor: Floats, index: Ints) -> Floats:
        """Return the growth rate of the cells `index`, with transmission times `factor`.

        Where there is none, the reason is added to `doubts_met`. The rate is nearly linear in
        `factor`, so its root is soon found.
        """
        found = on_all_attractors(free.take(index), factor)
        doubts_met[index] |= found.doubt * np.isnan(found.rate)
        return found.rate

    # Bracket the root: raise the factor (side 1) where the infection declines, and else lower it.
    # `near` is the last factor before the rate changes its sign, and `far` the first after.
    side = np.where(given.rate < 0, 1.0, -1.0)
    near, far = np.ones(count), np.full(count, np.nan)
    is_sought = ~np.isnan(given.rate) & (given.attracts | (not must_attract))
    has_ended = given.rate == -np.inf  # as when a pulse cures all, which no factor can change
    active = np.flatnonzero(is_sought & ~has_ended)
    for reach in _REACH:
        if len(active):
            trial = np.exp(side[active] * reach)
            beyond = side[active] * rate(trial, active)
            far[active[beyond > 0]] = trial[beyond > 0]
            near[active[beyond <= 0]] = trial[beyond <= 0]
            active = active[beyond <= 0]
    factor, left_over = close_in(rate, np.minimum(near, far), np.maximum(near, far))
    R0 = 1 / np.where(left_over <= _JUMP, factor, np.nan)
    R0[active[side[active] > 0]] = 0  # no amount of transmission makes it grow
    R0[is_sought & has_ended] = 0

    if free.batch.equations.custom and len(cells := np.flatnonzero(is_sought)):
        loses = cells[_scales_a_loss(free.take(cells), R0[cells])]
        R0[loses], doubts_met[loses] = np.nan, Doubt.TRANSMISSION_IS_LOSS
    doubts_met[is_sought & (doubts_met == 0)] = Doubt.NO_R0
    given.doubt[:] |= doubts_met * np.isnan(R0)
    return _Found._make([R0, *given])


def _scales_a_loss(free: DiseaseFreeCells, R0: Floats) -> Bools:
    """Say for each cell whether the parameters named as transmission also remove infection.

    They do if a little more of them lowers an entry of the infection subsystem's matrix. That is
    tried at the given transmission and at that divided by `R0`, on the first attractor if it is
    bounded.
    """
    is_exact = derived.linearised(free.batch.equations, free.batch.scheme).is_exact
    loses = np.full(len(R0), False)
    for factor in np.ones(len(R0)), np.where(R0 > 0, 1 / R0, 1):
        as_it_is = free.infection_matrices(end=0, factor=factor)
        with_more = free.infection_matrices(end=0, factor=factor * (1 + SMALL))
        for before, after in zip(as_it_is, with_more, strict=True):
            rounding = (SETTLED if is_exact else ROUGH) * np.abs(before)
            loses |= (after < before - rounding).any(axis=(1, 2))
    return loses & (free.attractors.fate[0, free.system] > Fate.ESCAPES)
