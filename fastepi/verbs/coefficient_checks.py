"""Before any work: data must cover the run, and a user's functions of time must give values."""

import zlib

import numpy as np

from .._types import Floats
from ..batch.keys import H
from ..checks import highest
from ..parameters import clock
from ..parameters.waves import DataWave
from ..sweep.call import Call

# A function is tried on about this many cells and times. The run checks all that it reads.
_CELLS = 64
_TIMES = 4096


def check_coefficients(call: Call) -> int:
    """Gives a checksum of the values that were tried."""
    waves = {name: term.wave for name, term in call.equations.terms.items() if term.wave}
    data = {name: wave for name, wave in waves.items() if isinstance(wave, DataWave)}
    if call.t_end is not None and data:
        read_by_pulses = call.equations.terms_of(
            name for pulse in call.equations.pulses.values() for name in pulse.names
        )
        within_steps = call.plan.scheme == "rk4"
        last_read = {at_end: _last_time(call, at_end) for at_end in (False, True)}
        for name, wave in data.items():
            wave.check_covers(name, call.t0, last_read[within_steps or name in read_by_pulses])
    return 0 if all(wave.known for wave in waves.values()) else _try_functions(call)


def _last_time(call: Call, at_end_of_step: bool) -> float:
    assert call.t_end is not None
    h = call.plan.numbers[H]
    steps = call.steps if at_end_of_step else np.maximum(call.steps - 1, 0)
    return highest(np.where(h > 0, call.t0 + steps * h, call.t_end))


def _try_functions(call: Call) -> int:
    checksum = 0
    sample = call.plan.sample(_CELLS)
    batch = sample.batch(sample.model_keys)
    if call.t_end is None:
        spans = batch.longest_period(0.0)
    else:
        spans = np.full(batch.groups, call.t_end - call.t0)
    for group, (h, span) in enumerate(zip(batch.h, spans, strict=True)):
        if span >= h and span > 0:
            t = call.t0 + _some_steps(span, h or span / _TIMES)
            cells = np.flatnonzero(batch.group == group)[:_CELLS]
            least = {}
            for term in batch.coefficients:
                values = batch.value(term.name, cells, t)
                least[term.name] = values.min(axis=1)
                rounded = np.array(np.frexp(values[0]), dtype=np.float32)  # as on any CPU
                checksum = zlib.crc32(rounded.tobytes(), checksum)
            for law in call.equations.laws.values():
                law.check(least.__getitem__)
    return checksum


def _some_steps(span: float, h: float) -> Floats:
    """The times at which they start."""
    return h * np.unique(np.linspace(0, clock.floor(span / h) - 1, _TIMES).round())
