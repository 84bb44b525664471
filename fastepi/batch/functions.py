"""Read a user's functions of time as a call will, to see that they repeat or are unchanged."""

import math
import zlib
from collections.abc import Iterator

import numpy as np

from .._types import Floats
from ..checks import brief
from ..parameters import clock
from ..parameters.lines import Distributed
from ..parameters.waves import CalledWave
from .keys import T0
from .plan import Plan

_AT_ONCE = 2**18  # times that a function is called with
_WITHOUT_STEPS = 2**16  # times that stand for a period, or for a run at h = 0
_MOST_TIMES = 2**23  # at which periodic functions are read in all, which takes part of a second
# Where no run ends, a period is tried at these times after t0, in periods. Multiples of the golden
# ratio never fall into step with it, and they reach past a thousand periods.
_TRIAL_PERIODS = np.arange(2**11) * 0.6180339887498949


def check_periods(plan: Plan, t_end: float | None) -> None:
    """Refuse a function that does not keep to its period, since only one period is ever read."""
    for name, wave, shape, t0, t in _readings(plan, t_end, _MOST_TIMES, only_periodic=True):
        times = t0 + shape[0] * _TRIAL_PERIODS if t_end is None else t
        try:
            departures = wave.departures(times, t0, shape)
        except (IndexError, TypeError):
            if t_end is not None:
                raise
            continue  # it has no values so far out, and none are needed
        if len(departures):
            raise ValueError(
                f"{name} is a Function with the period {shape[0]:g}, but at t = {departures[0]:g} "
                f"{brief(wave.fn)} does not repeat its first period; leave the period out, or if "
                "only that first period is meant, write the function with t % period"
            )


def checksum(plan: Plan, t_end: float | None, most: float = math.inf) -> int:
    """Sum up the values of the functions, which shows a change in a file that one of them opens.

    Each is read at all the times that the run reads it, or at `most` times in all.
    """
    total = 0
    for values in _values(plan, t_end, most):
        rounded = np.array(np.frexp(values), dtype=np.float32)  # as on any CPU
        total = zlib.crc32(rounded.tobytes(), total)
    return total


def _values(plan: Plan, t_end: float | None, most: float) -> Iterator[Floats]:
    """Yield the values of each function of time, and the weights of each delay's cdf."""
    for _, wave, shape, _, t in _readings(plan, t_end, most):
        yield wave(t, shape)
    for line in plan.equations.lines:
        if isinstance(line, Distributed):
            longest = np.max(plan.numbers[line.shape[0]], keepdims=True).ravel()
            yield line.weights(longest / _WITHOUT_STEPS**0.5, [longest])


def _readings(
    plan: Plan, t_end: float | None, most: float, only_periodic: bool = False
) -> Iterator[tuple[str, CalledWave, list[float], float, Floats]]:
    """Yield each function's name, wave, numbers and t0, with some of the times of its steps."""
    for name, term in plan.equations.terms.items():
        wave = term.wave
        if not isinstance(wave, CalledWave) or (only_periodic and not wave.periodic):
            continue
        batch = plan.batch(plan.group_keys)
        columns = np.broadcast_arrays(batch.h, batch.shared[T0], *batch.shape(term))
        distinct = np.unique(np.transpose(columns), axis=0).tolist()
        share = min(most, _MOST_TIMES if wave.periodic else math.inf) / len(distinct)
        for h, t0, *shape in distinct:
            span = shape[0] if t_end is None else t_end - t0
            step = h / (2 if plan.scheme == "rk4" else 1) or span / _WITHOUT_STEPS
            count = int(clock.floor(span / h) * round(h / step)) if h else _WITHOUT_STEPS
            count = max(count, t_end is None)
            stride = max(math.ceil(count / share), 1)
            for first in range(0, count, stride * _AT_ONCE):
                steps = np.arange(first, min(first + stride * _AT_ONCE, count), stride)
                yield name, wave, shape, t0, t0 + step * steps
