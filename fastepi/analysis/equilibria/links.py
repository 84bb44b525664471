"""Link the solutions at neighbouring values of the parameter, by following each to both sides.

A path that lands where the search found nothing shows a further solution, which is followed in
turn. Each link is travelled both ways, so a jump from one branch to another does not pass unseen.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._types import Bools, Floats, Ints
from ..tolerances import CLOSE, ROUGH
from .continuation import Paths, Stop, followed, scale_of
from .family import Family, Points

_LEAST_SCALE = 2.0**-6  # of a state's greatest size at the ends of an interval


class Seeds(NamedTuple):
    """Solutions at the values of the grid."""

    cell: Ints
    place: Ints  # on the grid
    z: Floats


class Links(NamedTuple):
    """A *port* is one side of a seed: twice its number for the lower, and 1 more for the upper."""

    paths: Paths
    start: Ints  # for each path, its port
    end: Ints  # -1 unless it has landed
    is_kept: Bools  # it is not merely the way back of another
    has_jumped: Bools


def linked(family: Family, grid: Floats, seeds: Seeds) -> Links:
    """`grid` is (place, cell)."""
    sizes = _sizes(grid, seeds)
    known: dict[tuple[int, int], list[tuple[int, Floats]]] = defaultdict(list)
    waves: list[Paths] = []
    start: list[int] = []
    end: list[int] = []
    count = 0

    def admit(cell: int, place: int, z: Floats) -> int:
        nonlocal count
        known[cell, place].append((count, z))
        count += 1
        return count - 1

    seeds = _on_the_familys_steps(family, grid, seeds, sizes)
    numbers = [
        admit(*x) for x in zip(seeds.cell.tolist(), seeds.place.tolist(), seeds.z.T, strict=True)
    ]
    for _ in grid:
        which, side = np.nonzero(np.stack([seeds.place > 0, seeds.place < len(grid) - 1], axis=1))
        starts = _starts(family, grid, Seeds._make(x[..., which] for x in seeds), side, sizes)
        waves.append(paths := followed(family, family.corrected(starts, starts.y, starts.tangent)))
        start += (2 * np.array(numbers)[which] + side).tolist()

        ends, new, numbers = paths.ends, [], []
        is_upper = ends.y[-1] == 2
        places = seeds.place[which] + side - 1 + is_upper
        reach = CLOSE * np.abs(ends.y[:-1]) + CLOSE**2 * ends.scale[:-1]
        for k, (cell, place) in enumerate(zip(ends.cell.tolist(), places.tolist(), strict=True)):
            if paths.stop[k] != Stop.LANDED:
                end.append(-1)
                continue
            z = ends.y[:-1, k]
            same = (n for n, other in known[cell, place] if (abs(other - z) <= reach[:, k]).all())
            if (number := next(same, None)) is None:
                numbers.append(number := admit(cell, place, z))
                new.append(k)
            end.append(2 * number + int(not is_upper[k]))
        if not new:
            break
        seeds = Seeds(ends.cell[new], places[new], ends.y[:-1, new])
    return _without_returns(_joined(waves), np.array(start), np.array(end))


def _sizes(grid: Floats, seeds: Seeds) -> Floats:
    """(row, interval, cell): the greatest at either end, or else in the whole cell, or else 1."""
    sizes = np.zeros((*grid.shape, len(seeds.z)))
    np.maximum.at(sizes, (seeds.place, seeds.cell), np.abs(seeds.z.T))
    sizes = np.maximum(sizes[:-1], sizes[1:])
    sizes = np.where(sizes > ROUGH * CLOSE * sizes.max(axis=0), sizes, sizes.max(axis=0))
    return np.where(sizes > 0, sizes, 1).transpose(2, 0, 1)


def _starts(family: Family, grid: Floats, seeds: Seeds, side: Ints, sizes: Floats) -> Points:
    """Each points straight into the interval on its `side`."""
    interval = seeds.place + side - 1
    low, high = (grid[interval + k, seeds.cell] for k in (0, 1))
    y = np.vstack([seeds.z, 2 - side])
    scale = scale_of(np.maximum(np.abs(seeds.z), _LEAST_SCALE * sizes[:, interval, seeds.cell]))
    tangent = np.vstack([0 * seeds.z, 2 * side - 1])
    unknown = np.zeros((family.watched, len(side)))
    return Points(seeds.cell, low, high, y, scale, tangent, unknown + 0j, unknown, unknown[0])


def _on_the_familys_steps(family: Family, grid: Floats, seeds: Seeds, sizes: Floats) -> Seeds:
    """At h = 0 the search has taken steps of its own."""
    if not family.step.any():
        return seeds
    starts = _starts(family, grid, seeds, (seeds.place == 0).astype(np.int64), sizes)
    z = family.corrected(starts, starts.y, starts.tangent).y[:-1]
    return seeds._replace(z=np.where(np.isnan(z), seeds.z, z))


def _joined(waves: list[Paths]) -> Paths:
    lengths = np.concatenate([np.diff(paths.first) for paths in waves])
    points = Points.joined(paths.points for paths in waves)
    return Paths(points, np.append(0, lengths.cumsum()), np.concatenate([x.stop for x in waves]))


def _without_returns(paths: Paths, start: Ints, end: Ints) -> Links:
    is_kept, has_jumped = np.full((2, len(start)), False)
    partners: dict[int, int] = {}
    for k in np.argsort(end < 0, kind="stable").tolist():  # one that has landed goes first
        a, b = int(start[k]), int(end[k])
        if a not in partners and b not in partners:
            is_kept[k] = True
            partners |= {a: b, b: a} if b >= 0 else {a: b}
        else:
            has_jumped[k] = b >= 0 and partners.get(a) != b
    return Links(paths, start, end, is_kept, has_jumped)
