"""Check the values that a call gives for the states."""

import json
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
PER_INTERVAL = " since the last saved time"  # ends the long name of a counter that was saved so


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
    """Its states alone. `attractor` gives its last sample, and `equilibria` has no tallies.

    A counter that was saved `per_interval` starts again at 0.
    """
    if "motion" in result or "lyapunov" in result:
        result = result.isel(sample=-1, missing_dims="ignore")
    elif "stable" in result and "equilibria" in result:
        if "equilibrium" in result.dims:
            result = result.isel(equilibrium=slice(int(result["equilibria"].max())))
        result = result.assign({x: 0.0 for x in running_totals(equations) if x not in result})
    elif not result.data_vars.keys() >= set(equations.states) - set(equations.counters):
        return result  # type: ignore[return-value]
    kept = {name: result[name] for name in (*equations.states, "I_past") if name in result}
    return {
        x: v for x, v in kept.items() if not str(v.attrs.get("long_name")).endswith(PER_INTERVAL)
    }


def running_totals(equations: Equations) -> tuple[str, ...]:
    """The states of a user's model that only add up what the others do."""
    scheme = "map" if equations.step else "rk4"
    return tallies(Code.of(equations, scheme)) if equations.users_own else ()


def warn_of_another_time(call: Call, initial: Initial) -> None:
    """A run that goes on from a result must go on in the same season, and with the same past."""
    if not isinstance(initial, xr.Dataset) or (then := _time_of(initial)) is None:
        return
    gap, periods = then - call.t0, call.plan.periods().values()
    if gap and any(
        x is None or not np.allclose(gap / x, np.rint(gap / x), 0, 1e-9) for x in periods
    ):
        warn(
            f"initial is the state at t = {then:g}, but t0 is {call.t0:g}, when the forcing is "
            f"another; to go on from there, give t0={then:g}",
            UserWarning,
        )
    if "time" in initial.coords and call.equations.delays and not call.plan.earlier:
        warn(
            "initial is one time of a run, and its delays' past is taken to be that state, held; "
            "to continue the run, give it to simulate as history= too",
            UserWarning,
        )


def _time_of(result: xr.Dataset) -> float | None:
    """An attractor's samples and an equilibrium are whole periods after their own t0."""
    if "time" in result.coords:
        is_one = not result["time"].ndim and result["time"].dtype.kind in "iuf"
        return float(result["time"]) if is_one else None
    spec = json.loads(result.attrs.get("fastepi_spec", "{}"))
    return spec["t0"] if spec.get("verb") in ("attractor", "equilibria") else None


def _past_infection(past: ArrayLike) -> dict[str, Number]:
    is_one = isinstance(past, xr.DataArray) or not np.iterable(past)
    values = listed("I_past", [past] if is_one else past, nonnegative)
    return {start_key(f"I_past{j}"): x for j, x in enumerate(values)}
