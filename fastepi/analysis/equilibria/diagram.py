"""The bifurcation diagram of each cell: its branches, and the points at which they change."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...compiler.codegen.elimination import MOST_UNROLLED
from ...results import Bifurcation, Doubt
from ..tolerances import EPSILON, ROUGH, SMALL
from .continuation import Stop, distance_to_zero
from .family import Family, Points
from .links import Links, Seeds, Side, linked
from .listing import solutions
from .modes import Modes
from .points import located, of_a_turn
from .roots import at_least_phase, phases

INTERVALS = 48  # of the bracket; a branch takes three steps or more in each
_DEAR_STRIDE = 4  # a larger model is searched at every so many of their ends
_WIDE = 16  # a bracket whose ends differ by a greater factor is cut evenly in decades
_OFF_CENTRE = 0.0381966  # of an interval: the golden section keeps the grid off round values
_SAME = SMALL / 8  # of an interval, and of the states' scales: points that are closer are one


class Point(NamedTuple):
    """A bifurcation, at this value of the parameter and this state."""

    value: float
    kind: int
    x: Floats
    backward: bool = False


class Diagram(NamedTuple):
    """The diagram of one cell."""

    points: list[Point]
    branches: list[Floats]  # each is (parameter, states and stable; arc)
    doubt: int


def diagrams(
    build: Callable[[Ints, Floats], Batch], low: Floats, high: Floats, period: int
) -> list[Diagram]:
    """Return the diagram of each cell. All the cells have h = 0, or all have h > 0.

    Even cuts cannot resolve what happens very near an end at 0, as in head counts. If a point is
    found there, that cell is done again with a bracket that is cut in decades.
    """
    found = _diagrams(build, low, high, period)
    nearest = np.array([min((abs(x.value) for x in own.points), default=np.inf) for own in found])
    width = high - low
    if len(again := np.flatnonzero((low * high == 0) & (nearest < ROUGH * width))):
        near_0 = np.maximum(nearest, EPSILON * width) * ROUGH
        ends = np.where(low == 0, near_0, low)[again], np.where(high == 0, -near_0, high)[again]
        closer = _diagrams(lambda cells, x: build(again[cells], x), *ends, period)
        for cell, diagram in zip(again, closer, strict=True):
            found[cell] = diagram
    return found


def _diagrams(
    build: Callable[[Ints, Floats], Batch], low: Floats, high: Floats, period: int
) -> list[Diagram]:
    """Search a grid of the bracket, link what is found, and draw each cell's diagram."""
    grid = _grid(low, high)
    cells = np.arange(len(low))
    stride = 1 if build(cells, low).equations.size <= MOST_UNROLLED else _DEAR_STRIDE
    searched = grid[::stride]
    found = solutions(build(np.tile(cells, len(searched)), searched.ravel()), period, 1)
    family = Family(build, found.cycles)
    # An end of the bracket may well be degenerate, as where a rate is 0.
    doubt = found.doubt | found.roots.is_singular.any(axis=0) * Doubt.LOST_BRANCH
    doubt |= (found.is_coarse | ~np.isnan(found.on_jumps.x[0]).all(axis=0)) * Doubt.INCOMPLETE
    doubt = np.bitwise_or.reduce(doubt.reshape(searched.shape)[1:-1])

    is_seed = found.roots.exists & ~found.roots.is_singular
    lanes = np.nonzero(is_seed)[1]
    if not len(lanes):
        return [Diagram([], [], int(x)) for x in doubt]
    z = np.hstack(list(phases(found.cycles.take(lanes), found.roots.z[:, is_seed])))
    place, cell = np.divmod(np.tile(lanes, period), len(low))
    drawing = _Drawing(family, grid, linked(family, grid, Seeds(cell, stride * place, z)))
    return [drawing.of_cell(k, int(doubt[k])) for k in range(len(low))]


def _grid(low: Floats, high: Floats) -> Floats:
    """Return the parameter's values (place, cell).

    None inside is round, as a bifurcation may be.
    """
    shares = np.r_[0, np.arange(1, INTERVALS) + _OFF_CENTRE, INTERVALS][:, None] / INTERVALS
    is_wide = (low * high > 0) & (np.maximum(high / low, low / high) > _WIDE)
    grid = np.where(is_wide, low * (high / low) ** shares, low + (high - low) * shares)
    grid[-1] = high
    return grid


class _Mark(NamedTuple):
    """A bifurcation as one path has seen it."""

    point: Point
    place: Floats  # the parameter and the states, at the cycle's least phase
    reach: Floats  # within which another is the same
    rising: float = 0

    def is_at(self, other: "_Mark", share: float = 1) -> bool:
        """Say whether another mark lies within this share of their two reaches."""
        return bool((np.abs(self.place - other.place) <= share * (self.reach + other.reach)).all())


class _Drawing:
    """The linked paths of all the cells, with the bifurcations that lie on them."""

    def __init__(self, family: Family, grid: Floats, links: Links) -> None:
        self.family, self.grid, self.links = family, grid, links
        self.states = family.example.states
        self.infected = list(family.example.batch.equations.infected_rows)
        points, first, _ = links.paths
        self.ends = links.paths.ends
        stable = Modes(points.values, points.growth, points.edge).stable
        # Where every mode of a delay that can be resolved grows, further ones may cross unseen.
        all_grow = ~(points.growth <= points.edge).any(axis=0) & (points.unstable > self.states)
        self.has_unseen_modes = all_grow & bool(family.example.batch.equations.rings)
        self.curve = np.vstack([points.parameter, points.y[: self.states], stable])

        owner = np.repeat(np.arange(len(first) - 1), np.diff(first))
        steps = np.flatnonzero(owner[:-1] == owner[1:])
        events = located(family, points.take(steps), points.take(steps + 1))
        self.on_path: dict[int, list[tuple[int, _Mark]]] = {}  # each after its step's first point
        marks = self._marks(events.at, events.kind)
        for step, mark, rising in zip(steps[events.step], marks, events.rising, strict=True):
            self.on_path.setdefault(owner[step], []).append((step, mark._replace(rising=rising)))

        self.zeros = _at_zero(self.ends, np.append(family.example.is_nonnegative, False))
        self.is_loose = np.array([end is None or end.seed < 0 for end in links.end], dtype=bool)
        loose = np.flatnonzero(self.is_loose & np.isfinite(self.ends.y[0]))
        marks = self._marks(self.zeros.take(loose), np.full(len(loose), Bifurcation.BRANCH))
        self.loose_ends = dict(zip(loose.tolist(), marks, strict=True))

    def _marks(self, at: Points, kind: Ints) -> list[_Mark]:
        """Return a mark of each of these points."""
        z = at.y[:-1]
        if self.family.example.period > 1 and len(kind):
            z = at_least_phase(self.family.cycles(at.cell, at.parameter), z)
        place = np.vstack([at.parameter, z[: self.states]])
        reach = _SAME * np.vstack([at.high - at.low, at.scale[: self.states]])
        return [
            _Mark(Point(own[0], int(own_kind), x), own, own_reach)
            for own, own_reach, own_kind, x in zip(
                place.T, reach.T, kind, at.y[: self.states].T, strict=True
            )
        ]

    def of_cell(self, cell: int, doubt: int) -> Diagram:
        """Join one cell's paths into branches, and return them with its distinct bifurcations."""
        links = self.links
        paths = np.flatnonzero(self.ends.cell == cell).tolist()
        sides: dict[int, list[Side | None]] = {k: [links.start[k], links.end[k]] for k in paths}
        marks = [mark for k in paths for _, mark in self.on_path.get(k, ())]
        marks.sort(key=lambda mark: (not mark.rising, np.count_nonzero(mark.point.x)))
        marks = _distinct(marks)  # a crossing is better known than a turn, and more so among zeros

        inside = [k for k in paths if self.is_loose[k] and not self._is_at_the_bracket(k)]
        for k in (k for k in inside if links.paths.stop[k] == Stop.AT_ZERO):
            self._meet_at_zero(k, marks)
        lost = {k for k in inside if links.paths.stop[k] == Stop.LOST}
        unused_seeds = itertools.count(-2, -1)
        for a, b in itertools.combinations(sorted(lost & self.loose_ends.keys()), 2):
            if {a, b} <= lost and self._meet_at_a_corner(a, b, marks):
                lost -= {a, b}
                corner = Side(next(unused_seeds), is_upper=False)
                sides[a][-1], sides[b][-1] = corner, corner.opposite
        marks = _distinct(marks)
        crossings = [x for x in marks if x.point.kind == Bifurcation.BRANCH]
        lost -= {k for k, end in self.loose_ends.items() if any(map(end.is_at, crossings))}
        if lost or cell in links.astray:
            doubt |= Doubt.LOST_BRANCH
        if self.has_unseen_modes[links.paths.points.cell == cell].any():
            doubt |= Doubt.INCOMPLETE

        branches = list(map(self._branch, _chains(sides)))
        branches = [x[:, ::-1] if x[0, 0] > x[0, -1] else x for x in branches if x.shape[1] > 1]
        branches.sort(
            key=lambda x: (x[1:][self.infected].sum(axis=0).mean(), *x[1:-1].mean(axis=1))
        )
        points = sorted(
            (x.point for x in marks if not _is_a_pitchforks_turn(x, marks)),
            key=lambda point: point.value,
        )
        return Diagram(points, branches, int(doubt))

    def _branch(self, chain: list["_Leg"]) -> Floats:
        """Return the paths of a chain end to end. The seed between two of them stands once."""
        first, *rest = (self._piece(x.path)[:, :: 1 if x.is_forwards else -1] for x in chain)
        return np.hstack([first, *(piece[:, 1:] for piece in rest)])

    def _is_at_the_bracket(self, path: int) -> bool:
        """Say whether a path ends on an end of the bracket."""
        ends = self.ends
        distance = np.abs(self.grid[[0, -1], ends.cell[path]] - self.curve[0, self._rows(path)[-1]])
        return bool(distance.min() <= ROUGH * (ends.high[path] - ends.low[path]))

    def _rows(self, path: int) -> range:
        """Return the numbers of a path's points."""
        return range(*self.links.paths.first[path : path + 2])

    def _meet_at_zero(self, path: int, marks: list[_Mark]) -> None:
        """Mark where a path ends as a state reaches 0, and whether it bifurcates backwards.

        The branch that it meets there knows on which side it can be invaded.
        """
        own = self.loose_ends[path]
        is_infection = (own.point.x != self.ends.y[: self.states, path]) & (own.point.x == 0)
        for k, mark in enumerate(marks):
            if mark.point.kind == Bifurcation.BRANCH and mark.is_at(own):
                goes_back = self.ends.tangent[-1, path] * mark.rising > 0
                if goes_back and is_infection[self.infected].any():
                    marks[k] = mark._replace(point=mark.point._replace(backward=True))
                return
        marks.append(own)

    def _meet_at_a_corner(self, a: int, b: int, marks: list[_Mark]) -> bool:
        """Say whether two lost paths end at one point, and mark any bifurcation there.

        A kink in the model can fold a branch too sharply to be followed round.
        """
        first, second = self.loose_ends[a], self.loose_ends[b]
        if not first.is_at(second, SMALL):
            return False
        if self.ends.tangent[-1, a] * self.ends.tangent[-1, b] > 0:
            one, other = (self.ends.take(np.array([k])) for k in (a, b))
            (kind,) = of_a_turn(self.family, one, one.parity != other.parity)
            marks.append(first._replace(point=first.point._replace(kind=kind)))
        elif self.ends.unstable[a] != self.ends.unstable[b]:
            marks.append(first)
        return True

    def _piece(self, path: int) -> Floats:
        """Return a path's curve with its bifurcations.

        Each stands twice, with either side's stability.
        """
        rows = self._rows(path)
        piece = self.curve[:, rows.start : rows.stop]
        latest_first = sorted(self.on_path.get(path, ()), key=self._progress, reverse=True)
        for step, mark in latest_first:
            k = step - rows.start
            columns = [[mark.point.value, *mark.point.x, side] for side in piece[-1, k : k + 2]]
            piece = np.insert(piece, [k + 1] * 2, np.transpose(columns), axis=1)
        if self.links.paths.stop[path] == Stop.AT_ZERO:
            point = self.loose_ends[path].point
            piece = np.column_stack([piece, [point.value, *point.x, piece[-1, -1]]])
        return piece

    def _progress(self, event: tuple[int, _Mark]) -> tuple[int, float]:
        """Return how far along its path a bifurcation lies, as a key for sorting."""
        step, mark = event
        way = np.array([mark.point.value, *mark.point.x]) - self.curve[:-1, step]
        return step, float(np.linalg.norm(way / mark.reach))


def _at_zero(ends: Points, is_nonnegative: np.ndarray) -> Points:
    """Return the ends, with those that are about to meet 0 taken there along their tangents."""
    distance = distance_to_zero(ends, is_nonnegative)
    nearest = np.where(distance.min(axis=0) < ROUGH, distance.min(axis=0), 0)
    return ends._replace(y=np.where(distance < 4 * nearest, 0, ends.y + nearest * ends.tangent))


def _distinct(marks: list[_Mark]) -> list[_Mark]:
    """Return the marks, without any that is at an earlier one of its kind."""
    kept: list[_Mark] = []
    for mark in marks:
        if not any(mark.point.kind == other.point.kind and mark.is_at(other) for other in kept):
            kept.append(mark)
    return kept


def _is_a_pitchforks_turn(mark: _Mark, marks: list[_Mark]) -> bool:
    """Say whether a mark is a fold that cannot be told from a branch point."""
    crossings = (x for x in marks if x.point.kind == Bifurcation.BRANCH and x.is_at(mark))
    is_there = any(abs(x.point.value - mark.point.value) < _SAME * mark.reach[0] for x in crossings)
    return mark.point.kind == Bifurcation.FOLD and is_there


class _Leg(NamedTuple):
    """A path, as a branch travels it."""

    path: int
    is_forwards: bool


def _chains(sides: dict[int, list[Side | None]]) -> Iterator[list[_Leg]]:
    """Yield each run of paths that follow each other through seeds.

    `sides` has for each path the side on which it starts, and that on which it ends.
    """
    leaving = {
        side: _Leg(path, is_forwards)
        for path, own in sides.items()
        for side, is_forwards in zip(own, (True, False), strict=True)
    }
    unused = dict.fromkeys(sides)

    def onwards(side: Side | None) -> Iterator[_Leg]:
        """Yield the legs that go on from the seed at which one has arrived on this side."""
        while side and (leg := leaving.get(side.opposite)) and leg.path in unused:
            del unused[leg.path]
            yield leg
            side = sides[leg.path][-1 if leg.is_forwards else 0]

    while unused:
        path, _ = unused.popitem()
        after, before = list(onwards(sides[path][-1])), list(onwards(sides[path][0]))
        back = (_Leg(leg.path, not leg.is_forwards) for leg in reversed(before))
        yield [*back, _Leg(path, is_forwards=True), *after]
