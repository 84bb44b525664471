"""Cut a grid into blocks of about equal work."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.driver import PACK
from ..engine.ring import BLOCK

_TASKS = 256
# In cell-steps, of about 1 ns each. However small, a task costs 3 ms, or 10 with thresholds.
_LEAST_WORK, _AMPLE_WORK, _MOST_WORK = 2**23, 2**29, 2**31
_MOST_CELLS, _MOST_BYTES = 2**18, 2**25
_ENOUGH_CELLS = 4096  # to fill vectors even after most cells have leapt ahead


def cut(
    shape: Sequence[int],
    order: Sequence[int],
    work: np.ndarray,
    cell_bytes: int,
    workers: int,
    cells: int | None = None,
) -> tuple[tuple[int, ...], ...]:
    """The lengths of the blocks along each dimension.

    Only the dimensions in `order` are cut, the first ones first. `work` is the cost of a cell and
    broadcasts against `shape`. `cells` overrides the size of a block.
    """
    if cells is not None:
        return _even(shape, order, cells)
    total, heaviest = math.prod(shape), max(float(work.max()), 1)
    whole = float(work.mean()) * total
    tasks = max(min(whole / _AMPLE_WORK, _TASKS), whole / _MOST_WORK, workers)
    target = max(whole / (workers * math.ceil(tasks / workers)), _LEAST_WORK)
    most = max(1, min(_MOST_CELLS, _MOST_BYTES // cell_bytes))
    enough = max(PACK, min(_ENOUGH_CELLS, total // workers, _MOST_WORK / heaviest))
    size = math.ceil(min(most, max(enough, target / heaviest)))

    uneven = [k for k in order if work.ndim and work.shape[k] > 1]
    if not uneven:
        return _even(shape, order, size)
    along = uneven[0]  # cost goes as 1/h, so along h a block ends when it is full
    slab = [1 if k == along else n for k, n in enumerate(shape)]
    lengths = list(_even(slab, order, size))
    across = math.prod(own[0] for own in lengths)
    cost = work.max(axis=tuple(k for k in range(work.ndim) if k != along)) * max(across, PACK)
    lengths[along] = _filled(np.cumsum(cost), target, max(1, most // across))
    return tuple(lengths)


def _even(shape: Sequence[int], order: Sequence[int], cells: int) -> tuple[tuple[int, ...], ...]:
    lengths = list(shape)
    for k in order:
        others = math.prod(lengths) // lengths[k]
        if (room := max(1, cells // others)) < shape[k]:
            equal = -(-shape[k] // -(-shape[k] // room))
            lengths[k] = min(room, -(-equal // BLOCK) * BLOCK) if equal > BLOCK else equal
    pairs = zip(shape, lengths, strict=True)
    return tuple((size,) * (n // size) + (n % size,) * (n % size > 0) for n, size in pairs)


def _filled(cumulative: np.ndarray, target: float, longest: int) -> tuple[int, ...]:
    """Each block ends where the work so far is nearest a multiple of `target`."""
    middles = (cumulative + np.append(0, cumulative[:-1])) / 2
    runs = np.unique(middles // target, return_counts=True)[1].tolist()
    return tuple(size for n in runs for size in _even([n], [0], longest)[0])
