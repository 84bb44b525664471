"""Link the solutions at neighbouring values of the parameter, by following each to both sides.

A path that lands where the search found nothing shows a further solution, which is followed in
turn. Each link is travelled both ways, so a jump from one branch to another shows. Such a path is
taken again in smaller steps.
"""

import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ..tolerances import CLOSE, ROUGH
from .continuation import Paths, Stop, followed, scale_of
from .family import Family, Points
from .roots import returns_sooner

_LEAST_SCALE = 2.0**-6  # of a state's greatest size at the ends of an interval
_CARE = 1, 8, 64  # in each attempt
_MOST_WAVES = 100  # each takes a branch that the search has missed one interval further
_ON_A_SHORTER_CYCLE = -2  # in place of a port


class Seeds(NamedTuple):
    """Solutions at the values of the grid."""

    cell: Ints
    place: Ints  # on the grid
    z: Floats


class Links(NamedTuple):
    """A *port* is one side of a seed: twice its number for the lower, and 1 more for the upper."""

    paths: Paths
    start: list[int]  # for each path, its port
    end: list[int]  # -1 unless it has landed
    astray: set[int]  # the cells in which a path has jumped


def linked(family: Family, grid: Floats, seeds: Seeds) -> Links:
    """`grid` is (place, cell)."""
    network = _Network(family, grid, seeds)
    for care in _CARE:
        ports = network.astray() if care > 1 else network.unexplored()
        while ports:
            # Rounding may stop a path that comes close to a branch point, so it then leaps it.
            if lost := network.follow(ports, care, minds_gaps=True):
                network.follow(lost, care, minds_gaps=False)
            ports = network.unexplored()
    return network.links()


class _Network:
    def __init__(self, family: Family, grid: Floats, seeds: Seeds) -> None:
        self.family, self.grid, self.sizes = family, grid, _sizes(grid, seeds)
        self.seeds: list[tuple[int, int, Floats]] = []
        self.at: dict[tuple[int, int], list[int]] = defaultdict(list)  # by cell and place
        self.waves: list[Paths] = []
        self.path: dict[int, int] = {}  # the latest from each port, counted through all the waves
        self.end: dict[int, int] = {}
        z = _on_the_familys_steps(family, grid, seeds, self.sizes)
        for seed in zip(seeds.cell.tolist(), seeds.place.tolist(), z.T, strict=True):
            self._admit(*seed)

    def _admit(self, cell: int, place: int, z: Floats) -> int:
        self.at[cell, place].append(len(self.seeds))
        self.seeds.append((cell, place, z))
        return len(self.seeds) - 1

    def unexplored(self) -> list[int]:
        if len(self.waves) > _MOST_WAVES:
            return []
        ports = (port for port in range(2 * len(self.seeds)) if port not in self.end)
        return [x for x in ports if 0 < self.seeds[x // 2][1] + x % 2 < len(self.grid)]

    def astray(self) -> list[int]:
        """The ports whose path has landed, but does not come back from there."""
        ends = self.end.items()
        return [a for a, b in ends if b != -1 and self.end.get(b, b) not in (a, -1)]

    def follow(self, ports: list[int], care: float, minds_gaps: bool) -> list[int]:
        """It returns those whose path is lost."""
        cell, place, z = map(np.array, zip(*(self.seeds[x // 2] for x in ports), strict=True))
        side, family = np.array(ports) % 2, self.family
        starts = _starts(family, self.grid, Seeds(cell, place, z.T), side, self.sizes)
        paths = followed(
            family, family.corrected(starts, starts.y, starts.tangent), care, minds_gaps
        )
        self.path |= zip(ports, itertools.count(sum(len(x.stop) for x in self.waves)))
        self.waves.append(paths)
        self.end |= dict.fromkeys(ports, -1)

        landed = np.flatnonzero(paths.stop == Stop.LANDED)
        ends = paths.ends.take(landed)
        is_upper, z = ends.y[-1] == 2, ends.y[:-1]
        places = (place + side - 1)[landed] + is_upper
        reach = CLOSE * np.abs(z) + CLOSE**2 * ends.scale[:-1]
        is_shorter = np.full(len(landed), False)
        if family.example.period > 1 and len(landed):
            is_shorter = returns_sooner(family.cycles(ends.cell, ends.parameter), z, CLOSE)
        for k, key in enumerate(zip(ends.cell.tolist(), places.tolist(), strict=True)):
            if is_shorter[k]:
                self.end[ports[landed[k]]] = _ON_A_SHORTER_CYCLE
                continue
            near = (
                n for n in self.at[key] if (abs(self.seeds[n][2] - z[:, k]) <= reach[:, k]).all()
            )
            number = next(near, None)
            number = self._admit(*key, z[:, k]) if number is None else number
            self.end[ports[landed[k]]] = 2 * number + int(not is_upper[k])
        return [ports[k] for k in np.flatnonzero(paths.stop == Stop.LOST)]

    def links(self) -> Links:
        """A link is kept once. Of its two ways, one that has landed goes first."""
        astray, used, kept = set(self.astray()), set(), []
        for a, b in sorted(self.end.items(), key=lambda link: link[1] < 0):
            if a not in astray and a not in used and b not in used:
                used |= {a, b} - {-1}
                kept.append(a)
        paths = Paths.joined(self.waves).take(
            np.array([self.path[a] for a in kept], dtype=np.int64)
        )
        cells = {self.seeds[a // 2][0] for a in astray}
        return Links(paths, kept, [self.end[a] for a in kept], cells)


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


def _on_the_familys_steps(family: Family, grid: Floats, seeds: Seeds, sizes: Floats) -> Floats:
    """The search has taken steps of its own at h = 0, and nodes of its own for a history."""
    if not (family.step.any() or family.example.nodes):
        return seeds.z
    starts = _starts(family, grid, seeds, (seeds.place == 0).astype(np.int64), sizes)
    z = family.corrected(starts, starts.y, starts.tangent).y[:-1]
    return np.where(np.isnan(z), seeds.z, z)
