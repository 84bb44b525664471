"""`extinction`: the probability that an infection dies out by chance."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Ints
from ..analysis.forcing.missed import skips_forcing
from ..analysis.runs.extinction import ESTABLISHED, Extinction, extinctions
from ..analysis.tolerances import HUGE
from ..batch.keys import STREAM, T0, start_key
from ..batch.plan import Plan
from ..checks import Number, highest, lowest, positive, warn
from ..results import FAILED, SKIPPED, Result, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..systems import structure
from ..systems.code import Code
from ..systems.equations import Equations
from ..systems.mean_field import draws_of, mean_field
from ..systems.system import System
from .arguments import checked_end, number_or_list, prepare
from .chance import Repeats, checked_repeats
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
    t0: ArrayLike = 0,
    scheme: str | None = None,
    h: ArrayLike | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the probability that an infection has died out by `t_end`, in a model that draws.

    A run stops when its infected total is 0, and no infection waits in a delay. Its repeats are
    those that `simulate` makes with the same seed, and memory does not grow with their number.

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
        is then the probability of an outbreak.
    t0 : float, list or axis, default 0
        The time at which the runs start, such as the season of an introduction.
    {scheme, h, phi, out, lazy, chunks, progress}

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
    starts = number_or_list("t0", t0)
    checked_end(highest(starts), t_end)
    size = HUGE if established is None else positive("established", established)

    def more(equations: Equations) -> dict[str, Number]:
        if not equations.infected:
            raise ValueError(f"{equations.name} names no infected state; give it infected=(...)")
        return {T0: starts, ESTABLISHED: size}

    timing = {"h": h, "phi": phi, "t0": lowest(starts), "t_end": t_end, "scheme": scheme}
    call = prepare(model, initial, **timing, more=more, seed=seed, may_draw=True)  # type: ignore
    call, carriers = _checked(call)
    numbers = {key: x for key, x in call.plan.numbers.items() if not key.startswith(STREAM)}
    plan = replace(call.plan, numbers=numbers, alone=False, own_clocks=False)
    job = Job(
        "extinction",
        replace(call, plan=plan, arguments=call.arguments | {"t0": starts}),
        partial(_extinction, float(t_end), runs, carriers),
        declare(tuple(call.grid.sizes), *Extinction._fields),
        work=call.steps * len(runs),
        options={"repeats": repeats, "seed": seed, "established": established},
        only_steps=True,
        runs=len(runs),
    )
    return execute(job, out, lazy, chunks, progress)


def _checked(call: Call) -> tuple[Call, tuple[str, ...]]:
    """With the states that count as infected, and the delays in which an infection can wait."""
    equations, scheme = call.equations, call.plan.scheme
    if not equations.random:
        warn(
            f"{equations.name} draws nothing, so all its repeats are the same; give it draws, or "
            "use threshold_map to see whether its infection dies out",
            UserWarning,
        )
    call = with_infected_checked(call)
    _warn_of_odd_starts(call)
    code = Code.of(mean_field(call.equations), scheme)
    for name in structure.hidden_stages(code) if equations.users_own else ():
        warn(
            f"infected is {equations.infected}, but the infection can pass through {name} and "
            f"back, so a run may count as extinct too soon; add {name!r} to infected",
            UserWarning,
        )
    return call, structure.carrying_delays(code)


def _warn_of_odd_starts(call: Call) -> None:
    equations = call.equations
    names = [equations.elements[row] for row in equations.infected_rows]
    starts = {name: np.asarray(call.plan.numbers[start_key(name)]) for name in names}
    if max(map(highest, starts.values())) <= 0:
        warn(
            "initial has no infection, so every run counts as extinct at t0; start with a case, "
            "and give the time of its arrival as t0",
            UserWarning,
        )
    for name, start in starts.items() if "binomial" in draws_of(equations) else ():
        if len(odd := start[(start % 1 != 0) | (start < 0)]):
            warn(
                f"initial {name} is {float(odd[0])!r}, which is no count, and a draw never takes a "
                "fraction away, so it may never reach 0; round it, as with np.round",
                UserWarning,
            )
            return


def _extinction(
    t_end: float, repeats: range | Ints, carriers: tuple[str, ...], plan: Plan
) -> Result:
    batch = plan.batch()
    found = extinctions(plan, batch, t_end, repeats, carriers)
    problems = {FAILED: np.isnan(found.probability), SKIPPED: skips_forcing(batch, t_end)}
    return found._asdict() | {name: np.asarray(cells.sum()) for name, cells in problems.items()}
