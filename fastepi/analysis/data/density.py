"""Score the states of many runs with a user's density, which is written for one observation.

A *source* is one `Observed`, and its *times* are those at which it has a value. An *argument* is an
array (..., cell, time) or (..., cell, particle), whose first axes are those of a state or a
parameter that is an array.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..._types import Floats
from ...batch.batch import Batch
from ..tolerances import ROUNDING
from ..vectors import total

SEEN = "@seen"  # the argument that has the observed values


class Source(NamedTuple):
    """One set of observations, as a chunk needs it."""

    density: Callable[..., ArrayLike]
    times: Floats
    begins: Floats  # for each of the times, when its interval begins
    values: Floats  # (time, column)
    takes: tuple[str, ...]  # the model's states and parameters that the density is given
    increases: tuple[str, ...]  # the counters among them that it gets for each interval
    keys: Mapping[str, np.ndarray]  # of its own parameters' numbers, and under SEEN of its columns

    def given(self, batch: Batch) -> dict[str, Floats]:
        """Return the arguments (..., cell, time) that are no states."""
        shape = len(batch), len(self.times)
        found = {
            name: np.array([batch.each(key) for key in keys.flat]).reshape(*keys.shape, -1, 1)
            for name, keys in self.keys.items()
        }
        found[SEEN] = self.values.T[found[SEEN][..., 0].astype(np.int64)]
        others = (name for name in self.takes if name not in batch.equations.states)
        found |= {name: _parameter(batch, name, self.times) for name in others}
        return {name: np.broadcast_to(x, (*x.shape[:-2], *shape)) for name, x in found.items()}

    def scores(self, arguments: Mapping[str, Floats]) -> Floats:
        """Return the log of the density for each place along the arguments' last two axes.

        All go to it in one call if that gives what single calls do, and else one at a time.
        """
        shape = arguments[SEEN].shape[-2:]
        flat = {name: x.reshape(*x.shape[:-2], -1) for name, x in arguments.items()}
        count = shape[0] * shape[1]

        def one(k: int) -> Floats:
            return self._score({name: x[..., k][()] for name, x in flat.items()}, ())

        with suppress(Exception):  # a mistake shows again below, for one observation
            found = self._score(
                {n: x.view(_Many) if x.ndim > 1 else x for n, x in flat.items()}, (count,)
            )
            tried = np.flatnonzero(np.isfinite(found) | ~np.isfinite(found).any())[[0, -1]]
            if np.allclose(
                found[tried], [one(k) for k in tried], ROUNDING, ROUNDING, equal_nan=True
            ):
                return found.reshape(shape)
        return np.reshape([one(k) for k in range(count)], shape)

    def _score(self, arguments: dict[str, Any], many: tuple[int, ...]) -> Floats:
        """Return the density's sum over the groups that were seen, in the shape `many`."""
        seen = np.asarray(arguments.pop(SEEN))
        found = np.asarray(self.density(seen[()], **arguments), dtype=float)
        if found.shape not in (seen.shape, many):
            raise ValueError(
                f"log_density returns the shape {found.shape} for an observation of the shape "
                f"{seen.shape}; sum the state, as in I.sum(), or give the data a column for each "
                "group"
            )
        is_missing = np.isnan(seen).reshape(-1, *many)
        is_missing = is_missing if found.shape == seen.shape else is_missing.all(axis=0)
        return total(np.where(is_missing, 0, found.reshape(-1, *many)))


class _Many(np.ndarray):
    """An array for each of many observations along the last axis, which its sums leave alone."""

    def sum(self, axis: int | None = None, **options: Any) -> Any:  # type: ignore[override]
        own = range(self.ndim - 1)
        return super().sum(tuple(own) if axis is None else own[axis], **options)


def _parameter(batch: Batch, name: str, times: Floats) -> Floats:
    """Return a parameter of the model, or the time `t`, as (..., cell or 1, time or 1)."""
    equations, cells = batch.equations, np.arange(len(batch))
    if name in equations.elementwise:
        elements = [batch.value(term, cells, times) for term in equations.elementwise[name]]
        return np.reshape(elements, (*equations.shape(name), *elements[0].shape))
    factor = batch.value(name, cells, times) if name in batch.terms else np.ones((1, 1))
    if name in equations.choosers:
        which = batch.value(equations.choosers[name], cells, times).astype(np.int64) - 1
        return np.moveaxis(equations.constants[name], 0, -1)[..., which] * factor
    if name in equations.constants:
        return equations.constants[name][..., None, None] * factor
    return factor if name in batch.terms else times[None]
