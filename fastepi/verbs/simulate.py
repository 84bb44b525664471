"""`simulate`: every cell's trajectory, on one axis of physical time."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats, Ints, Reals
from ..analysis.forcing.missed import skips_forcing
from ..analysis.runs.solution import solution
from ..analysis.runs.stepping import initial_x, negative_states, trajectories
from ..batch.batch import Batch
from ..batch.keys import T0, H
from ..batch.plan import Plan
from ..checks import lowest
from ..parameters import clock
from ..results import FAILED, SKIPPED, UNSOLVED, Result, declare, variable
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..sweep.tasks import room_for
from ..systems.system import System
from .arguments import prepare
from .chance import Repeats, repeats_of
from .counters import checked_counters, warn_of_blank_counters
from .history import History
from .saved_times import saved_times
from .shared_docs import with_shared_arguments
from .starts import PER_INTERVAL, Initial, check_has_its_past, check_not_within, ends_at
from .step_check import warn_of_long_steps
from .variables import negative_variable, state_variables

_STEPS_PER_SAVE = 4  # what saving a state costs, in steps
_STEPS_AT_0 = 2**15  # about as many as a solution takes in all


@with_shared_arguments
def simulate(
    model: System,
    initial: Initial,
    *,
    t_end: float,
    t0: float | None = None,
    save_every: float | None = None,
    save_at: ArrayLike | None = None,
    per_interval: str | Sequence[str] = (),
    history: History | None = None,
    repeats: Repeats | None = None,
    seed: int | None = None,
    scheme: str | None = None,
    h: ArrayLike | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Run a model from its initial state, for every cell of a sweep.

    With ``h=0`` a differential equation is solved to about 8 digits. With any other h, a step so
    long that its solution is plainly wrong gets a warning.

    Parameters
    ----------
    {model, initial}
    t_end : float
        The time at which the run ends. It is a time, not a length.
    {t0}
    save_every : float, optional
        The time between saved states; the largest h by default. h = 0 needs this or `save_at`.
    save_at : list of float, optional
        The times to save instead. ``save_at=[t_end]`` keeps only the final state.
    per_interval : str or tuple of str, optional
        Counters to give as their increase since the last saved time, or at first since `t0`. This
        turns cumulative cases into incidence.
    history : xarray.Dataset or dict, optional
        The past that the delays read: an earlier result that ends at `t0` and has every step, or a
        function of time for each state. A state that a dict leaves out is held at `initial`.
        If `initial` is a whole run that ends at `t0`, that is the past by default.
    repeats : int or list of int, optional
        How often to run each cell of a model that draws, along the dimension `repeat`; or which
        repeats to run. Each has the same uniform numbers in every cell. Without it, the cells are
        independent.
    {seed, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        Each state over the swept dimensions, its own dimensions and `time`. The value at a time is
        the state after the last step at or before it, and the coordinate `step` says which.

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
    whole_run = initial if isinstance(initial, xr.Dataset) and "time" in initial.dims else None
    if whole_run is not None and t0 is not None and not ends_at(whole_run, t0):
        check_not_within(whole_run, t0)
    initial = initial if whole_run is None else whole_run.isel(time=-1)  # type: ignore[assignment]
    if seed is not None and repeats is None:
        repeats = repeats_of(initial)
    call = prepare(
        model,
        initial,
        h=h,
        phi=phi,
        t0=t0,
        t_end=t_end,
        scheme=scheme,
        keep_counters=True,
        history=history,
        whole_run=whole_run,
        may_draw=True,
        may_solve=True,
        seed=seed,
        repeats=repeats,
    )
    times = saved_times(call, save_every, save_at)
    counters = checked_counters(call, per_interval)
    if call.equations.random and lowest(call.plan.numbers[H]) == 0:
        raise ValueError(
            f"h is 0, but {call.equations.name} draws random numbers; give a step size, or solve "
            "model.mean_field()"
        )
    check_has_its_past(call, initial)
    warn_of_blank_counters(call, times)
    warn_of_long_steps(call)
    others = declare((*call.grid.dims([H]), "time"), "step") | negative_variable(call)
    variables = state_variables(call, ["time"], others)
    for name in counters:
        variables[name] = variable(variables[name].dims, name + PER_INTERVAL)
    saving = {"save_every": save_every, "save_at": None if save_at is None else times}
    optional = dict(per_interval=counters or None, history=history, repeats=repeats, seed=seed)
    options: dict[str, Any] = saving | {name: x for name, x in optional.items() if x is not None}
    job = Job(
        "simulate",
        call,
        partial(_simulate, times, counters),
        variables,
        work=np.where(call.plan.numbers[H], call.steps, _STEPS_AT_0) + _STEPS_PER_SAVE * len(times),
        options=options,
        in_place=tuple(name for name in call.equations.states if name not in counters),
        only_steps=lowest(call.plan.numbers[H]) > 0,
        ring_copies=2,
        trailing={"time": xr.Variable("time", times, {"long_name": "time"})},
        shortcuts={"step": partial(_steps, times)},
    )
    return execute(job, out, lazy, chunks, progress)


def _stops(times: Floats, t0: Reals, h: Reals) -> Ints:
    """Return the steps taken by each saved time, as (h, time); 0 where h is 0."""
    h = np.reshape(np.where(h > 0, h, np.inf), (-1, 1))
    return np.maximum(clock.steps_until(times, t0, h), 0).astype(np.int64)


def _steps(times: Floats, plan: Plan) -> Result:
    """Return the variable `step` alone, without running the model."""
    return {"step": _stops(times, plan.numbers[T0], plan.numbers[H])}


def _simulate(times: Floats, counters: tuple[str, ...], plan: Plan) -> Result:
    """Compute one chunk: each state as (cell, element, time), `step`, and the cells' problems."""
    batch = plan.batch()
    equations, cells = plan.equations, len(batch)
    states = {x: room_for(x, (cells, len(rows), len(times))) for x, rows in equations.rows.items()}
    record = [row for values in states.values() for row in values.swapaxes(0, 1)]
    problems = (_stepped if batch.h.all() else _solved)(plan, batch, times, record)
    for name in counters:
        start = initial_x(batch)[equations.rows[name]].T[..., None]
        states[name][:] = np.diff(states[name], prepend=start)
    problems[SKIPPED] = skips_forcing(batch, times[-1])
    return problems | states | _steps(times, plan)


def _stepped(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Result:
    """Step the cells, fill `record`, a (cell, time) array for each row, and return the problems."""
    return trajectories(plan, batch, _stops(times, plan.numbers[T0], batch.h), record)


def _solved(plan: Plan, batch: Batch, times: Floats, record: Sequence[Floats]) -> Result:
    """Fill `record` as `_stepped` does, but solve the cells whose h is 0 to 8 digits."""

    def compute(part: Batch, _: Ints) -> Floats:
        """Return the states as (row, time, cell), of cells that are all solved or all stepped."""
        if not part.h.all():
            return solution(plan, part, times)
        x = np.empty((len(record), len(part), len(times)))
        _stepped(plan, part, times, list(x))
        return x.swapaxes(1, 2)

    is_solved = batch.h[batch.group] == 0
    x = batch.split(is_solved, compute)
    for row, values in zip(record, x, strict=True):
        row[:] = values.T
    is_nan = np.isnan(x[0, -1])
    problems = {FAILED: is_nan & ~is_solved, UNSOLVED: is_nan & is_solved}
    return problems | negative_states(plan, batch, None, record)
