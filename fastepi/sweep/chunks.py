"""Cut a grid into blocks of about equal work. The cut does not depend on the machine, so that a
run can resume anywhere."""

import math
from collections.abc import Sequence

import numpy as np

from ..engine.driver import BLOCK, PACK

_TASKS = 256
_LEAST_WORK, _MOST_WORK = 2**25, 2**31  # cell-steps: from some 30 ms to some 2 s
_MOST_CELLS, _MOST_BYTES = 2**18, 2**25
_ENOUGH_CELLS = 2048  # to spread a task's fixed cost


def cut(
    shape: Sequence[int],
    order: Sequence[int],
    work: np.ndarray,
    cell_bytes: int,
    cells: int | None = None,
) -> tuple[tuple[int, ...], ...]:
    """The lengths of the blocks along each dimension.

    Only the dimensions in `order` are cut, the first ones first. `work` is the cost of a cell and
    broadcasts against `shape`. `cells` overrides the size of a block.
    """
    if cells is not None:
        return _even(shape, order, cells)
    total, heaviest = math.prod(shape), max(float(work.max()), 1)
    target = np.clip(work.mean() * total / _TASKS, _LEAST_WORK, _MOST_WORK)
    most = max(1, min(_MOST_CELLS, _MOST_BYTES // cell_bytes))
    enough = max(PACK, min(_ENOUGH_CELLS, total // 8, _MOST_WORK / heaviest))
    size = int(min(most, max(enough, target / heaviest)))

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
    edges = [0]
    while (start := edges[-1]) < len(cumulative):
        full = np.searchsorted(
            cumulative, target + (cumulative[start - 1] if start else 0), "right"
        )
        edges.append(min(max(int(full), start + 1), start + longest))
    return tuple(np.diff(edges).tolist())
