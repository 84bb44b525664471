"""The steps of `newton.refined` as vector code, for a small system without forcing."""

import functools
import operator
from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.layout import State
from ...compiler.codegen.elimination import unrolled_solution
from ...compiler.codegen.staging import select
from ...engine.kernel import Update
from .. import newton
from ..tangents import as_map, varied

MOST_UNROLLED = 6  # states; the code grows as their cube, and more would take seconds to compile


def compiled_steps(batch: Batch, is_flow: bool) -> newton.Steps:
    """Return a function that takes several steps of Newton's method inside the engine."""
    stepping = replace(varied(as_map(batch) if is_flow else batch), alone=False)

    def steps(lanes: Ints, x: Floats, is_per_head: Bools) -> tuple[Floats, Floats]:
        state = State(np.concatenate([x, x]), is_per_head=is_per_head.astype(float))
        bind(stepping.take(lanes), _newton_step, state, is_flow).advance(0, newton.PATIENCE)
        return state["x"][: len(x)], state["x"][len(x) :]

    return steps


def _newton_step(frame: Frame, is_flow: bool) -> Update:
    """The body of one step of Newton's method. The rows of the tangent get the move."""
    size = len(frame.x) // 2
    x, is_per_head = list(frame.x[:size]), frame["is_per_head"] > 0.0
    ends = [frame.step([*x, *(0.0 * x[0] + e for e in unit)]).x for unit in np.eye(size).tolist()]
    g = [ends[0][k] if is_flow else ends[0][k] - x[k] for k in range(size)]
    is_absent = [x[k].equals(0.0) & g[k].equals(0.0) for k in range(size)]

    rows = []
    for k in range(size):
        row = [column[size + k] for column in ends]
        row[k] = row[k] - (newton.per_head(x[k], g[k], is_per_head) + float(not is_flow))
        row = [select(is_absent[k] | is_absent[j], float(j == k), row[j]) for j in range(size)]
        weight = 1.0 / (abs(x[k]) + abs(g[k]) + select(is_absent[k], 1.0, 0.0))  # for the pivots
        rows.append([weight * entry for entry in (*row, -g[k])])

    is_solved = functools.reduce(operator.and_, (value.equals(0.0) for value in g))
    moves = [select(is_solved, 0.0, move) for move in unrolled_solution(rows)]
    new = [newton.moved(value, move, is_per_head) for value, move in zip(x, moves, strict=True)]
    return frame.update(x=[*new, *moves])
