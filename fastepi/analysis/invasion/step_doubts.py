"""Where a step of h > 0 misleads: it is unstable, or it skips a part of the forcing.

A *cell* is one setting of the model's numbers. Its *doubt* is a set of bits of `Doubt`, which say
why its growth rate is missing or may mislead. `end` is the number of one of its disease-free
attractors, and a `Fate` above ESCAPES means that this exists and is bounded. A *mode* is an
eigenvalue of the Jacobian of the differential equations.
"""

import numpy as np

from ..._types import Bools, Floats, Reals
from ...batch.batch import Batch
from ...batch.keys import DT
from ...results import Doubt
from ..disease_free.settling import Fate
from ..disease_free.sharing import Search
from ..forcing.frozen import extremes
from ..forcing.intervals import in_continuous_time
from ..forcing.missed import skips_forcing
from ..forcing.sampling import is_smooth
from ..tangents import as_map, jacobian, varied
from ..tolerances import ROUGH
from ..vectors import eigenvalues
from .carriers import check_carriers
from .growth import Growth, growth
from .situation import DiseaseFreeCells, at_disease_free_states

# What a step multiplies a mode by, as a polynomial in its rate times h, the highest power first.
_GROWTH_FACTOR = {"euler": [1.0, 1.0], "rk4": [1 / 24, 1 / 6, 1 / 2, 1.0, 1.0]}
# The keys under which the cells carry, into `_is_unstable`, their real step, the factor on
# transmission, and whether their attractors have different rates.
_STEP, _FACTOR, _HAS_SEVERAL = "@own_step", "@own_factor", "@has_several"


def checked_growth(batch: Batch, search: Search) -> Growth:
    """Return the `growth`, after checking `infected`, and with the doubts about its steps."""
    check_carriers(batch, search)
    found = growth(batch, search)
    add_doubts_of_steps(batch, search, found)
    return found


def add_doubts_of_steps(batch: Batch, search: Search, found: Growth, factor: Reals = 1.0) -> None:
    """Flag in `found.doubt` the cells whose step is unstable, or skips a part of the forcing.

    Stability is judged with transmission multiplied by `factor`.
    """
    if batch.scheme != "map" and batch.h.any() and not batch.equations.random:
        numbers = {
            _STEP: batch.each(DT),
            _FACTOR: np.broadcast_to(factor, len(batch)),
            _HAS_SEVERAL: found.doubt & Doubt.SEVERAL_ATTRACTORS.value,
        }
        discrete = np.flatnonzero(batch.h[batch.group] > 0)
        cells = batch.with_numbers(numbers).take(discrete)
        # On the orbits of the equations, since an unstable scheme can make up orbits of its own.
        # But a delay that is given in steps has no meaning at h = 0.
        if all(line.in_time for line in batch.equations.lines):
            cells = in_continuous_time(cells)
        unstable = at_disease_free_states(
            cells, search, lambda some: _is_unstable(some, batch.scheme)
        )
        found.doubt[discrete[unstable]] |= Doubt.UNSTABLE_STEP.value
    if not is_smooth(batch):
        found.doubt[skips_forcing(batch, search.t_end)] |= Doubt.SKIPPED_FORCING.value


def _is_unstable(free: DiseaseFreeCells, scheme: str) -> Bools:
    """Say for each cell whether a step of `scheme` amplifies a mode that the equations damp.

    Every bounded attractor is tried, or only the first if all are one orbit. A cell whose
    attractors have different rates is not judged, since most of those attractors are of no interest
    to anyone.
    """
    batch, attractors = free.batch, free.attractors
    is_one = attractors.is_one[free.system]
    is_unstable = np.full(len(batch), False)
    for end, fate in enumerate(attractors.fate[:, free.system]):
        is_judged = np.where(is_one, end == 0, batch.each(_HAS_SEVERAL) == 0)
        if len(todo := np.flatnonzero((fate > Fate.ESCAPES) & is_judged)):
            cells = free.take(todo)
            for modes in _modes(cells, end):
                z = modes * cells.batch.each(_STEP)[:, None]
                factor, margin = np.abs(np.polyval(_GROWTH_FACTOR[scheme], z)), ROUGH * np.abs(z)
                is_unstable[todo] |= ((z.real < -margin) & (factor > 1 + margin)).any(axis=1)
    return is_unstable


def _modes(free: DiseaseFreeCells, end: int) -> list[np.ndarray]:
    """Return the eigenvalues of the equations' Jacobian on attractor `end`, as (cell, mode) arrays.

    There is one for the infected block and one for the uninfected, at each extreme of the forcing.
    """
    batch, t_end = free.batch, free.search.t_end
    modes = [eigenvalues(x) for x in free.infection_matrices(end, batch.each(_FACTOR))]
    used, which = np.unique(free.system, return_inverse=True)
    x: Floats = free.attractors.x[:, end, used]
    for systems in extremes(free.systems.take(used), t_end) if len(x) else ():
        modes.append(eigenvalues(jacobian(varied(as_map(systems)), x)[1])[which])
    return modes
