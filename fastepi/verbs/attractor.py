"""`attractor`: what each cell settles into, and how stable that is."""

from collections.abc import Callable
from functools import partial, reduce

import numpy as np
import xarray as xr

from ..analysis.runs.observation import is_unforced_flow
from ..analysis.runs.settling import sampling, settle
from ..batch.keys import T0, H
from ..batch.plan import Plan
from ..checks import Number, check_limit, lowest, whole
from ..parameters import clock
from ..results import Result, Variable, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..sweep.limits import MAX_SAVED
from ..systems.derived import variational
from ..systems.system import System
from .arguments import prepare
from .shared_docs import with_shared_arguments
from .slow_lanes import warn_of_differences
from .starts import Initial
from .variables import for_each_state, negative_variable, state_variables

_WORK_A_STEP = 4  # in plain steps, with the tangent and the tallies
_SUMMARIES = {
    "_min": "least {} in the run's second half",
    "_max": "greatest {} in the run's second half",
    "_mean": "mean {} in the run's second half",
    "_scale": "scale of {}",
}


@with_shared_arguments
def attractor(
    model: System,
    initial: Initial,
    *,
    t_end: float,
    samples: int = 64,
    t0: float | None = None,
    scheme: str | None = None,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    out: Out = None,
    lazy: bool = False,
    chunks: int | None = None,
    progress: bool | None = None,
) -> xr.Dataset:
    """Find what each run settles into, a fixed point, a cycle or chaos, and how stable that is.

    Parameters
    ----------
    {model, initial}
    t_end : float
        The time at which the run ends. Its first half should outlast the transient.
    samples : int, default 64
        How many states to keep. They are one common period of h and the forcing apart. If nothing
        varies that is one step, or at h = 0 about a thousandth of the run. They are the last of
        the run, or follow `t_end` if its second half is too short for them. No period longer than
        half of them can be found.
    {t0, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        Each state over `sample`. `period` counts samples, and is 0 if none is found. `floquet` is
        the modulus of the largest multiplier over that period, `lyapunov` the largest exponent per
        unit time, and `motion` a `Motion`. ``<state>_min``, ``<state>_max`` and ``<state>_mean``
        cover every step of the run's second half. ``<state>_scale`` is the size beside which a
        state counts as gone.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.model(states="x")
    ... def logistic(x, r):
    ...     return r * x * (1 - x)
    >>> runs = fe.attractor(logistic(r=fe.axis("r", [2.8, 3.2, 3.5, 3.9])), {"x": 0.3}, t_end=2000)
    >>> runs.period.values.tolist()
    [1, 2, 4, 0]
    >>> fe.Motion(runs.motion.sel(r=3.9)).name, round(float(runs.x_max.sel(r=3.9)), 3)
    ('CHAOTIC', 0.975)
    """
    samples = whole("samples", samples, 2)
    check_limit("samples", samples, MAX_SAVED, "take fewer")
    call = prepare(model, initial, h=h, phi=phi, t0=t0, t_end=t_end, scheme=scheme)
    _check_long_enough(call, samples)
    warn_of_differences(variational(call.equations, call.plan.scheme))
    about_samples: dict[str, str | int] = {"long_name": "sample"}
    if is_unforced_flow(call.plan):
        about_samples["short_arc"] = 1
    job = Job(
        "attractor",
        call,
        partial(_attractor, float(t_end), samples),
        _variables(call),
        work=(call.work + samples) * _WORK_A_STEP,
        options={"samples": samples},
        trailing={"sample": xr.Variable("sample", np.arange(samples), about_samples)},
        shortcuts={"step": partial(_steps, float(t_end), samples)},
        ring_copies=8,
    )
    return execute(job, out, lazy, chunks, progress)


def _check_long_enough(call: Call, samples: int) -> None:
    """Refuse a run of less than a step, or one too short to hold samples that must lie in it.

    Coefficients without a period may not exist after t_end, so no sample may follow it.
    """
    periods, h = call.plan.periods().values(), call.plan.numbers[H]
    needed = h
    if any(period is None for period in periods):
        needed = 2 * samples * reduce(np.maximum, (x for x in periods if x is not None), h)
    length = np.where(h > 0, call.steps * h, (call.t_end or 0) - call.t0)
    if lowest(length * (1 + clock.slack(0.0)) - needed) <= 0:
        raise ValueError(
            f"t_end is {call.t_end:g}, too short a run for {samples} samples in its second half; "
            "raise t_end or lower samples"
        )


def _variables(call: Call) -> dict[str, Variable]:
    """Declare the result's variables: the samples, their summaries and the stability."""
    dims = tuple(call.grid.sizes)
    others = declare(dims, "period", "floquet", "lyapunov", "motion")
    others |= declare((*call.grid.dims(call.plan.group_keys), "sample"), "step")
    others |= negative_variable(call)
    for suffix, long_name in _SUMMARIES.items():
        others |= for_each_state(call, dims, suffix, long_name)
    return state_variables(call, ["sample"], others)


def _attractor(t_end: float, samples: int, plan: Plan) -> Result:
    """Compute the result's variables for one chunk."""
    return settle(t_end, samples, plan) | _steps(t_end, samples, plan)


def _steps(t_end: float, samples: int, plan: Plan) -> Result:
    """Return `step`, the number of steps taken by each sample, without running the model."""
    batch = plan.batch(plan.group_keys)
    h = np.where(batch.h > 0, batch.h, t_end - plan.numbers[T0])
    stops = sampling(batch.clocked(h, h), t_end, samples).stops * (batch.h > 0)[:, None]
    return {"step": stops[batch.group]}
