"""Of several disease-free attractors, the starts of a map's own runs can choose one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..._types import Ints, Reals
from ...batch.batch import Batch
from ...batch.keys import start_key
from ...batch.plan import Plan
from ...results import Doubt
from ..disease_free.sharing import Search, free_key
from ..tolerances import AGREE, CLOSE
from ..vectors import apart, put, relative_change
from .growth import Growth
from .step_doubts import checked_growth

PLACE = "@own_start"  # the key of a cell's place in the grid of the uninfected starts
_MOST_LANES = 2**16  # pairs of a cell and a start that are tried at once


@dataclass(frozen=True, eq=False)
class OwnStarts:
    """The uninfected starts of a whole call. A chunk has only some, and must answer for all."""

    starts: dict[str, Reals]  # by element, over the grid
    shape: tuple[int, ...]  # that they span
    own_shape: tuple[int, ...]  # the part of it along which the model stays the same

    @staticmethod
    def of(plan: Plan) -> "OwnStarts":
        """Collect the starts of the uninfected states from the plan of a whole call."""
        equations = plan.equations
        uninfected = [
            x for x in equations.states if x not in (*equations.infected, *equations.passive)
        ]
        elements = [equations.elements[row] for row in equations.rows_of(uninfected)]
        keys = [start_key(element) for element in elements]
        shape = plan.shape(keys) or (1,) * len(plan.shape())
        of_model = plan.shape(plan.model_keys) or (1,) * len(shape)
        own_shape = tuple(n if m == 1 else 1 for n, m in zip(shape, of_model, strict=True))
        starts = {element: plan.numbers[key] for element, key in zip(elements, keys, strict=True)}
        return OwnStarts(starts, shape, own_shape)

    def places(self) -> Reals:
        """Return the flat index of each model's first start, over the dimensions they share."""
        shared = tuple(n // m for n, m in zip(self.shape, self.own_shape, strict=True))
        if math.prod(shared) == 1:
            return 0.0
        return np.ravel_multi_index(tuple(np.indices(shared)), self.shape).astype(float)

    def choose(self, batch: Batch, search: Search, found: Growth) -> None:
        """Fill in the cells of `found` with several attractors, if all starts give one rate."""
        several = np.flatnonzero(found.doubt & Doubt.SEVERAL_ATTRACTORS.value)
        if len(several):
            given = replace(search, given_start=True)
            chosen = self._agreed(
                batch.take(several), batch.each(PLACE)[several].astype(np.int64), given
            )
            has_rate = ~np.isnan(chosen.rate)
            chosen.attracts[:] = False
            put(found, several[has_rate], [x[..., has_rate] for x in chosen])

    def _agreed(self, batch: Batch, places: Ints, search: Search) -> Growth:
        """Return the growth rate where all of a cell's starts give the same one, and else NaN.

        Ever more starts are tried at once, in the cells that have not yet disagreed.
        """
        first = self._growth(batch, places, np.arange(1), search)
        result = Growth._make(x.copy() for x in first)
        done = 1
        while done < math.prod(self.own_shape) and not np.isnan(result.rate).all():
            active = np.flatnonzero(~np.isnan(result.rate))
            count = min(done, max(1, _MOST_LANES // len(active)), math.prod(self.own_shape) - done)
            more = self._growth(batch.take(active), places[active], done + np.arange(count), search)
            more = Growth._make(x.reshape(*x.shape[:-1], count, -1) for x in more)
            distance = apart(first.rate[active], more.rate)
            agrees = (distance <= AGREE * (first.error[active] + more.error)).all(axis=0)
            result.rate[active[~agrees]] = np.nan
            error = (more.error + distance).max(axis=0)
            result.error[active] = np.maximum(result.error[active], error)
            change = relative_change(first.orbit[:, None, active], more.orbit)
            result.orbit[:, active[~(change <= CLOSE).all(axis=(0, 1))]] = np.nan
            done += count
        return result

    def _growth(self, batch: Batch, places: Ints, which: Ints, search: Search) -> Growth:
        """Return the growth from each of the starts `which`, in turn along the cells."""
        if self.shape:
            which = np.ravel_multi_index(np.unravel_index(which, self.own_shape), self.shape)
        index = (which[:, None] + places).ravel()
        numbers = {
            free_key(element): np.broadcast_to(x, self.shape).flat[index]
            for element, x in self.starts.items()
        }
        tiled = batch.tiled(len(which))
        return checked_growth(replace(tiled, per_cell={**tiled.per_cell, **numbers}), search)
