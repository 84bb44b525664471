"""Say so when a call falls back on a slower or a rougher method, and why."""

import math

import numpy as np

from ..batch.plan import needing_tables
from ..checks import warn
from ..engine.kernel import PACK
from ..sweep.call import Call
from ..systems.equations import Equations

_LONG = 2 * 10**7  # steps of all cells; one cell at a time, they take a good part of a second
_STEPS_OF_A_THRESHOLD = 2000  # what a cell takes, roughly, where no run sets the number


def warn_if_slow(call: Call) -> None:
    """Warn if a long sweep must run one cell at a time, and say why."""
    cells = math.prod(call.grid.sizes.values())
    if cells < PACK or not (call.equations.custom or call.plan.alone):
        return
    steps = _STEPS_OF_A_THRESHOLD if call.t_end is None else np.mean(call.steps)
    if cells * steps >= _LONG and (reason := _why_not_vectorised(call)):
        warn(
            f"this sweep runs one cell at a time, at least in part, because {reason}",
            UserWarning,
        )


def warn_of_differences(derived: Equations) -> None:
    """Warn if the derivatives in these derived equations come from finite differences."""
    if not (derived.is_exact or derived.random):
        warn(
            f"a state of {derived.name} passes through code whose derivative cannot be read, such "
            "as a `while` loop, so differences are taken there and give fewer digits; move that "
            "code into a helper that takes only parameters, or use a loop of fixed length",
            UserWarning,
        )


def _why_not_vectorised(call: Call) -> str | None:
    """Return why the cells cannot run side by side, with a remedy, or None if they can."""
    equations = call.equations
    swept = [key for key, x in call.plan.numbers.items() if np.ndim(x)]
    for rule in equations.rules if equations.custom else ():
        if obstacle := rule.obstacle([*equations.states, *swept]):
            return f"the model {obstacle}; arithmetic, `if`, exp, log, powers, sin and cos are fast"
    if call.plan.alone and (tabulated := needing_tables(equations, equations.terms)):
        return (
            f"{tabulated[0]} is a Series, a Function or a list of times, which only cells with the "
            "same h, periods and arguments can share; sweep fewer of those, or use Seasonal or "
            "Cycle"
        )
    return None
