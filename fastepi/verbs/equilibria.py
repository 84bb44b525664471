"""`equilibria`: the states to which a model returns, stable or not."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..analysis.equilibria.listing import listing
from ..analysis.equilibria.modes import OF_A_HISTORY
from ..analysis.forcing.sampling import common_period
from ..batch.keys import REPEAT, H
from ..batch.plan import Plan
from ..checks import Number, check_limit, highest, lowest, whole
from ..engine.kernel import PACK
from ..results import Result, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..sweep.limits import MAX_PERIOD_STEPS, MAX_SAVED
from ..systems.derived import variational
from ..systems.equations import Equations
from ..systems.system import System
from .arguments import prepare
from .shared_docs import with_shared_arguments
from .slow_lanes import warn_of_differences
from .starts import Initial, initial_numbers, running_totals
from .variables import numbered_dimensions, state_variables

_WORK_A_STEP = 3000.0  # in plain steps, for each state: so many are taken from all the starts
_OF_A_PAST = 200  # states that a delay costs as much as, in a search for forced cycles
_STEPS_AT_0 = 500  # in a period, about


@with_shared_arguments
def equilibria(
    model: System,
    *,
    period: int = 1,
    initial: Initial | None = None,
    most: int = 16,
    t0: float = 0,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find a model's equilibria or periodic orbits, stable or not, with their eigenvalues.

    No starting guess is needed. A search cannot prove that it has found them all.

    Parameters
    ----------
    {model}
    period : int, default 1
        Seek the states that return after so many steps, or forcing periods, and not sooner.
    initial : dict, optional
        A further start for the search. A total that the model conserves is held at this one's.
    most : int, default 16
        How many equilibria the result has room for in each cell.
    {t0, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        `equilibria`, their number, and a `doubt`. Over `equilibrium`, in the order of the infected
        total: each state at `t0`, and `stable`. Over `mode` too, the least stable first:
        `eigenvalue_real` and `eigenvalue_imag`, which are the Jacobian's for a differential
        equation without forcing at h = 0, and else the multipliers of the whole cycle. Unused
        entries are NaN. If the model names `infected`, one with a negative state does not count.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states="I", infected="I")
    ... def sis(I, beta):
    ...     return beta * (1 + 8 * I) * (1 - I) * I - I
    >>> found = fe.equilibria(sis(beta=0.5)).dropna("equilibrium")
    >>> found.I.values.round(4), found.stable.values
    (array([0.    , 0.1798, 0.6952]), array([1., 0., 1.]))
    """
    most = whole("most", most, 1)
    check_limit("most", most, MAX_SAVED, "ask for fewer")
    call = prepare_cycles(model, period, initial, h=h, phi=phi, t0=t0, scheme=scheme)
    equations, dims = call.equations, tuple(call.grid.sizes)
    modes = equations.size + OF_A_HISTORY * bool(equations.delays)
    columns = equations.size + _OF_A_PAST * bool(equations.delays and call.plan.periods())

    others = declare(dims, "equilibria", "doubt")
    others |= declare((*dims, "equilibrium"), "stable")
    others |= declare((*dims, "equilibrium", "mode"), "eigenvalue_real", "eigenvalue_imag")
    job = Job(
        "equilibria",
        call,
        partial(_equilibria, int(period), most, modes),
        state_variables(call, ["equilibrium"], others, other_dims=["mode"]),
        work=_WORK_A_STEP * columns * period * _steps_in_a_period(call),
        runs=PACK,  # a cell's starts fill the lanes
        options={"period": period, "initial": initial and dict(initial), "most": most},
        trailing=numbered_dimensions({"equilibrium": most, "mode": modes}),
    )
    return execute(job, out, lazy, chunks, progress)


def prepare_cycles(
    model: System,
    period: int,
    initial: Initial | None,
    *,
    h: Number | None,
    phi: Callable[[float], float] | None,
    t0: float,
    scheme: str | None,
) -> Call:
    """Check the arguments of `equilibria` or `bifurcations`, and return the call.

    A state that only counts is left out, since it never returns.
    """
    period = whole("period", period, 1)

    def start(equations: Equations) -> dict[str, Number]:
        """Check that states can return, and give the numbers of `initial` if there is one."""
        _check_autonomous_or_periodic(equations)
        if initial is None:
            return {}
        counted = replace(equations, counters=(*equations.counters, *running_totals(equations)))
        return initial_numbers(counted, initial, keep_counters=False)

    call = prepare(
        model, h=h, phi=phi, t0=t0, t_end=None, scheme=scheme, more=start, other_start=initial
    )
    equations = replace(call.equations.without(running_totals(call.equations)), minds_jumps=True)
    varying = variational(equations, call.plan.scheme)
    warn_of_differences(varying)
    call = call.with_plan(equations=replace(equations, is_exact=varying.is_exact), alone=False)
    _check_period(call, period)
    return call


def _check_autonomous_or_periodic(equations: Equations) -> None:
    """Refuse a model in which no state returns: one that draws, or varies without a period."""
    if equations.random:
        raise ValueError(
            f"{equations.name} draws random numbers, so it has no equilibria; "
            "use model.mean_field(), which has the mean of each draw in its place"
        )
    for name, term in equations.terms.items():
        if term.wave and term.wave.period([1.0] * len(term.shape)) is None:
            raise ValueError(
                f"{name} varies in time without a period, so no state returns; "
                "hold it constant, give it a period, or use simulate"
            )


def _check_period(call: Call, period: int) -> None:
    """Refuse a cycle that the steps and the forcing do not share, or that has too many steps."""
    h, periods = call.plan.numbers[H], call.plan.periods()
    if not periods:
        if period > 1 and lowest(h) == 0:
            raise ValueError(
                f"period is {period}, but {call.equations.name} has no forcing and h is 0, so "
                "there is nothing to count; for its limit cycles use attractor"
            )
        check_limit("period", period, MAX_PERIOD_STEPS, "seek a shorter cycle")
        return
    clocks = call.plan.batch(call.plan.group_keys)
    repeats = np.where(clocks.h > 0, clocks.shared[REPEAT], common_period(clocks))
    if not repeats.all():
        raise ValueError(
            f"h = {clocks.h[repeats.argmin()]:g} and the periods of {', '.join(periods)} have no "
            "common period, so no state returns; choose an h that divides one"
        )
    steps = period * highest(clocks.shared[REPEAT])
    check_limit(
        "the steps in a cycle", steps, MAX_PERIOD_STEPS, "choose an h that divides the period"
    )


def _steps_in_a_period(call: Call) -> np.ndarray:
    """Estimate the steps in the longest forcing period, over the grid of h."""
    h, periods = call.plan.numbers[H], call.plan.periods().values()
    longest = max((highest(x) for x in periods if x is not None), default=0)
    return np.where(h > 0, 1 + longest / call.step_or_infinity, _STEPS_AT_0 if longest else 1)


def _equilibria(period: int, most: int, modes: int, plan: Plan) -> Result:
    """Compute the result's variables for one chunk."""
    found = listing(plan.batch(), period, most, modes)
    states = plan.equations.named(found.x.swapaxes(1, 2))
    values = found.values.T
    return {
        "equilibria": found.number,
        "doubt": found.doubt,
        "stable": found.stable.T,
        "eigenvalue_real": values.real,
        "eigenvalue_imag": np.where(np.isnan(values.real), np.nan, values.imag),
    } | states
