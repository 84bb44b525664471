"""Before any work: pulses that cannot act, and counters that a pulse hides."""

from collections.abc import Sequence

import numpy as np

from .._types import Floats
from ..batch.keys import H
from ..checks import highest, lowest, warn
from ..compiler import graph
from ..compiler.derivative import differentiated
from ..compiler.graph import Node
from ..parameters import clock
from ..parameters.schedules import Listed, Schedule
from ..sweep.call import Call
from ..systems.equations import Equations, Rule

# The saved times are compared with the pulses for about this many cells, and this many times.
_CELLS = 64
_TIMES = 4096


def warn_of_idle_pulses(call: Call) -> None:
    t0, numbers = call.t0, call.plan.numbers
    for name, term in call.equations.terms.items():
        schedule, shape = term.wave, [np.asarray(numbers[key]) for key in term.shape]
        if not isinstance(schedule, Schedule) or call.t_end is None:
            continue
        start = np.asarray(t0 + clock.slack(t0, numbers[H]))
        end = np.asarray(call.t_end + clock.slack(call.t_end, numbers[H]))
        before, until_end = (schedule.count(t, shape) for t in (start, end))
        if isinstance(schedule, Listed) and highest(before):
            if call.plan.earlier:  # the earlier run has had them
                continue
            first = min(map(lowest, [*schedule.fixed[:1], *shape]))
            warn(
                f"{name} has the time {first:g}, at which it never fires: `initial` is the state "
                f"after every pulse up to t0 = {t0:g}; start earlier, or let `initial` show it",
                UserWarning,
            )
        elif call.t_end > t0 and not highest(until_end - before) and not _is_empty(schedule, shape):
            warn(
                f"{name} never fires, since it has no time after t0 = {t0:g} and up to t_end = "
                f"{call.t_end:g}; change its times, or raise t_end",
                UserWarning,
            )


def _is_empty(schedule: Schedule, shape: Sequence[np.ndarray]) -> bool:
    """`At([])` is the way to say never."""
    return isinstance(schedule, Listed) and not len(schedule.fixed) + len(shape)


def _next_value(equations: Equations, rule: Rule, state: str) -> Node:
    return rule.results[list(equations.states).index(state)]


def warn_of_blank_counters(call: Call, times: Floats) -> None:
    equations = call.equations
    resets = [
        (counter, name)
        for counter in equations.counters
        for name, pulse in equations.pulses.items()
        if _next_value(equations, pulse, counter).is_all(0)
    ]
    if not resets or not lowest(call.plan.numbers[H]):
        return
    sample = call.plan.sample(_CELLS)
    batch = sample.batch(sample.group_keys)
    steps = clock.steps_until(times[:_TIMES, None], call.t0, batch.h)
    for counter in dict(resets):
        names = [name for own, name in resets if own == counter]
        is_reset = np.any([batch.fires(batch.terms[name], steps) for name in names], axis=0)
        if ((is_reset | (steps <= 0)).all(axis=0) & (steps > 0).any(axis=0)).any():
            warn(
                f"{counter} is 0 at every saved time, because {names[0]} resets it just then; for "
                f"its increase between them, drop that pulse and pass per_interval={counter!r}",
                UserWarning,
            )


def check_cumulative(equations: Equations, counter: str) -> None:
    """Its differences mean nothing if a step or a pulse forgets what it has counted."""
    count, change = (graph.argument(x, equations.shape(counter)) for x in (counter, "@change"))
    for name, rule in {"its step": equations.step, **equations.pulses}.items():
        after = _next_value(equations, rule, counter) if rule else count
        slope = differentiated([after], {count: change}, {})
        is_scaled = name in equations.pulses and slope.is_exact and slope.tangents != [change]
        if is_scaled or counter not in after.reads:
            raise ValueError(
                f"per_interval has {counter!r}, which {name} resets or scales; let it only add "
                "up, or leave it out of per_interval"
            )
