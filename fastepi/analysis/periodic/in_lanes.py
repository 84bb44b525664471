"""The steps of `newton.refined` as vector code, for a system without forcing."""

import functools
import operator
from dataclasses import replace

import numpy as np

from ..._types import Bools, Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.layout import State
from ...compiler.codegen import arrays
from ...compiler.codegen.elimination import MOST_UNROLLED, solution
from ...compiler.codegen.rows import Rows, each, numbered, repeated, store, total
from ...compiler.codegen.staging import Operand, Value, select
from ...compiler.codegen.variables import indices
from ...engine.kernel import Update
from .. import newton
from ..tangents import as_map, varied

MOST_IN_LANES = 128  # states; the Jacobians of a vector of lanes then fill a core's cache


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
    size, is_per_head = len(frame.x) // 2, frame["is_per_head"] > 0.0
    rows = functools.partial(indices, size, MOST_UNROLLED)
    matrix, sides = arrays.allocated((size, size)), arrays.allocated((size, 1))
    a, g, x = matrix.pointer, sides.pointer, arrays.allocated((2 * size,)).pointer

    # The residual g, and its Jacobian a: one column from each unit tangent, which follows x.
    store(Rows.of(frame.x[:size], repeated(0.0, size)), x)
    for j in rows():
        x[size + j] = 1.0
        end = frame.step(Rows.in_memory(x, 2 * size)).x
        store(end[:size] if is_flow else each(operator.sub, end[:size], frame.x[:size]), g)
        for k, entry in numbered(end[size:]):
            a[k * size + j] = entry
        x[size + j] = 0.0

    def is_absent(k: Operand) -> Value:
        """Say whether a state is 0 and stays so. Its equation is then "no move"."""
        return x[k].equals(0.0) & g[k].equals(0.0)

    for k in rows():
        shift = newton.per_head(x[k], g[k], is_per_head) + float(not is_flow)
        a[k * size + k] = a[k * size + k] - shift
        weight = x[size + k] = -1.0 / select(is_absent(k), 1.0, abs(x[k]) + abs(g[k]))  # for pivots
        for j in rows():
            a[k * size + j] = select(is_absent(k) | is_absent(j), 0.0, weight * a[k * size + j])
        a[k * size + k] = select(is_absent(k), 1.0, a[k * size + k])
    is_solved = total(each(abs, Rows.in_memory(g, size))).equals(0.0)
    for k in rows():
        g[k] = -x[size + k] * g[k]

    solved = Rows.in_memory(solution(matrix, sides).pointer, size)
    moves = each(lambda move: select(is_solved, 0.0, move), solved)
    new = each(lambda value, move: newton.moved(value, move, is_per_head), frame.x[:size], moves)
    return frame.update(x=Rows.of(new, moves))
