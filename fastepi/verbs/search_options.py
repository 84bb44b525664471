"""What the threshold verbs share: the checks of their arguments, and some of their variables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._types import Floats, Reals
from ..analysis.disease_free.sharing import Search, free_key, terms_of_infection
from ..analysis.invasion.growth import Growth
from ..batch.batch import Batch
from ..batch.keys import DT, H
from ..batch.plan import Plan
from ..checks import Number, brief, check_limit, check_names, highest, lowest, scalar, warn, whole
from ..parameters.delay import MAX_STEPS
from ..results import Result, Variable, declare
from ..sweep.call import Call
from ..sweep.limits import MAX_PERIOD_STEPS
from ..systems.code import Code
from ..systems.derived import linearised
from ..systems.equations import Equations
from ..systems.mean_field import mean_field
from ..systems.structure import passive_states
from ..systems.system import System
from .arguments import NO_START, prepare
from .slow_lanes import warn_of_differences
from .starts import Initial, running_totals, state_elements
from .variables import for_each_state

_FEWEST_STEPS = 4  # of a run that is judged by its last two quarters
# About how many steps' worth a cell's thresholds cost, with h > 0 and with h = 0, and how many
# times as much with a user's own code.
_WORK, CONTINUOUS_WORK, _OWN_CODE = 2000.0, 20000.0, 4
_SEARCH_WORK = 20000.0  # and the search of each disease-free system


def prepare_search(
    model: System,
    initial: Initial = NO_START,
    *,
    window: float | None = None,
    infection_free: Initial | None,
    h: Number | None,
    phi: Callable[[float], float] | None,
    t0: float | None,
    t_end: float | None,
    scheme: str | None,
) -> tuple[Call, Search]:
    """Check a threshold verb's arguments, and return its call and its disease-free search."""
    call = prepare(
        model,
        initial,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
        more=partial(_free_start, infection_free),
        other_start=infection_free,
        may_draw=True,  # each cell has a doubt that says so
    )
    if infection_free is not None and (due := call.plan.listed_at_t0):
        raise ValueError(
            f"{due[0]} has the time t0 = {call.t0:g}, and infection_free may be the state before "
            "it or after it; start earlier, or leave that time out and give the state after it"
        )
    call = with_infected_checked(call)
    warn_of_differences(linearised(call.equations, call.plan.scheme))
    is_periodic = _check_periods(call)
    window = None if window is None else _window(window, call)
    if not is_periodic:
        _check_long_enough(call, window or 0)
    return call, Search(None if is_periodic else call.t_end, window, infection_free is not None)


def with_infected_checked(call: Call) -> Call:
    """Return the call without the `infected` states that can infect nobody, and warn of those.

    Such a state would hide the decay of the others.
    """
    equations = call.equations
    if not equations.users_own or len(equations.infected) == 1:
        return call
    passive = passive_states(Code.of(mean_field(equations), call.plan.scheme))
    if not passive:
        return call
    warn(
        f"infected has {', '.join(passive)}, which cannot infect anyone and is left out of the "
        "growth rate and of the infected total; take it out of infected",
        UserWarning,
    )
    infected = tuple(name for name in equations.infected if name not in passive)
    return call.with_plan(equations=replace(equations, infected=infected, passive=passive))


def search_work(call: Call, rates: int = 1) -> Reals:
    """Estimate the work, in steps, of a cell that needs so many growth `rates`."""
    plan = call.plan
    h = np.asarray(plan.numbers[H])
    work = np.where(h > 0, _WORK, CONTINUOUS_WORK) if lowest(h) == 0 else _WORK
    systems = free_cells(plan).shape(plan.numbers.keys() - {H, DT})  # step sizes share searches
    searches = np.prod(systems) / np.prod(plan.shape(plan.model_keys))
    return (rates * work + searches * _SEARCH_WORK) * (_OWN_CODE if call.equations.custom else 1)


def free_cells(plan: Plan) -> Plan:
    """Return the plan with one cell for each distinct disease-free system."""
    equations = plan.equations
    unread = [equations.terms[name] for name in terms_of_infection(equations, plan.scheme)]
    keys = {key for term in unread for key in term.keys} | set(plan.start_keys)
    numbers = {
        key: x[(slice(1),) * x.ndim] if key in keys and isinstance(x, np.ndarray) else x
        for key, x in plan.numbers.items()
    }
    return replace(plan, numbers=numbers)


def model_cells(plan: Plan) -> Batch:
    """Return a batch of the plan's cells without their initial states.

    Each has several lanes, so none runs alone.
    """
    return replace(plan, alone=False).batch(plan.model_keys)


def orbit_variables(call: Call, dims: Sequence[str]) -> dict[str, Variable]:
    """Declare `doubt`, and `<state>_free` for each uninfected state."""
    names = _uninfected(call.equations)
    free = for_each_state(call, dims, "_free", "{} on the infection-free orbit at t0", names)
    return declare(tuple(dims), "doubt") | free


def orbit_values(equations: Equations, found: Growth) -> Result:
    """Return the values of `orbit_variables`, from the growth rates that were found."""
    states = equations.named(found.orbit)
    return {"doubt": found.doubt} | {f"{x}_free": states[x] for x in _uninfected(equations)}


def free_states(equations: Equations, variables: Result) -> Floats:
    """Return the `orbit_values` as (row, cell) again, with 0 for the states that have none."""
    x = np.zeros((equations.size, len(variables["doubt"])))
    for name in set(_uninfected(equations)) - set(running_totals(equations)):
        x[equations.rows[name]] = variables[f"{name}_free"].reshape(x.shape[1], -1).T
    return x


def _uninfected(equations: Equations) -> list[str]:
    """Return the names of the states that are neither part of the infection nor counters."""
    left_out = (*equations.infected, *equations.passive, *equations.counters)
    return [name for name in equations.states if name not in left_out]


def _free_start(given: Initial | None, equations: Equations) -> dict[str, Number]:
    """Check `infection_free`, and return its values as numbers of the plan, by key."""
    if not equations.infected:
        raise ValueError(
            f"{equations.name} does not say which states are infected; "
            "name them with infected=... in its decorator"
        )
    if given is None:
        return {}
    names = _uninfected(equations)
    if not isinstance(given, Mapping):
        raise TypeError(f"infection_free is {brief(given)}; give a dict with the keys {names}")
    owner = f"infection_free: {equations.name}"
    totals = running_totals(equations)  # which need not be given
    given = {**{name: 0.0 for name in names if name in totals}, **given}
    check_names(owner, "state", given, equations.states, names, ValueError)
    numbers: dict[str, Number] = {}
    for state, value in given.items():
        elements = state_elements(equations, "infection_free", state, value)
        if state in names:
            numbers |= {free_key(element): x for element, x in elements.items()}
        elif state in equations.infected and any(np.any(x) for x in elements.values()):
            raise ValueError(f"infection_free has {state} = {brief(value)}; leave it out")
    return numbers


def _check_periods(call: Call) -> bool:
    """Say whether every coefficient has a period.

    Refuse a period of too many steps, and a coefficient without one if there is no t_end.
    """
    periods = call.plan.periods()
    for name, period in periods.items():
        if period is not None:
            steps = highest(period / call.step_or_infinity)
            check_limit(f"{name}'s period in steps", steps, MAX_PERIOD_STEPS, "raise h")
        elif call.t_end is None:
            raise ValueError(
                f"t_end is missing, and {name} has no period; give t_end, to judge the "
                "second half of that run, or give the Function its period"
            )
    return all(period is not None for period in periods.values())


def _window(window: float, call: Call) -> float:
    """Return the checked `window`: a number of steps for a map, and else a length of time."""
    h = call.plan.numbers[H]
    is_time = call.plan.scheme != "map" or highest(h) == 0
    checked = scalar("window", window) if is_time else whole("window", window, 0)
    if checked <= 0 and (is_time or lowest(h) == 0):
        raise ValueError(f"window is {checked:g}; in continuous time give a length above 0")
    check_limit("window", checked, MAX_STEPS, "give a shorter one")
    return checked


def _check_long_enough(call: Call, window: float) -> None:
    """Refuse a run whose second half is too short to judge, or to hold the window."""
    assert call.t_end is not None
    h = call.plan.numbers[H]
    is_map = call.plan.scheme == "map"
    needed = max(_FEWEST_STEPS, 2 * (window + 1)) if is_map else _FEWEST_STEPS
    has_steps = lowest(np.where(h > 0, call.steps, np.inf)) >= needed
    has_time = (is_map and lowest(h) > 0) or window < (call.t_end - call.t0) / 2
    if not (has_steps and has_time):
        raise ValueError(
            f"t_end is {call.t_end:g}, which leaves too short a second half to judge "
            "coefficients without a period; raise it, or lower h or window"
        )
