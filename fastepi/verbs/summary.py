"""`summary`: peaks, burdens and last values of every cell's run, with no trajectory."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TypeAlias

import xarray as xr
from numpy.typing import ArrayLike

from ..analysis.runs.stepping import in_kinds
from ..analysis.runs.summary import STATISTICS, summarised
from ..batch.plan import Plan
from ..checks import brief, check_name, check_names, scalar
from ..compiler.graph.graph import Shape
from ..compiler.lower.rule import Graph, Rule
from ..compiler.trace.reading import rule_of
from ..parameters.coefficients import TheTime
from ..parameters.terms import split
from ..results import UNDEFINED, Result, variable
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems.equations import Equations
from ..systems.slots import is_function
from ..systems.system import System
from ..systems.triggers import summed
from .chance import Repeats
from .device import on_device
from .history import History
from .runs import check_covered, prepare_run
from .shared_docs import with_shared_arguments
from .starts import Initial
from .variables import negative_variable

Quantity: TypeAlias = str | Callable[..., ArrayLike]


@with_shared_arguments
def summary(
    model: System,
    initial: Initial,
    of: str | Sequence[str] | Mapping[str, Quantity],
    *,
    t_end: float,
    since: float | None = None,
    t0: ArrayLike | None = None,
    history: History | None = None,
    repeats: Repeats | None = None,
    seed: int | None = None,
    scheme: str | None = None,
    h: ArrayLike | None = None,
    phi: Callable[[float], float] | None = None,
    device: str = "cpu",
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find the peak, its time, the mean and the total of some quantities, and store no trajectory.

    They are those of the continuous solution of a differential equation, and else of every step.
    A map's state holds until its next step.

    Parameters
    ----------
    {model, initial}
    of : str, tuple of str, or dict
        The names of some states. Or a dict from a name to a state's name, or to a function of
        states, parameters and `t`. An array is summed, and a comparison is 1 where it holds.
    t_end : float
        The time at which the run ends. It is a time, not a length.
    since : float, optional
        The time from which the run counts, as after a burn-in. By default it counts from `t0`.
    t0 : float, list or axis, default 0
        The time at which the run starts.
    {history, repeats, seed, scheme, h, phi, device, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        For each name, ``<name>_max`` and the first time at which that is reached,
        ``<name>_max_time``; ``<name>_min``; ``<name>_integral`` and ``<name>_mean`` over time; and
        ``<name>_last``.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states=("S", "I"))
    ... def sir(S, I, beta, beds):
    ...     return -beta * S * I, beta * S * I - 0.1 * I
    >>> of = {"I": "I", "over": lambda I, beds: I > beds}
    >>> found = fe.summary(sir(beta=0.3, beds=0.1), {"S": 1, "I": 1e-4}, of, t_end=365)
    >>> round(float(found.I_max), 4), round(float(found.I_max_time), 2)
    (0.3006, 49.89)
    >>> round(float(found.over_integral), 2)  # the days above capacity
    35.67
    """
    call = prepare_run(model, initial, t0, t_end, history, repeats, seed, scheme, h, phi)
    start = call.t0 if since is None else scalar("since", since)
    if start > t_end:
        raise ValueError(f"since is {start:g}, after t_end = {t_end:g}; give an earlier time")
    quantities = _quantities(of)
    parts = tuple(_part(call.equations, name, x) for name, x in quantities.items())
    shapes = {name: call.equations.shape(name) for name in call.equations.states}
    rule = Rule(partial(_graph, parts, shapes), "summary", parts, shapes)
    call = on_device(_with_what_it_reads(call, rule), device, rule)

    dims = tuple(call.grid.sizes)
    variables = {
        f"{name}_{kind}": variable(dims, text.format(name))
        for name in quantities
        for kind, text in STATISTICS.items()
    }
    job = Job(
        "summary",
        call,
        partial(_summary, tuple(quantities), rule, start, float(t_end)),
        variables | negative_variable(call),
        work=call.work,
        options={"of": quantities, "since": since},  # type: ignore[dict-item]
        only_steps=True,
        ring_copies=2,
        notes={
            UNDEFINED: lambda x: (
                f"{[*quantities][int(x.row)]} is NaN, since at some time its "
                "function is not finite, raises an error, or feels a state below 1e-229"
            )
        },
    )
    return execute(job, out, lazy, chunks, progress)


def _quantities(of: object) -> dict[str, Quantity]:
    """Return `of` as a dict from each name to a state's name or a function."""
    of = (of,) if isinstance(of, str) else of
    is_named = isinstance(of, tuple | list) and all(isinstance(name, str) for name in of)
    if not (is_named or isinstance(of, Mapping)) or not of:
        raise TypeError(
            f"of is {brief(of)}; give the names of states, or a dict such as "
            '{"over": lambda I: I > 0.1}'
        )
    return dict(of) if isinstance(of, Mapping) else {name: name for name in of}  # type: ignore


def _part(equations: Equations, name: str, of: Quantity) -> Rule | str:
    """Return a quantity as the name of a state, or as the rule of its function."""
    check_name(name)
    owner = f"of[{name!r}]: {equations.name}"
    if not (callable(of) and is_function(of)):
        check_names(
            owner,
            "state",
            [of if isinstance(of, str) else brief(of)],
            equations.states,
            error=ValueError,
        )
        return str(of)
    known, taken = [*equations.states, *equations.parameters], inspect.signature(of).parameters
    own = [x for x in taken if x not in known and taken[x].default is not taken[x].empty]
    check_names(owner, "state or parameter", taken.keys() - own - {"t"}, known, error=ValueError)
    constants = {x: x in equations.terms for x in equations.constants} if equations.dims else None
    shapes = {x: equations.shape(x) for x in equations.dims}
    rule = rule_of(of, None, shapes, constants, left_out=own)
    if rule.uniforms or rule.is_random:
        raise ValueError(f"of[{name!r}] draws random numbers; draw in the model, into a state")
    return rule


def _graph(parts: Sequence[Rule | str], shapes: Mapping[str, Shape]) -> Graph:
    """Return the graph that has one number for each quantity."""
    return Graph([summed(part, shapes) for part in parts])


def _with_what_it_reads(call: Call, rule: Rule) -> Call:
    """Return the call with the time `t`, if the rule reads it. Refuse data that end too soon."""
    terms = call.equations.terms
    check_covered(call, rule.names)
    if "t" not in rule.names or "t" in (*terms, *call.equations.states):
        return call
    term, numbers = split("t", TheTime(), signed=True)
    equations = replace(call.equations, terms={**terms, "t": term})
    return call.with_plan(equations=equations, numbers={**call.plan.numbers, **numbers})


def _summary(names: Sequence[str], rule: Rule, since: float, t_end: float, plan: Plan) -> Result:
    """Compute the result's variables for one chunk."""
    found = in_kinds(plan, lambda batch, _: summarised(plan, batch, rule, since, t_end))
    statistics = {kind: found.pop(kind).T for kind in STATISTICS}
    return found | {
        f"{name}_{kind}": values[k]
        for kind, values in statistics.items()
        for k, name in enumerate(names)
    }
