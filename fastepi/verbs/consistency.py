"""`consistency`: at which step sizes the discrete verdict is the continuous one."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from ..analysis.theorems.agreement import compare_with_the_limit, keys_but_the_step
from ..batch.keys import H
from ..checks import Number
from ..results import declare
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems.system import System
from .arguments import need_field, need_timed_delay
from .search_options import CONTINUOUS_WORK, prepare_search, search_work
from .shared_docs import with_shared_arguments
from .starts import Initial


@with_shared_arguments
def consistency(
    model: System,
    *,
    h: Number,
    t_end: float | None = None,
    infection_free: Initial | None = None,
    t0: float = 0,
    scheme: str | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """At which step sizes the growth rate has the sign that it has in continuous time.

    Parameters
    ----------
    {model}
    h : list or axis
        The step sizes to compare with h = 0.
    t_end : float, optional
        Needed where a coefficient has no period. The second half of that run is then judged.
    {infection_free, t0, scheme, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        `growth_rate` and `growth_rate_continuous`, and a `doubt` where one is missing. `agrees`
        is 1 where they have one sign and neither is critical. `h_safe` is the largest h up to
        which all agree. `h_max` is the bound of Mateus, Silva and Vaz (2018), Theorem 9, where
        that applies.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.Seasonal(0.3, 0.3, period=4)
    >>> rates = dict(Lambda=0.5, mu=0.3, p=2 / 3, eta=0.05, alpha=0.05, gamma=0.3)
    >>> model = fe.SIRVS(**rates, beta=beta, sigma=beta)
    >>> float(fe.consistency(model, h=[0.5, 1, 2, 4]).h_safe)
    2.0
    """
    call, search = prepare_search(
        model, infection_free=infection_free, h=h, phi=phi, t0=t0, t_end=t_end, scheme=scheme
    )
    need_field(call.equations, "consistency compares with continuous time")
    need_timed_delay(call.equations, "consistency compares with h = 0")
    of_h = call.grid.dims([H])
    others = call.grid.dims(keys_but_the_step(call.plan))
    if paired := [dim for dim in of_h if dim in others]:
        raise ValueError(
            f"h shares the dimension {paired[0]!r} with the model; give it its own axis"
        )
    variables = declare(tuple(call.grid.sizes), "agrees", "growth_rate", "doubt")
    job = Job(
        "consistency",
        call,
        partial(compare_with_the_limit, search),
        variables | declare(others, "growth_rate_continuous", "h_safe", "h_max"),
        work=search_work(call) + CONTINUOUS_WORK / np.size(call.plan.numbers[H]),
        options={"infection_free": infection_free},
        whole=of_h,
    )
    return execute(job, out, lazy, chunks, progress)
