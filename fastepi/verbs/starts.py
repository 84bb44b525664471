"""Check the values that a call gives for the states."""

import json
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from ..batch.keys import start_key
from ..checks import Number, brief, check_names, nonnegative, number
from ..parameters import clock
from ..sweep.call import Call
from ..systems.code import Code
from ..systems.dimensions import elements_of
from ..systems.equations import Equations, element_names
from ..systems.structure import tallies

Initial: TypeAlias = Mapping[str, ArrayLike]
PER_INTERVAL = " since the last saved time"  # ends the long name of a counter that was saved so
_ROUNDING = 1e-13  # of a count: what a few hundred roundings can leave


def state_elements(
    equations: Equations, argument: str, state: str, value: ArrayLike
) -> dict[str, Number]:
    """Return the checked value of each element of a state, by the element's name.

    `argument`, such as "initial", is what a message calls the dict that the value came from.
    """
    check = nonnegative if equations.nonnegative else number
    dims = equations.dims.get(state, ())
    values = elements_of(f"{argument} {state}", value, dims, equations.labels, check)
    return dict(zip(element_names(state, equations.shape(state)), values, strict=True))


def initial_numbers(
    equations: Equations, initial: Initial, keep_counters: bool
) -> dict[str, Number]:
    """Return the numbers of the initial state, by key."""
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
    return {key: _whole_if_nearly(x) for key, x in numbers.items()} if equations.random else numbers


def _whole_if_nearly(x: Number) -> Number:
    """Return 100 * 0.07 as 7, since no draw would ever take away what rounding has added."""
    values = np.asarray(x)
    is_near = np.abs(values - np.rint(values)) <= _ROUNDING * np.abs(values)
    whole = np.where(is_near, np.rint(values), values)
    return x.copy(data=whole) if isinstance(x, xr.DataArray) else float(whole)


def _of_a_result(equations: Equations, result: xr.Dataset) -> Initial:
    """Return the states of an earlier result, as a start.

    `attractor` gives its last sample. `equilibria` has no running totals, so they start at 0, as
    does a counter that was saved `per_interval`.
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
    """Return the states of a user's model that only add up what the others do."""
    scheme = "map" if equations.step else "rk4"
    return tallies(Code.of(equations, scheme)) if equations.users_own else ()


def check_same_season(call: Call, initial: Initial) -> None:
    """Refuse the default t0 for a state of another time, if the model can tell the two apart."""
    then = time_of(initial)
    if not then:
        return
    turns = (np.nan if x is None else then / x for x in call.plan.periods().values())
    is_seeded = call.equations.uniforms and not call.seed_is_drawn
    if is_seeded or not all(np.allclose(x, np.rint(x), 0, 1e-9) for x in turns):
        raise ValueError(
            f"initial is the state at t = {then:g}, and t0 is missing; give t0={then:g} to go on "
            f"from there, or t0=0 to start the {'draws' if is_seeded else 'forcing'} afresh"
        )


def check_has_its_past(call: Call, initial: Initial) -> None:
    """Refuse to continue a run from one state, if its delays need the states before that one."""
    is_of_a_run = any("time" in getattr(x, "coords", ()) for x in initial.values())
    if call.equations.delays and is_of_a_run and not call.plan.earlier:
        raise ValueError(
            "initial is one time of a run, and the delays need its past too; give that run as "
            "history=, with its last time as t0, or history={} to hold this state"
        )


def check_not_within(run: xr.Dataset, t0: float) -> None:
    """Refuse a t0 in the middle of a whole run, which would start from that run's last state."""
    times = run["time"].values
    if times.dtype.kind in "iuf" and times.min() < t0 < times.max():
        raise ValueError(
            f"t0 is {t0:g}, but initial is a run that goes on to t = {times.max():g}; cut it with "
            f".sel(time=slice(None, {t0:g})), or take its last state with .isel(time=-1)"
        )


def ends_at(run: Initial | xr.Dataset | None, t0: float) -> bool:
    """Say whether `run` is a result, or some of its values, whose last time is t0."""
    then = None if run is None else time_of(run)
    return then is not None and bool(abs(then - t0) <= clock.slack(t0, 0))


def time_of(initial: Initial | xr.Dataset) -> float | None:
    """Return the last time of the result that `initial` is, or that its values come from.

    An attractor's samples and an equilibrium are whole periods after their own t0.
    """
    for value in initial.values():
        if isinstance(value, xr.DataArray) and "time" in value.coords:
            times = value["time"].values
            return float(times.max()) if times.dtype.kind in "iuf" else None
    spec = spec_of(initial)
    return spec["t0"] if spec.get("verb") in ("attractor", "equilibria") else None


def spec_of(initial: Initial | xr.Dataset) -> dict[str, Any]:
    """Return the description of the call that made `initial`, which is empty if none did."""
    return json.loads(getattr(initial, "attrs", {}).get("fastepi_spec", "{}"))
