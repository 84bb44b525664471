"""`extinction`: the probability that an infection dies out by chance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Ints
from ..analysis.forcing.missed import skips_forcing
from ..analysis.runs.extinction import ESTABLISHED, Ending, Extinction, counted, extinctions
from ..analysis.tolerances import HUGE
from ..batch.keys import STREAM, start_key
from ..batch.plan import Plan
from ..checks import Number, highest, positive, warn
from ..compiler.graph.distributions import COUNTS
from ..results import FAILED, SKIPPED, Result, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..sweep.tasks import shared_out
from ..systems import structure
from ..systems.code import Code
from ..systems.equations import Equations
from ..systems.mean_field import draws_of, mean_field, reservoirs_of
from ..systems.system import System
from .arguments import prepare
from .chance import Repeats, checked_repeats
from .device import on_device
from .search_options import with_infected_checked
from .shared_docs import with_shared_arguments
from .starts import Initial


@with_shared_arguments
def extinction(
    model: System,
    initial: Initial,
    *,
    t_end: float,
    repeats: Repeats,
    seed: int | None = None,
    established: ArrayLike | None = None,
    t0: ArrayLike | None = None,
    scheme: str | None = None,
    h: ArrayLike | None = None,
    phi: Callable[[float], float] | None = None,
    device: str = "cpu",
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the probability that an infection has died out by `t_end`, in a model that draws.

    A run has died out when it has no case, no infection waits in a delay, and any reservoir, such
    as a pathogen in water, decays without causing another. Its repeats are those that `simulate`
    makes with the same seed, and memory does not grow with their number.

    Parameters
    ----------
    {model, initial}
    t_end : float
        The time at which the runs end. It is a time, not a length.
    repeats : int or list of int
        How often to run each cell, or which repeats to run.
    {seed}
    established : float or axis, optional
        A run whose infected total reaches this stops there, as a survivor. One minus `probability`
        is then the probability of an outbreak. Where cases are imported, a run without any goes
        on, and is extinct if it has none at `t_end`. Without this, its first fade-out counts.
    t0 : float, list or axis, default 0
        The time at which the runs start, such as the season of an introduction.
    {scheme, h, phi, device, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        `probability`, with Wilson's 95% limits `probability_lower` and `probability_upper`; and
        `mean_time`, from `t0` to extinction, of the runs that died out. A cell in which a run has
        failed is NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> @fe.model(states="I", infected="I")
    ... def generations(I, R):
    ...     return np.random.poisson(R * I)
    >>> fate = fe.extinction(
    ...     generations(R=2), {"I": 1}, t_end=100, repeats=10**5, seed=1, established=50
    ... )
    >>> round(float(fate.probability), 2)
    0.2
    """
    runs = checked_repeats(repeats)
    size = HUGE if established is None else positive("established", established)

    def more(equations: Equations) -> dict[str, Number]:
        """Check that the model names its infection, and give this verb's own numbers."""
        if not equations.infected:
            raise ValueError(f"{equations.name} names no infected state; give it infected=(...)")
        return {ESTABLISHED: size}

    call = prepare(
        model,
        initial,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
        more=more,
        seed=seed,
        may_draw=True,
        may_sweep_t0=True,
    )
    call = on_device(with_infected_checked(call), device)
    numbers = {key: x for key, x in call.plan.numbers.items() if not key.startswith(STREAM)}
    plan = replace(call.plan, numbers=numbers, alone=False, own_clocks=False)
    job = Job(
        "extinction",
        replace(call, plan=plan),
        partial(_extinction, float(t_end), runs, _ending(call, established is not None)),
        declare(tuple(call.grid.sizes), *Extinction._fields),
        work=call.steps * len(runs),
        options={"repeats": repeats, "seed": seed, "established": established},
        only_steps=True,
        runs=len(runs),
    )
    return execute(job, out, lazy, chunks, progress)


def _ending(call: Call, asks_for_outbreaks: bool) -> Ending:
    """Work out from the model which rows of the state say that a run has died out, or broken out.

    Refuse a model that does not draw, and warn if the runs start without infection.
    """
    equations, numbers = call.equations, call.plan.numbers
    if not equations.random:
        raise ValueError(
            f"{equations.name} draws no random numbers, so it has no chance of extinction; give "
            "it draws, or use threshold_map to see whether its infection dies out"
        )
    code = Code.of(mean_field(equations), call.plan.scheme)
    states = *equations.infected, *(structure.hidden_stages(code) if equations.users_own else ())
    fixed = (name for name, term in equations.terms.items() if not term.wave)
    constants = {name: x for name in fixed if isinstance(x := numbers[name], float)}
    can_arrive = structure.can_arrive(code, states, constants)
    rows = equations.rows_of(states)
    starts = (numbers[start_key(equations.elements[k])] for k in rows)
    if not can_arrive and max(map(highest, starts)) <= 0:
        warn(
            "initial has no infection, so every run is extinct at t0; start with a case, and give "
            "the time of its arrival as t0",
            UserWarning,
        )
    draws = draws_of(equations)
    names = {draw.op.name for draw in draws}  # type: ignore[union-attr]
    drawn_from = [x.args[1].reads for x in draws if x.op.name == "binomial"]  # type: ignore[union-attr]
    cases = [name for name in states if name not in reservoirs_of(equations)] or states
    return Ending(
        rows=rows,
        cases=equations.rows_of(cases),
        outbreak=equations.rows_of(
            [x for x in equations.infected if x in cases] or equations.infected
        ),
        carriers=structure.carrying_delays(code._replace(infected=states)),
        thinned=equations.rows_of([name for name in states if {name} in drawn_from]),
        has_counts=not draws or not names.isdisjoint(COUNTS),  # unread loops mostly count events
        can_arrive=can_arrive,
        outlasts_gaps=can_arrive and asks_for_outbreaks,
    )


def _extinction(t_end: float, repeats: range | Ints, ending: Ending, plan: Plan) -> Result:
    """Compute the result's variables for one chunk."""
    batch = plan.batch_to_run()
    sums = np.sum(shared_out(partial(counted, plan, batch, t_end, repeats, ending)), axis=0)
    found = extinctions(sums, len(repeats), batch.by_cell(batch.h))
    problems = {
        FAILED: np.isnan(found.probability),
        SKIPPED: skips_forcing(batch, t_end, is_quick=True),
    }
    return found._asdict() | problems
