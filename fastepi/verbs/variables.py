"""The variables that a verb declares for a model's states."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from ..analysis.runs.stepping import may_go_negative
from ..results import Variable, declare, variable
from ..sweep.call import Call


def state_variables(
    call: Call,
    trailing: Sequence[str],
    others: Mapping[str, Variable],
    other_dims: Sequence[str] = (),
) -> dict[str, Variable]:
    """Return each state over the grid, its own dimensions and `trailing`, and then the `others`.

    Refuse a model that uses one of those names, or of the `other_dims` that only `others` have.
    """
    equations = call.equations
    for name in equations.states:
        if name in (*trailing, *other_dims, *others):
            raise ValueError(f"the state {name!r} has a name that the result needs; rename it")
    for dim in (*trailing, *other_dims):
        if dim in equations.labels:
            raise ValueError(f"dims has the dimension {dim!r}, which the result needs; rename it")
    return {
        name: variable((*call.grid.sizes, *equations.dims.get(name, ()), *trailing), text)
        for name, text in equations.states.items()
    } | dict(others)


def for_each_state(
    call: Call,
    dims: Sequence[str],
    suffix: str,
    long_name: str,
    states: Sequence[str] | None = None,
) -> dict[str, Variable]:
    """Declare `<state><suffix>` over `dims` and the state's own, for all states or the given ones.

    `long_name` has {} where the state's long name goes.
    """
    equations = call.equations
    return {
        name + suffix: variable(
            (*dims, *equations.dims.get(name, ())), long_name.format(equations.states[name])
        )
        for name in (equations.states if states is None else states)
    }


def numbered_dimensions(sizes: Mapping[str, int]) -> dict[str, xr.Variable]:
    """Return a coordinate that counts from 0 for each of these dimensions."""
    return {dim: xr.Variable(dim, np.arange(n), {"long_name": dim}) for dim, n in sizes.items()}


def negative_variable(call: Call) -> dict[str, Variable]:
    """Declare `negative` for Euler's method, which can go below 0 at ordinary step sizes."""
    wanted = call.plan.scheme == "euler" and may_go_negative(call.plan)
    return declare(tuple(call.grid.sizes), "negative") if wanted else {}
