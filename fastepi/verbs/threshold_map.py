"""`threshold_map`: the thresholds, and beside them what simulation shows."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from .._types import Ints
from ..analysis.disease_free.sharing import FEW_SYSTEMS, Search, has_searched
from ..analysis.invasion.own_starts import PLACE, OwnStarts
from ..analysis.runs.outcome import outcome
from ..analysis.runs.stepping import in_kinds
from ..analysis.runs.tallied_run import VARIABLES, tallied_run
from ..batch.batch import Batch
from ..batch.keys import H
from ..batch.plan import Plan
from ..checks import Number, highest, lowest
from ..results import FAILED, Outcome, Result, declare
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems.system import System
from ..systems.theorem import Range
from .device import on_device
from .search_options import (
    free_cells,
    free_states,
    prepare_search,
    search_work,
)
from .shared_docs import with_shared_arguments
from .starts import Initial
from .thresholds import assessment, threshold_values, threshold_variables
from .variables import negative_variable


@with_shared_arguments
def threshold_map(
    model: System,
    initial: Initial,
    *,
    t_end: float,
    t0: float | None = None,
    window: float | None = None,
    infection_free: Initial | None = None,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    device: str = "cpu",
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """The thresholds of each cell, and beside them what a run from `initial` shows.

    Where several disease-free attractors give different growth rates, as in a closed
    population, the rate is that of `initial` without its infection, if all its starts agree.

    Parameters
    ----------
    {model, initial}
    t_end : float
        The time at which the run ends. A longer run resolves more cells.
    {t0, window, infection_free, scheme, h, phi, device, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        The variables of `thresholds`, which lack the dimensions of the starts. From the run:
        `outcome`, an `Outcome`; `bistable`, where it persists in spite of negative growth;
        `I_peak`; and over its second half `I_min`, `I_max` and `I_mean`.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.axis("beta", [2, 6])
    >>> model = fe.SIRVS(Lambda=1, mu=1, p=1, eta=0, alpha=0, gamma=1, beta=beta, sigma=0)
    >>> result = fe.threshold_map(model, {"S": 1, "I": 0.1, "R": 0, "V": 0}, t_end=200)
    >>> [fe.Outcome(x).name for x in result.outcome.values]
    ['EXTINCT', 'PERSISTENT']
    """
    call, search = prepare_search(
        model,
        initial,
        window=window,
        infection_free=infection_free,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
    )
    if lowest(np.where(call.plan.numbers[H], call.steps, t_end > call.t0)) < 1:
        step = highest(call.plan.numbers[H])
        raise ValueError(f"t_end is {t_end:g}, less than one step of h = {step:g} on; raise it")
    call = on_device(call, device)
    own_starts = OwnStarts.of(call.plan)
    call = call.with_plan(numbers={**call.plan.numbers, PLACE: own_starts.places()})
    plan = call.plan

    names = ["outcome", *VARIABLES, "bistable"]
    names += ["R_lower_refined", "R_upper_refined"] if call.equations.watch else []
    theory = threshold_variables(call)
    starts = np.prod(plan.shape()) / np.prod(plan.shape(plan.model_keys))
    job = Job(
        "threshold_map",
        call,
        partial(
            _threshold_map,
            search,
            own_starts,
            None if out is None else _all_free_systems(plan),
            float(t_end),
        ),
        theory | declare(tuple(call.grid.sizes), *names) | negative_variable(call),
        work=call.work + search_work(call) / starts,
        options={"window": window, "infection_free": infection_free},
        shortcuts=dict.fromkeys(theory, partial(threshold_values, search, own_starts)),
    )
    return execute(job, out, lazy, chunks, progress)


def _all_free_systems(plan: Plan) -> Plan | None:
    """Return one cell for each disease-free system of a published map, or None if not worth it.

    A file has many small chunks, and where the systems are few, one search of them all costs much
    less than one for each chunk.
    """
    if plan.scheme != "map" or plan.equations.custom:
        return None
    systems = free_cells(plan)
    return systems if 1 < np.prod(systems.shape()) <= FEW_SYSTEMS else None


def _threshold_map(
    search: Search, own_starts: OwnStarts, systems: Plan | None, t_end: float, plan: Plan
) -> Result:
    """Compute one chunk: its thresholds, its runs, and the outcome that the two give together."""
    if systems and not has_searched(search):
        assessment(search, own_starts, systems)  # the search remembers what it finds
    theory, bounds = assessment(search, own_starts, plan)

    def judged(batch: Batch, cells: Ints) -> Result:
        """Run cells that are all solved or all stepped, and return what that shows."""
        run, own = tallied_run(plan, batch, t_end), plan.index(plan.model_keys)[cells]
        growth, error = theory["growth_rate"][own], theory["growth_error"][own]
        verdict = outcome(run, growth, error, free_states(plan.equations, theory)[:, own])
        refined = bounds.refine(own, Range(*run.watched)) if bounds.refine and run.watched else {}
        return {
            **run.measured,
            **{name: np.where(run.problems[FAILED], np.nan, x) for name, x in refined.items()},
            "outcome": verdict,
            "bistable": (verdict == Outcome.PERSISTENT) & (growth < -error),
            **run.problems,
        }

    return theory | in_kinds(plan, judged)
