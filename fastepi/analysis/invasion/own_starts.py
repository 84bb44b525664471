"""Let the initial states of a `threshold_map` choose among several disease-free attractors.

A *start* is the uninfected part of an initial state, and may be swept. A *cell* here is one setting
of the model's own numbers, and its *own starts* are all those that the sweep pairs with it. If they
all give one growth rate, the cell gets that rate.

The starts are indexed as a flattened array of `OwnStarts.shape`. A cell's *place* is the index of
its first own start. Adding the index of a position within `own_shape` gives each of the others.
"""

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
    """The starts of a whole call. A chunk of the grid has only some, but its answer needs all."""

    starts: dict[str, Reals]  # for each uninfected element, its values over the grid
    shape: tuple[int, ...]  # of the grid, with 1 for a dimension along which no start varies
    own_shape: tuple[int, ...]  # the same, with 1 also where the model's own numbers vary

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
        """Return each cell's place, as floats that broadcast against the grid.

        It varies along the dimensions in which both the starts and the model vary. If there are
        none, it is a plain 0.
        """
        shared = tuple(n // m for n, m in zip(self.shape, self.own_shape, strict=True))
        if math.prod(shared) == 1:
            return 0.0
        return np.ravel_multi_index(tuple(np.indices(shared)), self.shape).astype(float)

    def choose(self, batch: Batch, search: Search, found: Growth) -> None:
        """Write a rate into `found` for each cell with several attractors, if its starts agree."""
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
        """Return the growth rate where all of a cell's own starts give the same one, and else NaN.

        `places` has each cell's place. The orbit is NaN unless the starts agree on that too. Ever
        more starts are tried at once, in the cells that have not yet disagreed.
        """
        first = self._growth(batch, places, np.arange(1), search)
        result = Growth._make(x.copy() for x in first)
        done = 1
        while done < math.prod(self.own_shape) and not np.isnan(result.rate).all():
            active = np.flatnonzero(~np.isnan(result.rate))
            count = min(done, max(1, _MOST_LANES // len(active)), math.prod(self.own_shape) - done)
            more = self._growth(batch.take(active), places[active], done + np.arange(count), search)
            more = Growth._make(x.reshape(*x.shape[:-1], count, -1) for x in more)  # (start, cell)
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
        """Return the growth of every cell from each of its own starts whose numbers are `which`.

        `places` has each cell's place. The result's last axis has all the cells for the first of
        those starts, then all for the second, and so on.
        """
        if self.shape:
            which = np.ravel_multi_index(np.unravel_index(which, self.own_shape), self.shape)
        index = (which[:, None] + places).ravel()
        numbers = {
            free_key(element): np.broadcast_to(x, self.shape).flat[index]
            for element, x in self.starts.items()
        }
        tiled = batch.tiled(len(which))
        return checked_growth(replace(tiled, per_cell={**tiled.per_cell, **numbers}), search)
