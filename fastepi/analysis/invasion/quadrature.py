"""The growth rate of one infected state at an equilibrium, under periodic forcing.

Each step multiplies the infection by a *factor* that depends only on its *phase*, the time within
the period. The order of the phases does not matter, so one run can step through an even grid of
them, whatever h is. There are three such grids, the *sets*, offset from each other by SETS. Their
disagreement gives the error.

A *cell* is one setting of the numbers, and `x` is (row, cell). A function that takes a `Frame` is
traced once to compile a step, and reads as if for one cell. `frame.rows("name")` is a running value
that is kept beside the state, with a row for each set.
"""

import math

import numpy as np

from ..._types import Floats, Ints
from ...batch.batch import Batch
from ...batch.binding import bind
from ...batch.frame import Frame
from ...batch.keys import DT
from ...batch.layout import State
from ...compiler.codegen.staging import Value, most
from ...engine.kernel import Update
from ..forcing.sampling import SETS, common_period, phase_count, phase_multiple
from ..tangents import frexp, log
from ..vectors import apart, put, total
from .averages import Average, noise, tolerance

_FINEST = 2**13  # phases in a set, at most
_FINER = 7  # prime, so that the finer grids share few phases with the coarser
_JUMP = 20  # a log factor has jumped if it moves by this many times its mean move
_OFFSETS = tuple(SETS.tolist())


def by_quadrature(batch: Batch, x: Floats) -> Average:
    """Return the growth rate at the equilibrium `x`, as a mean over the phases of the forcing."""
    multiple = phase_multiple(batch)

    def compute(part: Batch, index: Ints) -> Average:
        own = x if len(part) == len(batch) else x[:, index]
        extra = int(multiple[batch.group[index[0]]])
        # Only a user's Function needs extra phases, and only it can jump at unknown times.
        return _refined(part, own, phase_count(part) * extra, may_jump=extra > 1)

    return batch.split(batch.by_cell(multiple), compute)


def _refined(batch: Batch, x: Floats, count: int, may_jump: bool) -> Average:
    """Return the mean growth rate over `count` phases, or over more where the sets disagree.

    If the forcing `may_jump` at unknown times, the error allows for the jumps too.
    """
    logs, jumps = _log_growth(batch, x, count, may_jump)
    h = batch.by_cell(batch.h)
    logs /= count * h  # from here on, each set's rate
    logs[np.isnan(logs)] = np.inf
    # The sets may all miscount the phases before a jump alike, but by no more than one.
    spread = np.maximum(apart(logs.max(axis=0), logs.min(axis=0)), jumps / (2 * count * h))
    floor = noise(batch, slice(None), logs[0])
    result = Average(total(logs) / len(SETS), 2 * spread + floor, spread <= tolerance(floor), x)
    rough = np.flatnonzero(spread > tolerance(floor))
    if len(rough) and _FINER * count <= _FINEST:
        finer = _refined(batch.take(rough), x[:, rough], _FINER * count, may_jump)
        put(result[:3], rough, finer[:3])  # all but x, which is the caller's
    return result


def _log_growth(
    batch: Batch, x: Floats, count: int, may_jump: bool
) -> tuple[Floats, Floats | float]:
    """Return the log of the product of the factors at `count` phases, as (set, cell).

    The second result is, for each cell, the total variation of the log factors over the period if
    they jump, and else 0. Without `may_jump` it is a plain 0.
    """
    zeros = np.zeros((len(SETS), 1))
    moves = dict(last=zeros, variation=zeros, largest=zeros) if may_jump else {}
    state = State(x, None, mantissa=zeros + 1, exponent=zeros, **moves)
    # Time moves on by one phase at each step, while the equations keep the cells' own dt.
    runs = batch.clocked(common_period(batch) / count, batch.shared[DT])
    lanes = bind(runs, _multiplying, state, stages=_OFFSETS)
    if may_jump:
        lanes.advance(-1, 0)  # only to set "last", from which the first move is measured
        state["mantissa"] = 1
        state["exponent"] = state["variation"] = state["largest"] = 0
    lanes.advance(0, count)
    logs = state["exponent"]
    logs *= math.log(2)
    logs += np.log(state["mantissa"], out=state["mantissa"])
    if not may_jump:
        return logs, 0.0
    variation = state["variation"]
    return logs, np.where(state["largest"] > _JUMP * variation / count, variation, 0).max(axis=0)


def _multiplying(frame: Frame) -> Update:
    """Multiply each set's product by the factor of one step at its phase.

    The factor is what the step makes of an infection of 1. The state itself stays as it is. The
    product is kept as "mantissa" * 2 ** "exponent", so that it cannot overflow.
    """
    (row,) = frame.program.infected
    x = frame.x.replaced([row], [1.0])
    factors = [abs(frame.later(offset).step(x).x[row]) for offset in _OFFSETS]
    products = [frexp(a * b) for a, b in zip(frame.rows("mantissa"), factors, strict=True)]
    mantissas, gains = zip(*products, strict=True)
    exponents = [a + b for a, b in zip(frame.rows("exponent"), gains, strict=True)]
    moves = _moves(frame, factors) if "last" in frame else {}
    return frame.update(mantissa=mantissas, exponent=exponents, **moves)  # type: ignore[arg-type]


def _moves(frame: Frame, factors: list[Value]) -> dict[str, list[Value]]:
    """Return the running values that show a jump, after a step with these `factors` for the sets.

    "last" is the log of the factor. "variation" is the sum of its absolute changes from step to
    step, and "largest" the greatest of those.
    """
    logs = [log(factor) for factor in factors]
    moves = [abs(now - last) for now, last in zip(logs, frame.rows("last"), strict=True)]
    return {
        "last": logs,
        "variation": [a + b for a, b in zip(frame.rows("variation"), moves, strict=True)],
        "largest": [most(a, b) for a, b in zip(frame.rows("largest"), moves, strict=True)],
    }
