"""Check `per_interval`, and warn of a counter that a pulse resets whenever it is saved."""

import numpy as np

from .._types import Floats
from ..batch.keys import T0, H
from ..checks import brief, check_names, highest, lowest, warn
from ..compiler.graph import graph
from ..compiler.graph.derivative import differentiated
from ..compiler.graph.graph import Node
from ..parameters import clock
from ..sweep.call import Call
from ..sweep.limits import CHECKED_CELLS, CHECKED_TIMES
from ..systems.equations import Equations, Rule


def with_increases(call: Call, per_interval: object) -> Call:
    """Return the call that saves these counters as increases, and refuse any that is no counter.

    The difference of two totals loses the digits of an epidemic's tail. So a counter is set to 0
    whenever it is saved, if that changes nothing else.
    """
    equations = call.equations
    names = (per_interval,) if isinstance(per_interval, str) else per_interval or ()
    if not isinstance(names, tuple | list) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"per_interval is {brief(per_interval)}; give the names of counters")
    for name in names:
        if name in equations.states and name not in equations.counters:
            raise ValueError(
                f"per_interval has {name!r}, which is no counter; list it in the model's counters="
            )
    check_names(
        f"per_interval: {equations.name}", "counter", names, equations.counters, (), ValueError
    )
    resets = [name for name in dict.fromkeys(names) if _only_adds_up(equations, name)]
    # Between its steps, a delay equation is read off two runs, whose resets would differ.
    if equations.delays and call.plan.scheme != "map" and highest(call.plan.numbers[H]):
        resets = []
    increases = tuple(dict.fromkeys(names))
    return call.with_plan(increases=increases, resets=equations.rows_of(resets)) if names else call


def warn_of_blank_counters(call: Call, times: Floats) -> None:
    """Warn of a counter that is 0 at all the saved `times`, since a pulse resets it just then."""
    equations = call.equations
    resets = [
        (counter, name)
        for counter in equations.counters
        for name, pulse in equations.pulses.items()
        if _next_value(equations, pulse, counter).is_all(0)
    ]
    if not resets or not lowest(call.plan.numbers[H]):
        return
    sample = call.plan.sample(CHECKED_CELLS)
    batch = sample.batch(sample.group_keys)
    steps = clock.steps_until(times[:CHECKED_TIMES, None], batch.shared[T0], batch.h)
    for counter in dict(resets):
        names = [name for own, name in resets if own == counter]
        is_reset = np.any([batch.fires(batch.terms[name], steps) for name in names], axis=0)
        if ((is_reset | (steps <= 0)).all(axis=0) & (steps > 0).any(axis=0)).any():
            warn(
                f"{counter} is 0 at every saved time, because {names[0]} resets it just then; for "
                f"its increase between them, drop that pulse and pass per_interval={counter!r}",
                UserWarning,
            )


def _only_adds_up(equations: Equations, counter: str) -> bool:
    """Say whether nothing depends on a counter's value, but that each step and pulse adds to it.

    Refuse a counter that a step or a pulse resets or scales, as its increases mean nothing.
    """
    count, change = (graph.argument(x, equations.shape(counter)) for x in (counter, "@change"))
    is_unread = not equations.field or counter not in graph.reads(equations.field.results)
    for name, rule in {"its step": equations.step, **equations.pulses}.items():
        after = _next_value(equations, rule, counter) if rule else count
        slope = differentiated([after], {count: change}, {})
        is_scaled = name in equations.pulses and slope.is_exact and slope.tangents != [change]
        if is_scaled or counter not in after.reads:
            raise ValueError(
                f"per_interval has {counter!r}, which {name} resets or scales; let it only add "
                "up, or leave it out of per_interval"
            )
        readers = sum(counter in x.reads for x in rule.results) if rule else 1
        is_unread &= (
            readers == 1 and slope.tangents == [change] and graph.is_affine([after], {counter})
        )
    return is_unread


def _next_value(equations: Equations, rule: Rule, state: str) -> Node:
    """Return the graph of a state after a step or a pulse, simplified so that 0 * I is 0."""
    return graph.substituted([rule.results[list(equations.states).index(state)]], {})[0]
