"""Check the arguments that the verbs share, and turn them into a plan."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Reals
from ..batch.keys import DT, EARLIER, EARLIEST, STREAM, T0, TURNS, H
from ..batch.plan import Plan
from ..checks import Number, brief, check_limit, choice, highest, lowest, number, scalar, warn
from ..parameters import clock
from ..parameters.axes import axis
from ..parameters.delay import check_length
from ..parameters.schedules import Regular
from ..parameters.waves import StepWave
from ..sweep.call import Call
from ..sweep.grid import Grid
from ..sweep.limits import MAX_CELLS, MAX_STEPS
from ..systems.equations import Equations
from ..systems.system import System
from .chance import Repeats, check_draws, checked_seed, own_streams, repeat_axis
from .coefficient_checks import check_coefficients, check_default_step
from .history import History, history_cells, past_infection, with_history
from .pulse_checks import warn_of_idle_pulses, with_pulses_at_t0
from .slow_lanes import warn_if_slow
from .starts import Initial, check_same_season, ends_at, initial_numbers

NO_START: Initial = {}  # stands for `initial` in the verbs that take none

# Each turn computes every pulse in every step, so this bounds the code and its time.
MAX_TURNS = 32
MAX_STOPS = 10**7  # in a solution; each costs a step
MAX_RUNS_IN_A_DELAY = 10**4  # a solution keeps its past in intervals no longer than its run
# Floats in the rings of one cell. A block of 32 cells then needs 1 GB.
MAX_HISTORY = 4 * 10**6
# t0 + n * h must tell steps apart with this much to spare.
_STEPS_IN_LAST_DIGITS = 10


def prepare(
    model: System,
    initial: Initial = NO_START,
    *,
    h: ArrayLike | None,
    phi: Callable[[float], float] | None,
    t0: ArrayLike | None,
    t_end: float | None,
    scheme: str | None,
    more: Callable[[Equations], dict[str, Number]] = lambda equations: {},
    other_start: Initial | None = None,
    keep_counters: bool = False,
    history: History | None = None,
    whole_run: xr.Dataset | None = None,
    may_draw: bool = False,
    may_sweep_t0: bool = False,
    seed: int | None = None,
    repeats: Repeats | None = None,
) -> Call:
    """Check the arguments that the verbs share, and return them as a call with its plan.

    A verb that takes no `initial` may leave out `t_end`.

    `more` checks and gives the verb's own numbers. If those are values for the states, they are
    `other_start` too, since they may tell the size of an array. `whole_run` is the result whose
    last state `initial` is.
    """
    if not isinstance(model, System):
        example = f"{model.__name__}(...)" if hasattr(model, "__name__") else "fe.EcoEpi(...)"
        raise TypeError(
            f"model is {brief(model)}; give a system built with its parameters, such as {example}"
        )
    simulates = initial is not NO_START
    starts = [start for start in (initial, other_start) if isinstance(start, Mapping)]
    equations, numbers = model._equations(starts)
    scheme = _scheme(equations, scheme)
    check_draws(equations, scheme, may_draw)
    has_h, has_t0 = h is not None, t0 is not None
    h = _step_size(equations, h, needs_one=simulates and (scheme == "euler" or phi is not None))
    begins = (number_or_list if may_sweep_t0 else scalar)("t0", 0.0 if t0 is None else t0)
    t0 = lowest(begins)
    t_end = checked_end(highest(begins), t_end) if simulates or t_end is not None else None
    numbers = {**numbers, H: h, T0: begins, **more(equations)}
    numbers |= {EARLIEST: t0} if isinstance(begins, xr.DataArray) else {}
    numbers |= initial_numbers(equations, initial, keep_counters) if simulates else {}
    if "I_past" in initial and not equations.users_own:
        history = past_infection(initial["I_past"], history, h)
    elif history is None and equations.delays and ends_at(whole_run, t0):
        history = whole_run
    if history and np.ndim(begins) and "I_past" not in initial:
        raise ValueError("t0 is swept, but history ends at one time; give one t0, or no history")
    if history is not None:
        numbers[EARLIER] = history_cells(equations, history, t0)
    numbers |= repeat_axis(equations, repeats)
    if not keep_counters:
        equations = equations.without(equations.counters)

    grid = _grid(equations, numbers)
    aligned = {key: grid.aligned(x) for key, x in numbers.items()}
    aligned |= {DT: _denominator(phi, aligned[H], scheme)}
    aligned |= own_streams(grid) if equations.uniforms and repeats is None else {}
    plan = _with_room_for_pulses(Plan(equations, scheme, aligned)).packed()
    subject = {"model": model, "initial": dict(initial)} if simulates else {"model": model}
    recorded = {**subject, "h": h, "phi": phi, "t0": begins, "t_end": t_end, "scheme": scheme}
    call = Call(plan, grid, t0, t_end, recorded)
    call = call.seeded(checked_seed(equations, seed), is_drawn=seed is None)
    _check_steps(call)
    if equations.delays:
        _check_delays(call)
    if simulates and lowest(h) == 0:
        _check_solvable(call)
    if history is not None:
        call = with_history(call, history, numbers[EARLIER])
    check_coefficients(call)
    if not has_h and lowest(h) > 0:
        check_default_step(call)
    if not has_t0:
        check_same_season(call, initial)
    call = with_pulses_at_t0(call, history if isinstance(history, xr.Dataset) else initial)
    warn_of_idle_pulses(call)
    warn_if_slow(call)
    return call


def need_field(equations: Equations, request: str) -> None:
    """Refuse a `request` that needs a vector field, if the model is only a map."""
    if not equations.field:
        raise ValueError(
            f"{request}, but {equations.name} is a map and has no vector field; "
            "write its derivatives with @fe.ode"
        )


def need_timed_delay(equations: Equations, request: str) -> None:
    """Refuse a `request` that needs a delay's length in time, if one is given by steps."""
    for delayed in equations.delays:
        if not delayed.lines[0].in_time:
            raise ValueError(
                f"{request}, where a delay given as weights by step has no length; "
                f"use {delayed.label}=fe.Delay(cdf, tau) or fe.Lag(tau)"
            )


def _scheme(equations: Equations, scheme: str | None) -> str:
    """Return the checked scheme; by default the model's own map, or RK4 if it has none."""
    if scheme is None:
        return "map" if equations.step else "rk4"
    choice("scheme", scheme, ("map", "rk4", "euler"))
    if scheme == "map" and not equations.step:
        raise ValueError(
            f"scheme is 'map', but {equations.name} is continuous; use 'rk4' or 'euler'"
        )
    if scheme != "map":
        need_field(equations, f"scheme is {scheme!r}")
    return scheme


def _step_size(equations: Equations, h: ArrayLike | None, needs_one: bool) -> Number:
    """Return the checked h; by default 1 for a map, and 0 for differential equations."""
    if h is None:
        if needs_one and not equations.step:
            raise TypeError(
                "h is missing; give the step size for Euler's scheme or phi, or leave those out "
                "to have the equations solved"
            )
        return 1.0 if equations.step else 0.0

    h = number_or_list("h", h)
    if lowest(h) < 0:
        raise ValueError(f"h is {lowest(h):g}; give a step size above 0, or 0 for continuous time")
    if lowest(h) == 0:
        need_field(equations, "h is 0")
    return h


def number_or_list(name: str, value: ArrayLike) -> Number:
    """Return a checked number, where a list stands for an axis of that name."""
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return number(name, axis(name, value) if is_list else value)


def checked_end(t0: float, t_end: float | None) -> float:
    """Return t_end as a float, and refuse one before t0."""
    end = scalar("t_end", t_end)
    if end < t0:
        raise ValueError(f"t_end is {end:g}, before t0 = {t0:g}; t_end is a time, not a length")
    return end


def _grid(equations: Equations, numbers: Mapping[str, Number]) -> Grid:
    """Return the grid that the numbers span, if its size and its axes' names are allowed."""
    labels = {key: key.replace("@start.", "initial ").lstrip("@") for key in numbers}
    labels |= {EARLIER: "history", STREAM: "repeats"}
    # The elements of an array, and a factor for a whole one, get no coordinate.
    unlisted = {STREAM, *equations.constants, *(key for key in numbers if "[" in key)}
    grid = Grid(numbers, labels, unlisted)
    check_limit("the number of cells", math.prod(grid.sizes.values()), MAX_CELLS, "sweep fewer")
    for dim in equations.labels.keys() & grid.sizes.keys():
        raise ValueError(f"an axis is named {dim!r}, as a dimension in dims= is; rename the axis")
    return grid


def _denominator(phi: Callable[[float], float] | None, h: Reals, scheme: str) -> Reals:
    """Return phi(h), which multiplies every rate, in the shape of h. Without phi it is h."""
    if phi is None:
        return h
    if not callable(phi):
        raise TypeError(f"phi is {brief(phi)}; give a function of h")
    if scheme == "rk4":
        raise ValueError("phi is given, but RK4 steps by h itself; leave phi out")
    sizes, inverse = np.unique(h, return_inverse=True)
    try:
        values = [scalar(f"phi({x:g})", phi(x)) if x else 0.0 for x in sizes.tolist()]
    except TypeError as error:
        raise TypeError(f"phi must take one step size and return a number: {error}") from error
    for x, value in zip(sizes, values, strict=True):
        if x and value <= 0:
            raise ValueError(f"phi({x:g}) is {value:g}; phi(h) must be above 0 for every h")
    return np.array(values)[inverse].reshape(np.shape(h)) if np.ndim(h) else values[0]


def _with_room_for_pulses(plan: Plan) -> Plan:
    """Return the plan with the most pulses that can fall in one step, or refuse too many."""
    if not plan.equations.pulses or not highest(plan.numbers[H]):
        return plan
    turns = plan.turns()
    remedy = "use a smaller h, or a longer time between pulses"
    check_limit("the number of pulses that can fall in one step", turns, MAX_TURNS, remedy)
    return replace(plan, numbers={**plan.numbers, TURNS: float(turns)})


def _check_steps(call: Call) -> None:
    """Refuse a run with too many steps, or with steps too short to tell their times apart."""
    if call.t_end is None or not highest(call.plan.numbers[H]):
        return
    check_limit("(t_end - t0) / h", highest(call.steps), MAX_STEPS, "raise h or lower t_end")
    shortest = lowest(call.step_or_infinity)
    if shortest < _STEPS_IN_LAST_DIGITS * clock.last_digits(call.t_end, call.t0):
        raise ValueError(
            f"h is {shortest:g}, which is lost in the rounding of t0 = {call.t0:g}; "
            "count time from a nearer origin, or raise h"
        )


def _check_solvable(call: Call) -> None:
    """Refuse a run at h = 0 that draws, or that has too many pulses or too long a delay."""
    equations, numbers = call.equations, call.plan.numbers
    assert call.t_end is not None
    if equations.random:
        raise ValueError(
            f"{equations.name} draws random numbers, so it cannot be solved; give a step size h, "
            "or solve model.mean_field()"
        )
    longest = max((highest(numbers[line.shape[0]]) for line in equations.lines), default=0)
    check_limit(
        "the longest delay over t_end - t0",
        longest / (call.t_end - call.t0 or np.inf),
        MAX_RUNS_IN_A_DELAY,
        "use a shorter delay or a later t_end",
    )
    for name, term in equations.terms.items():
        if isinstance(term.wave, Regular | StepWave):
            count = (call.t_end - call.t0) / lowest(numbers[term.shape[0]])
            check_limit(
                f"how often {name} changes or fires",
                count,
                MAX_STOPS,
                "lower t_end, or let that be less often",
            )


def _check_delays(call: Call) -> None:
    """Refuse delays too long to hold, and warn of one whose length in time changes with h."""
    equations, h = call.equations, call.plan.numbers[H]
    for delayed in equations.delays:
        check_length(delayed.label, max(highest(call.steps_back(x)) for x in delayed.lines))
        if not delayed.lines[0].in_time and 0 < lowest(h) < highest(h):
            warn(
                f"{delayed.label} is a list of weights by step, so its length in time changes as "
                "h is swept; use fe.Delay(cdf, tau) or fe.Lag(tau) to keep it",
                UserWarning,
            )
    what = "the number of delayed elements times the steps of the longest delay"
    check_limit(what, highest(call.ring_length), MAX_HISTORY, "use a larger h or shorter delays")
    if lowest(h) == 0:
        need_timed_delay(equations, "h is 0")
