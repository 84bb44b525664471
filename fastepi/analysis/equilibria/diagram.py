"""The bifurcation diagram of each cell: its branches, and the points at which they change.

A *cell* is one setting of all the other parameters. The *bracket* is the range of the parameter
that varies, and the *grid* cuts it into intervals. A *seed* is a solution at a value of the grid. A
*path* follows a solution from a seed into an interval, and a *branch* is a chain of paths that meet
at seeds. A path's end is *loose* if it is on no seed. A *mark* is a bifurcation as one path has
found it, so several marks may be of one point.

In `Points` the last axis is the points. `y` has the unknowns, the states first, and a last row for
the parameter, so `tangent[-1]` says which way the parameter moves along the path. `low` and `high`
are the ends of the point's interval. A *mode* is an eigenvalue or a multiplier, and it grows if its
`growth` is above `edge`, its rounding error.
"""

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
    kind: int  # a `Bifurcation`
    x: Floats
    backward: bool = False  # whether an endemic branch leaves where the infection cannot invade


class Diagram(NamedTuple):
    """The diagram of one cell."""

    points: list[Point]
    branches: list[Floats]  # each (row, point): the parameter, the states, and then `stable`
    doubt: int


def diagrams(
    build: Callable[[Ints, Floats], Batch], low: Floats, high: Floats, period: int
) -> list[Diagram]:
    """Return the diagram of each cell. All the cells have h = 0, or all have h > 0.

    `build(cells, values)` returns a batch of those cells, each with the parameter at its value.
    `low` and `high` are each cell's bracket. `period` is that of the cycles that are sought, in
    forcing periods or in steps without forcing, and 1 gives the equilibria.

    Even cuts cannot resolve what happens very near an end at 0, as with a rate per person in a
    large population. If a point is found there, that cell is done again with a bracket that is cut
    in decades.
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
    """Return what `diagrams` does, from one grid: search at its values, and link what is found."""
    grid = _grid(low, high)
    cells = np.arange(len(low))
    stride = 1 if build(cells, low).equations.size <= MOST_UNROLLED else _DEAR_STRIDE
    searched = grid[::stride]
    found = solutions(
        build(np.tile(cells, len(searched)), searched.ravel()), period, count_of_modes=1
    )
    family = Family(build, found.cycles)
    # An end of the bracket may well be degenerate, as where a rate is 0.
    doubt = found.doubt | found.roots.is_singular.any(axis=0) * Doubt.LOST_BRANCH
    doubt |= (found.is_coarse | ~np.isnan(found.on_jumps.x[0]).all(axis=0)) * Doubt.INCOMPLETE
    doubt = np.bitwise_or.reduce(doubt.reshape(searched.shape)[1:-1])

    is_seed = found.roots.exists & ~found.roots.is_singular
    lanes = np.nonzero(is_seed)[1]
    if not len(lanes):
        return [Diagram([], [], int(x)) for x in doubt]
    # Each of the `period` points of a cycle is a seed. The search's lanes are (grid value, cell).
    z = np.hstack(list(phases(found.cycles.take(lanes), found.roots.z[:, is_seed])))
    place, cell = np.divmod(np.tile(lanes, period), len(low))
    drawing = _Drawing(family, grid, linked(family, grid, Seeds(cell, stride * place, z)))
    return [drawing.of_cell(k, int(doubt[k])) for k in range(len(low))]


def _grid(low: Floats, high: Floats) -> Floats:
    """Return the parameter's values (value, cell), from `low` to `high`.

    They are evenly spaced, or evenly in decades for a wide bracket. The inner ones are shifted off
    round numbers, since a bifurcation may lie exactly on one.
    """
    shares = np.r_[0, np.arange(1, INTERVALS) + _OFF_CENTRE, INTERVALS][:, None] / INTERVALS
    is_wide = (low * high > 0) & (np.maximum(high / low, low / high) > _WIDE)
    grid = np.where(is_wide, low * (high / low) ** shares, low + (high - low) * shares)
    grid[-1] = high
    return grid


class _Mark(NamedTuple):
    """A bifurcation as one path has seen it."""

    point: Point
    place: Floats  # the parameter and the states; of a cycle, at the one point that stands for it
    reach: Floats  # for each row of `place`, the distance within which another mark is the same
    rising: float = 0  # 1 if the mode grows as the parameter rises, -1 as it falls; 0 for no mode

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
        # This is (row, point) for the points of all the paths, with the rows of a branch.
        self.curve = np.vstack([points.parameter, points.y[: self.states], stable])

        # `owner` is each point's path. A step is numbered by its first point.
        owner = np.repeat(np.arange(len(first) - 1), np.diff(first))
        steps = np.flatnonzero(owner[:-1] == owner[1:])
        events = located(family, points.take(steps), points.take(steps + 1))
        self.on_path: dict[int, list[tuple[int, _Mark]]] = {}  # by path: (step, mark) pairs
        marks = self._marks(events.at, events.kind)
        for step, mark, rising in zip(steps[events.step], marks, events.rising, strict=True):
            self.on_path.setdefault(owner[step], []).append((step, mark._replace(rising=rising)))

        self.zeros = _at_zero(self.ends, np.append(family.example.is_nonnegative, False))
        self.is_loose = np.array([end is None for end in links.end], dtype=bool)
        loose = np.flatnonzero(self.is_loose & np.isfinite(self.ends.y[0]))
        marks = self._marks(self.zeros.take(loose), np.full(len(loose), Bifurcation.BRANCH))
        self.loose_ends = dict(zip(loose.tolist(), marks, strict=True))

    def _marks(self, at: Points, kind: Ints) -> list[_Mark]:
        """Return a mark for each of the points `at`. `kind` has the `Bifurcation` of each."""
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
        """Return one cell's diagram: its paths joined into branches, and its distinct bifurcations.

        `doubt` has the `Doubt` flags of the search, to which those of the paths are added.
        """
        links = self.links
        paths = np.flatnonzero(self.ends.cell == cell).tolist()
        sides: dict[int, list[Side | None]] = {k: [links.start[k], links.end[k]] for k in paths}
        marks = [mark for k in paths for _, mark in self.on_path.get(k, ())]
        # Of several marks of one point the first is kept. So the most accurate go first: those
        # where a mode crosses rather than the path turns, and then those with more states at 0.
        marks.sort(key=lambda mark: (not mark.rising, np.count_nonzero(mark.point.x)))
        marks = _distinct(marks)

        inside = [k for k in paths if self.is_loose[k] and not self._is_at_the_bracket(k)]
        for k in (k for k in inside if links.paths.stop[k] == Stop.AT_ZERO):
            self._meet_at_zero(k, marks)
        lost = {k for k in inside if links.paths.stop[k] == Stop.LOST}
        # Two lost paths that meet are joined through a made-up seed, numbered from -2 downwards.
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
        # Each branch runs towards the greater parameter, and the least infected comes first.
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
        """Return a chain's paths end to end, as (row, point). A seed between two appears once."""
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
        """Update `marks` for a path that ends because a state reaches 0.

        If there is no branch point there yet, one is added. If there is, it comes from the branch
        that the path meets, and its `rising` says on which side that can be invaded. It is made
        `backward` if an infected state has reached 0 and the path lies on the other side.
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
        """Say whether the lost paths a and b end at one point. Add any bifurcation to `marks`.

        A kink in the model can fold a branch too sharply to be followed round.
        """
        first, second = self.loose_ends[a], self.loose_ends[b]
        if not first.is_at(second, SMALL):
            return False
        # If both arrive from the same side of the parameter, the branch turns back here.
        if self.ends.tangent[-1, a] * self.ends.tangent[-1, b] > 0:
            one, other = (self.ends.take(np.array([k])) for k in (a, b))
            (kind,) = of_a_turn(self.family, one, is_fold=one.parity != other.parity)
            marks.append(first._replace(point=first.point._replace(kind=kind)))
        elif self.ends.unstable[a] != self.ends.unstable[b]:
            marks.append(first)
        return True

    def _piece(self, path: int) -> Floats:
        """Return one path's columns of `curve`, with its bifurcations put in.

        Each is put in twice, with the stability before it and with that after it. A path that ends
        as a state reaches 0 gets that point as its last.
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
        """Return a key that sorts (step, mark) pairs in order along their path."""
        step, mark = event
        way = np.array([mark.point.value, *mark.point.x]) - self.curve[:-1, step]
        return step, float(np.linalg.norm(way / mark.reach))


def _at_zero(ends: Points, is_nonnegative: np.ndarray) -> Points:
    """Return the paths' ends, each moved along its tangent to where a state is 0, if that is near.

    Only `is_nonnegative` rows count. Any that would reach 0 soon after are set to 0
    too.
    """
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
    """Yield each chain of paths that follow each other through seeds. Every path is in one.

    `sides` has for each path the side of a seed on which it starts, and that on which it ends, or
    None if it ends on no seed. A chain that arrives on one side of a seed leaves by the opposite.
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
