"""Link the solutions at neighbouring values of the parameter, by following each to both sides.

A path that lands where the search found nothing shows a further solution, which is followed in
turn. Each link is travelled both ways, so a jump from one branch to another shows. Such a path is
taken again in smaller steps.

The *grid* is (place, cell): the parameter's values for each cell of the sweep, so a *place* is an
index into it. Interval k lies between places k and k + 1. A *seed* is a solution at a place, and
has a lower and an upper *side*. A *path* leaves by one side, and has *landed* if it reaches either
end of that interval. It is *astray* if the path back from there does not lead to its start. A
*wave* is a set of paths that are followed together.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..tolerances import CLOSE, ROUGH
from .continuation import Paths, Stop, followed, scale_of
from .family import BOTTOM, TOP, Family, Points
from .roots import returns_sooner

_LEAST_SCALE = 2.0**-6  # of a state's greatest size at the ends of an interval
_CARE = 1, 8, 64  # how many times smaller than usual the steps are, in each attempt
_MOST_WAVES = 100  # each takes a branch that the search has missed one interval further


class Seeds(NamedTuple):
    """Solutions at the values of the grid. `z` has their unknowns, as (row, seed)."""

    cell: Ints
    place: Ints  # the index of its value on the grid
    z: Floats


class Side(NamedTuple):
    """One side of a seed, on which a path leaves it or comes to it."""

    seed: int
    is_upper: bool  # whether it faces greater values of the parameter

    @property
    def opposite(self) -> "Side":
        return Side(self.seed, not self.is_upper)


# A path has no last side if it has not landed, and this one if it has jumped to a cycle of a
# shorter period than those that are sought.
_ON_A_SHORTER_CYCLE = Side(-1, is_upper=False)


class Links(NamedTuple):
    """The paths between seeds, each kept once."""

    paths: Paths
    start: list[Side]  # for each path
    end: list[Side | None]  # None unless it has landed on a seed
    astray: set[int]  # the cells in which a path has jumped


def linked(family: Family, grid: Floats, seeds: Seeds) -> Links:
    """Return the paths that leave each seed on either side. `grid` is (place, cell)."""
    network = _Network(family, grid, seeds)
    for care in _CARE:
        sides = network.astray() if care > 1 else network.unexplored()
        while sides:
            # Rounding may stop a path that comes close to a branch point, so it then leaps it.
            if lost := network.follow(sides, care, minds_gaps=True):
                network.follow(lost, care, minds_gaps=False)
            sides = network.unexplored()
    return network.links()


class _Network:
    """The seeds that are known so far, and where the path from each of their sides ends."""

    def __init__(self, family: Family, grid: Floats, seeds: Seeds) -> None:
        self.family, self.grid, self.sizes = family, grid, _sizes(grid, seeds)
        self.seeds: list[tuple[int, int, Floats]] = []  # each a cell, a place and a solution
        self.at: dict[tuple[int, int], list[int]] = defaultdict(list)  # by cell and place
        self.waves: list[Paths] = []
        self.path: dict[Side, int] = {}  # the number of each side's latest path, over all waves
        self.end: dict[Side, Side | None] = {}  # where that path has landed, or None
        z = _with_the_familys_nodes(family, grid, seeds, self.sizes)
        for seed in zip(seeds.cell.tolist(), seeds.place.tolist(), z.T, strict=True):
            self._admit(*seed)

    def _admit(self, cell: int, place: int, z: Floats) -> int:
        """Add a seed, and return its number."""
        self.at[cell, place].append(len(self.seeds))
        self.seeds.append((cell, place, z))
        return len(self.seeds) - 1

    def unexplored(self) -> list[Side]:
        """Return the sides that face into the grid, and from which no path has left yet.

        After `_MOST_WAVES` it returns none, which ends the linking.
        """
        if len(self.waves) > _MOST_WAVES:
            return []
        return [
            Side(number, is_upper)
            for number, (_, place, _) in enumerate(self.seeds)
            for is_upper in (False, True)
            # The sum is the place at the top of the interval that this side faces.
            if 0 < place + is_upper < len(self.grid) and Side(number, is_upper) not in self.end
        ]

    def astray(self) -> list[Side]:
        """Return the sides whose path has landed, but does not come back from there.

        One that has landed on a shorter cycle counts. One whose way back has landed nowhere does
        not.
        """
        return [a for a, b in self.end.items() if b and self.end.get(b, b) not in (a, None)]

    def follow(self, sides: list[Side], care: float, minds_gaps: bool) -> list[Side]:
        """Follow a path from each of these sides, and return the sides whose path got lost.

        It records where each lands in `end`, and adds a seed where none was known. The steps are
        `care` times smaller than usual. If `minds_gaps` is true, a step past a branch point must be
        short.
        """
        cell, place, z = map(np.array, zip(*(self.seeds[x.seed] for x in sides), strict=True))
        goes_up, family = np.array([int(x.is_upper) for x in sides]), self.family
        starts = _starts(family, self.grid, Seeds(cell, place, z.T), goes_up, self.sizes)
        paths = followed(
            family, family.corrected(starts, starts.y, starts.tangent), care, minds_gaps
        )
        self.path |= zip(sides, itertools.count(sum(len(x.stop) for x in self.waves)))
        self.waves.append(paths)
        self.end |= dict.fromkeys(sides)

        landed = np.flatnonzero(paths.stop == Stop.LANDED)
        ends = paths.ends.take(landed)
        is_at_top, z = ends.y[-1] == TOP, ends.y[:-1]
        # This is the place at the bottom of each path's interval, or the next if it is at the top.
        places = (place + goes_up - 1)[landed] + is_at_top
        reach = CLOSE * np.abs(z) + CLOSE**2 * ends.scale[:-1]
        is_shorter = np.full(len(landed), False)
        if family.example.period > 1 and len(landed):
            is_shorter = returns_sooner(family.cycles(ends.cell, ends.parameter), z, CLOSE)
        for k, key in enumerate(zip(ends.cell.tolist(), places.tolist(), strict=True)):
            if is_shorter[k]:
                self.end[sides[landed[k]]] = _ON_A_SHORTER_CYCLE
                continue
            near = [n for n in self.at[key] if all(abs(self.seeds[n][2] - z[:, k]) <= reach[:, k])]
            seed = near[0] if near else self._admit(*key, z[:, k])
            self.end[sides[landed[k]]] = Side(seed, is_upper=not is_at_top[k])
        return [sides[k] for k in np.flatnonzero(paths.stop == Stop.LOST)]

    def links(self) -> Links:
        """Return the paths that are not astray, with only one of the two between a pair of sides.

        Those that have landed on a seed are preferred.
        """
        astray, used, kept = set(self.astray()), set(), []
        for start, end in sorted(self.end.items(), key=lambda x: x[1] is None):
            if start not in astray and start not in used and end not in used:
                used |= {start, end} - {None}
                kept.append(start)
        paths = Paths.joined(self.waves).take(
            np.array([self.path[start] for start in kept], np.int64)
        )
        cells = {self.seeds[start.seed][0] for start in astray}
        return Links(paths, kept, [self.end[start] for start in kept], cells)


def _sizes(grid: Floats, seeds: Seeds) -> Floats:
    """Return a typical size of each unknown in each interval, as (row, interval, cell).

    It is the greatest among the seeds at the interval's two ends. Where that is negligible it is
    the greatest among all the cell's seeds, and where that is 0 it is 1.
    """
    sizes = np.zeros((*grid.shape, len(seeds.z)))
    np.maximum.at(sizes, (seeds.place, seeds.cell), np.abs(seeds.z.T))
    sizes = np.maximum(sizes[:-1], sizes[1:])
    sizes = np.where(sizes > ROUGH * CLOSE * sizes.max(axis=0), sizes, sizes.max(axis=0))
    return np.where(sizes > 0, sizes, 1).transpose(2, 0, 1)


def _starts(family: Family, grid: Floats, seeds: Seeds, goes_up: Ints, sizes: Floats) -> Points:
    """Return a point at each seed, with a tangent along the parameter alone.

    It heads into the interval above where `goes_up` is 1, and into that below where it is 0.
    `sizes` is from `_sizes`. The points' eigenvalues are left at 0, for `Family.corrected` to find.
    """
    interval = seeds.place + goes_up - 1
    low, high = (grid[interval + k, seeds.cell] for k in (0, 1))
    y = np.vstack([seeds.z, np.where(goes_up, BOTTOM, TOP)])
    scale = scale_of(np.maximum(np.abs(seeds.z), _LEAST_SCALE * sizes[:, interval, seeds.cell]))
    tangent = np.vstack([0 * seeds.z, np.where(goes_up, 1, -1)])
    unknown = np.zeros((family.watched, len(goes_up)))
    return Points(seeds.cell, low, high, y, scale, tangent, unknown + 0j, unknown, unknown[0])


def _with_the_familys_nodes(family: Family, grid: Floats, seeds: Seeds, sizes: Floats) -> Floats:
    """Return the seeds' unknowns (row, seed), solved again as the family poses the problem.

    With delays, the search may have refined a solution with more *nodes*, the values that stand for
    its history, than the family uses. A seed is left as it is if there are no nodes, or if Newton's
    method fails.
    """
    if not family.example.nodes:
        return seeds.z
    starts = _starts(family, grid, seeds, (seeds.place == 0).astype(np.int64), sizes)
    z = family.corrected(starts, starts.y, starts.tangent).y[:-1]
    return np.where(np.isnan(z), seeds.z, z)
