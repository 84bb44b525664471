"""The growth rate of one infected state at an equilibrium, under periodic forcing.

The order of the phases does not matter, so one run can step through an even grid of them, whatever
h is.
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
    factor = phase_multiple(batch)

    def compute(part: Batch, index: Ints) -> Average:
        own = x if len(part) == len(batch) else x[:, index]
        extra = int(factor[batch.group[index[0]]])
        return _refined(part, own, phase_count(part) * extra, may_jump=extra > 1)

    return batch.split(batch.by_cell(factor), compute)


def _refined(batch: Batch, x: Floats, count: int, may_jump: bool) -> Average:
    """Return the mean over `count` phases, or over more where the offset sets of them disagree."""
    logs, jumps = _log_growth(batch, x, count, may_jump)
    h = batch.by_cell(batch.h)
    logs /= count * h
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

    Also return the total variation of the factors' logs where they jump, and 0 elsewhere.
    """
    zeros = np.zeros((len(SETS), 1))
    moves = dict(last=zeros, variation=zeros, largest=zeros) if may_jump else {}
    state = State(x, None, mantissa=zeros + 1, exponent=zeros, **moves)
    runs = batch.clocked(common_period(batch) / count, batch.shared[DT])
    lanes = bind(runs, _multiplying, state, stages=_OFFSETS)
    if may_jump:
        lanes.advance(-1, 0)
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

    Each tally has a row for each set. The product is kept as a mantissa and an exponent.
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
    """Return the new tallies of the log factors: the last, their total move and their largest."""
    logs = [log(factor) for factor in factors]
    moves = [abs(now - last) for now, last in zip(logs, frame.rows("last"), strict=True)]
    return {
        "last": logs,
        "variation": [a + b for a, b in zip(frame.rows("variation"), moves, strict=True)],
        "largest": [most(a, b) for a, b in zip(frame.rows("largest"), moves, strict=True)],
    }
