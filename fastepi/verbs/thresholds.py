"""`thresholds`: the papers' numbers, the sharp growth rate, and the region that they imply."""

from collections.abc import Callable
from functools import partial

import xarray as xr

from ..analysis.disease_free.sharing import Search
from ..analysis.invasion.own_starts import OwnStarts
from ..analysis.invasion.step_doubts import checked_growth
from ..analysis.theorems.regions import Assessment, assess
from ..batch.plan import Plan
from ..checks import Number
from ..results import Result, Variable, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems.system import System
from .search_options import model_cells, orbit_values, orbit_variables, prepare_search, search_work
from .shared_docs import with_shared_arguments
from .starts import Initial


@with_shared_arguments
def thresholds(
    model: System,
    *,
    window: float | None = None,
    t_end: float | None = None,
    infection_free: Initial | None = None,
    t0: float = 0,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Whether a small infection grows, and what the published theorems prove, with no simulation.

    Parameters
    ----------
    {model, window}
    t_end : float, optional
        Needed where a coefficient has no period. The second half of that run is then judged.
    {infection_free, t0, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        For each cell, `growth_rate` of a small infection and its `growth_error`; the papers'
        `R_lower` and `R_upper`; `region`, a `Region`; `unmet`, why a theorem was withheld; `doubt`,
        a `Doubt`; and `<state>_free`, each uninfected state on the disease-free orbit at `t0`,
        which is NaN where there is no one such orbit.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.axis("beta", [2, 6])
    >>> model = fe.SIRVS(Lambda=1, mu=1, p=1, eta=0, alpha=0, gamma=1, beta=beta, sigma=0)
    >>> result = fe.thresholds(model, h=0)
    >>> result.growth_rate.values.round(6)
    array([-1.,  1.])
    >>> [fe.Region(x).name for x in result.region.values]
    ['EXTINCTION', 'PERSISTENCE']
    """
    options = {"window": window, "infection_free": infection_free}
    call, search = prepare_search(
        model,
        window=window,
        infection_free=infection_free,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
    )
    compute = partial(threshold_values, search, None)
    job = Job("thresholds", call, compute, threshold_variables(call), search_work(call), options)
    return execute(job, out, lazy, chunks, progress)


def threshold_variables(call: Call) -> dict[str, Variable]:
    """Declare the variables of `thresholds`, over the dimensions of the model alone."""
    dims = call.grid.dims(call.plan.model_keys)
    names = "R_lower", "R_upper", "growth_rate", "growth_error", "region", "unmet"
    return declare(dims, *names, *call.equations.numbers) | orbit_variables(call, dims)


def assessment(search: Search, own_starts: OwnStarts | None, plan: Plan) -> Assessment:
    """Return the thresholds of a chunk's cells, and the bounds that a run can refine.

    Where there are several disease-free attractors, `own_starts` may choose among them.
    """
    batch = model_cells(plan)
    found = checked_growth(batch, search)
    if own_starts is not None and not plan.listed_at_t0:  # after one, no run starts at `initial`
        own_starts.choose(batch, search, found)
    variables, bounds = assess(batch, search, found)
    return Assessment(variables | orbit_values(plan.equations, found), bounds)


def threshold_values(search: Search, own_starts: OwnStarts | None, plan: Plan) -> Result:
    """Compute the values of `threshold_variables` for one chunk."""
    return assessment(search, own_starts, plan).variables
