"""Cut a grid into chunks of about equal work.

Work is counted in steps of one cell, which take about 1 ns each.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from .._types import Floats
from ..engine.kernel import BLOCK, PACK
from ..memory import ROOM_ON_A_GPU

Slices: TypeAlias = tuple[slice, ...]  # one for each dimension

_LEAST_WORK = 2**23  # however small, a chunk costs 1 ms, or 10 with thresholds
_AMPLE_WORK = 2**29  # by then that cost is lost in the noise
_MOST_WORK = 2**31  # a kill loses the chunks that are running, so each should take seconds
_ENOUGH_CHUNKS = 256  # to balance the load; beyond it, chunks grow towards _MOST_WORK
_ENOUGH_CELLS = 4096  # to fill vectors even after most cells have leapt ahead
_MOST_CELLS = 2**18  # an analysis holds some hundred numbers for each
_MOST_BYTES = 2**25  # of cells, so that memory depends on the workers and not on the sweep
_GPUS_THREADS, _GPUS_WORK = 2**18, 2**37  # an H100 runs so many at once, and is 100 times as fast
MOST_PADDING = 1.1  # a file stores the last, shorter tile at full size


@dataclass(frozen=True)
class Workload:
    """The shape of a grid, and the work and memory of its cells, which decide how it is cut."""

    shape: tuple[int, ...]
    order: Sequence[int]  # the dimensions that may be cut, the first ones first
    work: Floats  # of a cell; it has every dimension, of length 1 where it does not vary
    cell_bytes: int  # of its result, and of the copies of its state
    block_bytes: int = 0  # what a chunk takes however few its cells: the rings of a block of lanes
    passing_bytes: int = 0  # of a cell, besides: what an analysis of its result takes for a while
    written_in_place: int = 0  # of `cell_bytes`, if the whole result is at hand
    runs: int = 1  # lanes that a cell fills
    on_gpu: bool = False

    def in_place(self) -> "Workload":
        """Return the workload for chunks that write into one result in this process's memory.

        They need no copy of their values if each chunk is one contiguous stretch of that result.
        """
        is_stretch = list(self.order) == list(range(len(self.shape))) and self.work.size == 1
        is_stretch &= not self.on_gpu  # which holds a copy in any case
        return replace(self, cell_bytes=self.cell_bytes - is_stretch * self.written_in_place)

    @property
    def most_cells(self) -> int:
        """Return the greatest number of cells that memory allows in one chunk."""
        room = ROOM_ON_A_GPU if self.on_gpu else 1
        cells = _MOST_CELLS if self.passing_bytes else room * _MOST_CELLS
        return max(1, min(cells, room * _MOST_BYTES // self.cell_bytes))


@dataclass(frozen=True)
class Chunks:
    """The chunks of a grid, numbered in C order.

    Files and dask arrays need pieces of one shape: the `tile`. Each chunk is made of whole tiles,
    usually of one.
    """

    workload: Workload
    tile: tuple[int, ...]
    lengths: tuple[tuple[int, ...], ...]  # of the chunks along each dimension

    @property
    def count(self) -> int:
        return math.prod(map(len, self.lengths))

    @property
    def most_bytes(self) -> int:
        """Return the bytes of the results and states of the largest chunk."""
        return self.workload.cell_bytes * self._most_cells

    @property
    def working_bytes(self) -> int:
        """Return all the bytes that the largest chunk takes while it runs."""
        load = self.workload
        return self.most_bytes + self._most_cells * load.passing_bytes + load.block_bytes

    @property
    def _most_cells(self) -> int:
        return math.prod(map(max, self.lengths))

    def slices(self, number: int) -> Slices:
        """Return the part of the grid that the chunk with this number covers."""
        place = np.unravel_index(number, tuple(map(len, self.lengths)))
        return tuple(slice(x[k], x[k + 1]) for x, k in zip(self._edges, place, strict=True))

    def share(self, number: int) -> float:
        """Return a chunk's share of all the work, from 0 to 1."""
        if self.count == 1:
            return 1.0
        work = np.broadcast_to(self.workload.work, self.workload.shape)
        return float(work[self.slices(number)].sum()) / (self._mean_work * work.size)

    @cached_property
    def _edges(self) -> list[list[int]]:
        """Return, for each dimension, the index at which each chunk starts, and then its size."""
        return [[0, *itertools.accumulate(lengths)] for lengths in self.lengths]

    @cached_property
    def _mean_work(self) -> float:
        return float(self.workload.work.mean())


def cut(load: Workload, workers: int, cells: int | None, tiled: bool) -> Chunks:
    """Cut a grid into chunks of about equal work for so many workers.

    `cells` overrides the size of a chunk. Unless the result is `tiled`, that is stored or lazy,
    tiles may be as small as balances the work best.
    """
    if cells is None and load.on_gpu:
        wanted = max(_GPUS_THREADS / load.runs, _GPUS_WORK / load.work.max())
        cells = math.ceil(min(load.most_cells, wanted))
    if cells is not None:
        return _even(load, _tile(load.shape, load.order, cells))
    if math.prod(load.shape) <= min(load.most_cells, _LEAST_WORK / load.work.max()):
        return _even(load, load.shape)
    target = _work_per_chunk(load, workers)
    cells = _cells_per_chunk(load, workers, target)
    uneven = [k for k in load.order if load.work.shape[k] > 1]
    if not uneven:
        return _even(load, _tile(load.shape, load.order, cells))
    return _balanced(load, uneven[0], cells, target, tiled)


def tile_lengths(size: int, tile: int) -> tuple[int, ...]:
    """Return the lengths of the pieces of a dimension: whole tiles, then what is left."""
    whole, rest = divmod(size, tile)
    return (tile,) * whole + ((rest,) if rest else ())


def _work_per_chunk(load: Workload, workers: int) -> float:
    """Return the work to aim at in each chunk, so that all workers get as many chunks."""
    total = float(load.work.mean()) * math.prod(load.shape)
    count = max(min(total / _AMPLE_WORK, _ENOUGH_CHUNKS), total / _MOST_WORK, workers)
    rounds = math.ceil(count / workers)  # so that no worker idles through the last one
    return max(total / (workers * rounds), _LEAST_WORK)


def _cells_per_chunk(load: Workload, workers: int, target: float) -> int:
    """Return how many cells make `target` work, but enough to fill vectors, within memory."""
    heaviest = float(load.work.max())
    each_worker = math.ceil(math.prod(load.shape) / workers)
    wide_enough = max(
        PACK / load.runs, min(_ENOUGH_CELLS / load.runs, each_worker, _MOST_WORK / heaviest)
    )
    return math.ceil(min(load.most_cells, max(wide_enough, target / heaviest)))


def _even(load: Workload, tile: Sequence[int]) -> Chunks:
    """Return the chunks that are one tile each."""
    return Chunks(load, tuple(tile), tuple(map(tile_lengths, load.shape, tile)))


def _tile(shape: Sequence[int], order: Sequence[int], cells: int) -> list[int]:
    """Return the shape of a piece of at most `cells`, if the dimensions in `order` allow it."""
    tile = list(shape)
    for k in order:
        across = math.prod(tile) // tile[k]
        tile[k] = _side(shape[k], longest=max(1, cells // across))
    return tile


def _side(size: int, longest: int) -> int:
    """Return a length up to `longest` that cuts `size` into nearly equal pieces.

    It is a multiple of the engine's block of lanes, where that wastes little padding.
    """

    def fits(side: int) -> bool:
        return side <= longest and side * math.ceil(size / side) <= MOST_PADDING * size

    if size <= longest:
        return size
    equal = math.ceil(size / math.ceil(size / longest))
    whole_blocks = BLOCK * math.ceil(equal / BLOCK)
    if equal > BLOCK and fits(whole_blocks):
        return whole_blocks
    return next(side for side in range(equal, 0, -1) if fits(side))


def _balanced(load: Workload, along: int, cells: int, target: float, tiled: bool) -> Chunks:
    """Return chunks of unequal lengths `along` a dimension over which the work of a cell varies.

    Work goes as 1/h, so along h a chunk takes tiles until it has its `target` of work.
    """
    size = load.shape[along]
    slab = [1 if k == along else n for k, n in enumerate(load.shape)]
    tile = _tile(slab, load.order, cells)
    across = math.prod(tile)
    others = tuple(k for k in range(len(tile)) if k != along)
    slab_work = across * load.work.max(axis=others)
    longest = max(1, load.most_cells // across)

    # Cells with clocks of their own fill blocks along h.
    side = BLOCK if across == load.runs == 1 else 1
    if tiled:
        side = max(side, int(target / slab_work.max()))
    tile[along] = side = _side(size, min(side, longest))
    tile_work = np.add.reduceat(slab_work, np.arange(0, size, side))
    tiles = _tiles_per_chunk(tile_work, target, most=longest // side)

    lengths = list(_even(load, tile).lengths)
    ends = np.minimum(side * np.cumsum(tiles), size)
    lengths[along] = tuple(np.diff(ends, prepend=0).tolist())
    return Chunks(load, tuple(tile), tuple(lengths))


def _tiles_per_chunk(tile_work: Floats, target: float, most: int) -> list[int]:
    """Return how many consecutive tiles go in each chunk, which is at most `most`.

    Each chunk ends where the work so far is nearest a multiple of `target`.
    """
    middles = np.cumsum(tile_work) - tile_work / 2
    runs = np.unique(middles // target, return_counts=True)[1].tolist()
    return [tiles for run in runs for tiles in tile_lengths(run, _side(run, most))]
