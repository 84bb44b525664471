"""`reproduction_number`: by how much transmission must be divided for zero growth."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ..analysis.disease_free.sharing import Search
from ..analysis.invasion.reproduction import reproduction
from ..batch.plan import Plan
from ..checks import Number
from ..results import Result, declare
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems.system import System
from .search_options import model_cells, orbit_values, orbit_variables, prepare_search, search_work
from .shared_docs import with_shared_arguments
from .starts import Initial

_TRIALS = 12  # about how many growth rates it takes to find one R0


@with_shared_arguments
def reproduction_number(
    model: System,
    *,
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
    """R0: the number by which transmission must be divided for zero growth.

    It is divided in the linearised infection subsystem alone, and the disease-free orbit stays as
    it is. For a factor of the new infections this is the next-generation R0 (van den Driessche
    and Watmough 2002). With forcing it is that of Bacaër and Guernaoui (2006), which is above 1
    just where a small infection grows.

    Parameters
    ----------
    {model}
    t_end : float, optional
        Needed where a coefficient has no period. The second half of that run is then judged.
    {infection_free, t0, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        `R0`, which is 0 below exp(-32), and NaN only with a `doubt`. `R0_upper` is the same on the
        orbit of `R_upper`, and NaN where there is no such orbit. Also `<state>_free`, as in
        `thresholds`.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    ... def sir(S, I, beta, gamma, mu):
    ...     return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I
    >>> round(float(fe.reproduction_number(sir(beta=3, gamma=0.9, mu=0.1)).R0), 6)
    3.0
    """
    call, search = prepare_search(
        model, infection_free=infection_free, h=h, phi=phi, t0=t0, t_end=t_end, scheme=scheme
    )
    if not call.equations.transmission:
        raise ValueError(
            f"{call.equations.name} does not say which parameter is transmission; "
            "name it with transmission=... in its decorator"
        )
    dims = tuple(call.grid.sizes)
    job = Job(
        "reproduction_number",
        call,
        partial(_reproduction_numbers, search),
        declare(dims, "R0", "R0_upper") | orbit_variables(call, dims),
        work=search_work(call, _TRIALS),
        options={"infection_free": infection_free},
    )
    return execute(job, out, lazy, chunks, progress)


def _reproduction_numbers(search: Search, plan: Plan) -> Result:
    """Compute the result's variables for one chunk."""
    batch = model_cells(plan)
    R0, found = reproduction(batch, search)
    fixed = plan.equations.upper_orbit
    if fixed is None:
        upper = np.full(len(batch), np.nan)
    else:
        upper = reproduction(batch.fixing(fixed), search, must_attract=True)[0] if fixed else R0
    return {"R0": R0, "R0_upper": upper} | orbit_values(plan.equations, found)
