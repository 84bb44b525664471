"""`simulate`: every cell's trajectory, on one axis of physical time."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats, Ints
from ..analysis.runs.saving import saved, steps_by
from ..analysis.runs.stepping import in_kinds
from ..batch.batch import Batch
from ..batch.keys import EARLIEST, T0, H
from ..batch.plan import Plan
from ..checks import quietly
from ..memory import FLOATS_AT_ONCE
from ..parameters import clock
from ..results import Result, declare, variable
from ..sweep.execute import Out, check_result_fits, execute
from ..sweep.internals import variable_of
from ..sweep.job import Job
from ..sweep.tasks import room_for
from ..systems.system import System
from .chance import Repeats, checked_repeats, repeats_of
from .counters import warn_of_blank_counters, with_increases
from .device import on_device
from .history import History
from .runs import prepare_run
from .saved_times import saved_times
from .shared_docs import with_shared_arguments
from .starts import PER_INTERVAL, Initial
from .variables import negative_variable, state_variables

_STEPS_PER_SAVE = 4  # what saving a state costs, in steps


@with_shared_arguments
def simulate(
    model: System,
    initial: Initial,
    *,
    t_end: float,
    t0: ArrayLike | None = None,
    save_every: float | None = None,
    save_at: ArrayLike | None = None,
    per_interval: str | Sequence[str] = (),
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
    """Run a model from its initial state, for every cell of a sweep.

    With no `h`, a differential equation is solved to about 8 digits, however stiff it is and
    whatever switches it has.

    Parameters
    ----------
    {model, initial}
    t_end : float
        The time at which the run ends. It is a time, not a length.
    t0 : float, list or axis, default 0
        The time at which the run starts. It must be given if `initial` is the state of a run at a
        time when the forcing is not that of time 0. Times before a cell's own `t0` are NaN.
    save_every : float, optional
        The time between saved states; by default the largest h, or a few hundred round times.
    save_at : list of float, optional
        The times to save instead. ``save_at=[t_end]`` keeps only the final state.
    per_interval : str or tuple of str, optional
        Counters to give as their increase since the last saved time, or at first since `t0`. This
        turns cumulative cases into incidence.
    {history, repeats, seed, scheme, h, phi, device, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        Each state over the swept dimensions, its own dimensions and `time`. A map's state holds
        until its next step. The coordinate `step` counts the steps by each time, and is 0 at h = 0.

    Examples
    --------
    >>> import fastepi as fe
    >>> alpha = fe.axis("alpha", [0.1, 0.4])
    >>> model = fe.Plankton(r1=1, r2=0.6, a=1, b=0.5, alpha=alpha, m2=0.1, m3=0.45)
    >>> run = fe.simulate(model, {"S": 0.5, "I": 0.3, "Z": 0.2}, t_end=100)
    >>> run.I.dims
    ('alpha', 'time')
    >>> run.I.sel(time=100).values.round(3)
    array([0.   , 0.581])
    """

    def job(repeats: Repeats | None) -> Job:
        """Check the arguments, and return the work for these repeats."""
        call = prepare_run(model, initial, t0, t_end, history, repeats, seed, scheme, h, phi)
        times = saved_times(call, save_every, save_at)
        call = on_device(with_increases(call, per_interval), device)
        counters = call.plan.increases
        warn_of_blank_counters(call, times)
        others = declare((*call.grid.dims([H, T0]), "time"), "step") | negative_variable(call)
        variables = state_variables(call, ["time"], others)
        for name in counters:
            variables[name] = variable(variables[name].dims, name + PER_INTERVAL)
        saving = {"save_every": save_every, "save_at": None if save_at is None else times}
        options: dict[str, Any] = saving | ({"per_interval": counters} if counters else {})
        return Job(
            "simulate",
            call,
            partial(_simulate, times),
            variables,
            work=call.work + _STEPS_PER_SAVE * len(times),
            options=options,
            in_place=tuple(call.equations.states),
            only_steps=True,
            ring_copies=2,
            trailing={"time": variable_of(("time",), times, {"long_name": "time"})},
            shortcuts={"step": partial(_steps, times)},
        )

    count = 1 if repeats is None else len(checked_repeats(repeats))
    if count > FLOATS_AT_ONCE and out is None and not lazy and repeats_of(initial) is None:
        with quietly():  # the labels of so many would take much memory themselves
            size = count * job(1).nbytes
        check_result_fits(size, "simulate", is_inner=False)
    return execute(job(repeats), out, lazy, chunks, progress)


def _steps(times: Floats, plan: Plan) -> Result:
    """Return the variable `step` alone, without running the model."""
    return {"step": steps_by(times, plan.numbers[T0], plan.numbers[H])}


def _simulate(times: Floats, plan: Plan) -> Result:
    """Compute one chunk: each state as (cell, element, time), `step`, and the cells' problems."""
    equations, cells = plan.equations, math.prod(plan.shape())
    states = {x: room_for(x, (cells, len(rows), len(times))) for x, rows in equations.rows.items()}
    record = [values[:, k] for values in states.values() for k in range(values.shape[1])]

    def compute(batch: Batch, own: Ints) -> Result:
        """Run cells that are all solved or all stepped into `record`, and return their problems."""
        rows = record if len(own) == cells else list(np.empty((len(record), len(own), len(times))))
        problems = saved(plan, batch, times, rows)
        if EARLIEST in batch.shared:
            t0 = batch.each(T0)[:, None]
            for row in rows:
                np.copyto(row, np.nan, where=times < t0 - clock.slack(t0, 0))
        if rows is not record:
            for row, values in zip(record, rows, strict=True):
                row[own] = values
        return problems

    return in_kinds(plan, compute) | states | _steps(times, plan)
