"""Check the values that a call gives for the states."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..batch.keys import start_key
from ..checks import Number, brief, check_names, listed, nonnegative, number, warn
from ..sweep.call import Call
from ..systems.code import Code
from ..systems.dimensions import elements_of
from ..systems.equations import Equations, element_names
from ..systems.structure import tallies

Initial: TypeAlias = Mapping[str, ArrayLike]


def state_elements(
    equations: Equations, argument: str, state: str, value: ArrayLike
) -> dict[str, Number]:
    """The value that `argument`, such as "initial", gives a state, by the names of its elements."""
    check = nonnegative if equations.nonnegative else number
    dims = equations.dims.get(state, ())
    values = elements_of(f"{argument} {state}", value, dims, equations.labels, check)
    return dict(zip(element_names(state, equations.shape(state)), values, strict=True))


def initial_numbers(
    equations: Equations, initial: Initial, keep_counters: bool
) -> tuple[dict[str, Number], tuple[str, ...]]:
    """The numbers of the initial state by key, and which of those keys are I_past's."""
    required = [name for name in equations.states if name not in equations.counters]
    if not isinstance(initial, Mapping):
        raise TypeError(f"initial is {brief(initial)}; give a dict with the keys {required}")
    if isinstance(initial, xr.Dataset):
        initial = _of_a_result(equations, initial)
    takes_past = bool(equations.delays) and not equations.users_own
    known = [*equations.states, *(["I_past"] if takes_past else [])]
    check_names(f"initial: {equations.name}", "state", initial, known, required, ValueError)

    numbers: dict[str, Number] = {}
    for state in equations.states if keep_counters else required:
        elements = state_elements(equations, "initial", state, initial.get(state, 0))
        numbers |= {start_key(element): x for element, x in elements.items()}
    history = _past_infection(initial["I_past"]) if takes_past and "I_past" in initial else {}
    return numbers | history, tuple(history)


def _of_a_result(equations: Equations, result: xr.Dataset) -> Initial:
    """Its states alone. `attractor` gives its last sample, and `equilibria` has no tallies."""
    if "motion" in result or "lyapunov" in result:
        result = result.isel(sample=-1, missing_dims="ignore")
    elif "stable" in result and "equilibria" in result:
        if "equilibrium" in result.dims:
            result = result.isel(equilibrium=slice(int(result["equilibria"].max())))
        code = Code.of(equations, "map" if equations.step else "rk4")
        result = result.assign({x: 0.0 for x in tallies(code) if x not in result})
    elif not result.data_vars.keys() >= set(equations.states) - set(equations.counters):
        return result  # type: ignore[return-value]
    kept = [name for name in (*equations.states, "I_past") if name in result]
    return {name: result[name] for name in kept}


def warn_of_another_time(call: Call, initial: Initial) -> None:
    """A run that goes on from an earlier one must go on in the same season."""
    if not isinstance(initial, xr.Dataset) or "time" not in initial.coords or initial["time"].ndim:
        return
    if initial["time"].dtype.kind in "iuf" and (gap := float(initial["time"]) - call.t0):
        periods = call.plan.periods().values()
        if any(x is None or not np.allclose(gap / x, np.rint(gap / x), 0, 1e-9) for x in periods):
            warn(
                f"initial is the state at t = {call.t0 + gap:g}, but t0 is {call.t0:g}, when the "
                f"forcing is another; to go on from there, give t0={call.t0 + gap:g}",
                UserWarning,
            )


def _past_infection(past: ArrayLike) -> dict[str, Number]:
    is_one = isinstance(past, xr.DataArray) or not np.iterable(past)
    values = listed("I_past", [past] if is_one else past, nonnegative)
    return {start_key(f"I_past{j}"): x for j, x in enumerate(values)}
