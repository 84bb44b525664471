"""`likelihood`: how probable some data are, in every cell of a sweep."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Floats, Ints
from ..analysis.data.density import SEEN, Source
from ..analysis.data.likelihood import cuts_of, of_one_run, summed_up
from ..analysis.data.particles import filtered
from ..analysis.runs.stepping import in_kinds
from ..batch.batch import Batch
from ..batch.keys import STREAM
from ..batch.plan import Plan
from ..checks import (
    Number,
    brief,
    check_limit,
    check_names,
    highest,
    is_from_pandas,
    lowest,
    number,
    warn,
    whole,
)
from ..compiler.source.snapshot import detached
from ..parameters import clock
from ..parameters.observed import Observed, on_the_clock
from ..parameters.terms import Part, one_number
from ..results import FAILED, IMPOSSIBLE, TOO_EARLY, UNSCORED, Detail, Result, declare
from ..sweep.call import Call
from ..sweep.execute import Out, execute
from ..sweep.job import Job
from ..sweep.limits import MAX_CELLS
from ..sweep.tasks import shared_out
from ..systems.dimensions import elements_of
from ..systems.equations import Equations, element_names
from ..systems.labels import Labels
from ..systems.system import System
from .arguments import number_or_list
from .chance import Repeats
from .counters import with_increases
from .history import History
from .objective import CANDIDATE
from .runs import check_covered, prepare_run
from .shared_docs import with_shared_arguments
from .starts import Initial

_STEPS_OF_A_DENSITY = 100  # what scoring one observation costs, in steps
_PARTICLE_COPIES = 4  # of a particle's state, and as many floats again for its density

_NOTES = {
    IMPOSSIBLE: "log_likelihood is -inf, since the model makes {} impossible; start earlier, allow "
    "for imports or false reports, or in a filter use more particles",
    UNSCORED: "log_likelihood is NaN, since log_density gives no number for {}; check that it "
    "allows that value, and the states and parameters that it gets",
    TOO_EARLY: "log_likelihood is NaN, since {} lies before t0; start earlier, or leave it out",
}


@with_shared_arguments
def likelihood(
    model: System,
    initial: Initial,
    observed: Observed | Sequence[Observed],
    *,
    t0: ArrayLike | None = None,
    particles: int | None = None,
    pointwise: bool = False,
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
    """Compute the log-likelihood of some data in every cell of a sweep, and store no trajectory.

    Parameters
    ----------
    {model, initial}
    observed : Observed or list of Observed
        The data with their density. The runs end at the last observation.
    t0 : float, list or axis, default 0
        The time at which the runs start.
    particles : int, optional
        A model that draws needs this many runs in each cell, for a bootstrap particle filter
        (Gordon, Salmond and Smith 1993). Its likelihood is an estimate, whose scatter `repeats`
        shows.
    pointwise : bool, default False
        Whether to give each observation's share too.
    {history, repeats, seed, scheme, h, phi, out, lazy, chunks, progress}

    Returns
    -------
    xarray.Dataset
        `log_likelihood`. If it is -inf, a warning names the first observation at fault. With
        `pointwise` also `pointwise` over `time`, which is 0 at a gap, and for a filter the
        `effective_particles` at each time.

    Examples
    --------
    >>> import fastepi as fe
    >>> import pandas as pd
    >>> from scipy import stats
    >>> @fe.ode(states="I")
    ... def growth(I, r):
    ...     return r * I
    >>> counts = pd.Series([11, 19, 44, 78], index=[1, 2, 3, 4])
    >>> cases = fe.Observed(counts, lambda seen, I: stats.poisson.logpmf(seen, I))
    >>> found = fe.likelihood(growth(r=fe.axis("r", [0.6, 0.7, 0.8])), {"I": 5}, cases)
    >>> found.log_likelihood.values.round(1)
    array([-17.7, -10.7, -21.7])
    """
    data: list[Any] = list(observed) if isinstance(observed, list | tuple) else [observed]
    if not data or not all(isinstance(x, Observed) for x in data):
        raise TypeError(f"observed is {brief(observed)}; give fe.Observed(data, log_density)")
    times = [x.times for x in data]
    if isinstance(model, System) and any(x._calendar for x in data):
        times = on_the_clock(data, model._equations([initial]).equations.terms)
    sources: list[Source] = []
    scored = [own[~np.isnan(x.values).all(axis=1)] for x, own in zip(data, times, strict=True)]
    begin = lowest(number_or_list("t0", 0 if t0 is None else t0))
    if (first := min(x[0] for x in scored)) < begin - clock.slack(begin, 0):
        raise ValueError(
            f"observed has a value at t = {first:g}, before t0 = {begin:g}; start earlier, or "
            "leave it out"
        )

    def more(equations: Equations) -> dict[str, Number]:
        """Check each density against the model, note its source, and give its own numbers."""
        numbers: dict[str, Number] = {}
        sources.extend(_source(equations, *pair, numbers) for pair in zip(data, times, strict=True))
        return numbers

    # A cell may start after the last observation, which makes it NaN like any other that is late.
    t_end = max(
        highest(number_or_list("t0", begin if t0 is None else t0)), *(x[-1] for x in scored)
    )
    call = prepare_run(model, initial, t0, t_end, history, repeats, seed, scheme, h, phi, more)
    check_covered(call, (name for source in sources for name in source.takes))
    call = with_increases(call, [name for x in data for name in x.per_interval])
    for own in (x for x in sources if x.increases and x.times[0] == begin and x.values[0].any()):
        warn(
            f"the observation at t0 = {begin:g} is held against an increase of {own.increases[0]} "
            "in no time at all; give an earlier t0, or make that value NaN",
            UserWarning,
        )
    count = _particles(call, particles)
    call = call.with_plan(resets=(), alone=False, own_clocks=False) if count else call
    sources = [x._replace(density=detached(x.density)) for x in sources] if lazy else sources

    dims, shown = tuple(call.grid.sizes), np.unique(np.concatenate(times))
    over_time = ["pointwise", *["effective_particles"] * bool(count)] if pointwise else []
    cuts = cuts_of(sources, call.t0)
    floats = call.equations.size + highest(call.ring_length) + _PARTICLE_COPIES
    job = Job(
        "likelihood",
        call,
        partial(_likelihood, tuple(sources), cuts, shown, count),
        declare(dims, "log_likelihood") | declare((*dims, "time"), *over_time),
        work=(call.work + _STEPS_OF_A_DENSITY * len(cuts)) * (count or 1),
        options={"observed": data, "particles": particles, "pointwise": pointwise},  # type: ignore
        trailing={"time": xr.Variable("time", shown, {"long_name": "time"})} if pointwise else {},
        only_steps=True,
        ring_copies=2,
        runs=count or 1,
        scratch=int(_PARTICLE_COPIES * floats * (count + len(cuts))),
        notes={key: partial(_note, text, data, times) for key, text in _NOTES.items()},
    )
    return execute(job, out, lazy, chunks, progress)


def _source(
    equations: Equations, observed: Observed, times: Floats, numbers: dict[str, Number]
) -> Source:
    """Return one set of observations as a chunk needs it, and add its own numbers to `numbers`."""
    known = [*equations.states, *equations.parameters, "t"]
    asked = {x: needs for x, needs in observed._takes.items() if x not in observed.parameters}
    needed = [name for name, needs in asked.items() if needs]
    check_names(
        f"log_density: {equations.name}", "state or parameter", needed, known, error=ValueError
    )
    takes = tuple(name for name in asked if name in known)
    groups = next(
        (equations.dims[x] for x in takes if x in equations.states and x in equations.dims), ()
    )

    keys = {}
    for name, value in {SEEN: observed._columns, **observed.parameters}.items():
        label = "data" if name == SEEN else name
        dims = _dims(value, groups, equations.labels)
        value = value if dims else one_number(label, value)
        shape = tuple(len(equations.labels[dim]) for dim in dims)
        key = "@[column]" if name == SEEN else f"@@{name}"
        while any(own == key or own.startswith(key + "[") for own in numbers):
            key += "_"
        keys[name] = np.reshape(element_names(key, shape), shape)
        numbers.update(
            zip(
                keys[name].ravel().tolist(),
                elements_of(label, value, dims, equations.labels, number),
                strict=True,
            )
        )

    begins = np.append(2 * times[0] - times[1] if len(times) > 1 else -np.inf, times[:-1])
    is_scored = ~np.isnan(observed.values).all(axis=1)
    begins = begins[is_scored] if observed.per_interval else times[is_scored]
    return Source(
        observed.log_density,
        times[is_scored],
        begins,
        observed.values[is_scored],
        takes,
        observed.per_interval,
        keys,
    )


def _dims(value: Part, groups: Sequence[str], labels: Labels) -> tuple[str, ...]:
    """Return the model's dimensions that a value has. One without names has those of `groups`."""
    names = [str(dim).rpartition(":")[2] for dim in getattr(value, "dims", ())]
    named = tuple(dim for dim in dict.fromkeys([*groups, *labels]) if dim in names)
    is_unnamed = isinstance(value, np.ndarray) or (
        is_from_pandas(value) and len(named) < len(names)
    )
    return tuple(groups) if is_unnamed else named


def _particles(call: Call, particles: int | None) -> int:
    """Return the checked number of particles, which is 0 for a model that draws nothing."""
    count, name = 0 if particles is None else whole("particles", particles, 1), call.equations.name
    if not call.equations.random:
        return 0
    if not count:
        raise TypeError(
            f"particles is missing, and {name} draws random numbers; give particles=2000, say, or "
            "use model.mean_field()"
        )
    if any(dim.startswith(CANDIDATE) for dim in call.grid.sizes):
        raise ValueError(
            f"{name} draws random numbers, so its likelihood is too noisy to be maximised; sweep "
            "the parameters with fe.axis, or fit model.mean_field()"
        )
    runs = count * max(
        math.prod(call.grid.sizes.values()), highest(call.plan.numbers.get(STREAM, 0))
    )
    check_limit("particles times cells", runs, MAX_CELLS, "ask for fewer")
    return count


def _note(text: str, data: Sequence[Observed], times: Sequence[Floats], detail: Detail) -> str:
    """Return a sentence of `_NOTES`, with the observation that a problem's `detail` points to."""
    observed, k = data[int(detail.row)], np.searchsorted(times[int(detail.row)], detail.time)
    values = ", ".join(f"{x:g}" for x in observed.values[k][:8])
    dates = observed._calendar.dates if observed._calendar else ()
    date = f" ({str(dates[k]).partition('T00:00')[0]})" if len(dates) else ""
    which = f" of observed[{int(detail.row)}]" if len(data) > 1 else ""
    return text.format(f"the observation {values}{which} at t = {detail.time:g}{date}")


def _likelihood(
    sources: Sequence[Source], cuts: Floats, times: Floats, particles: int, plan: Plan
) -> Result:
    """Compute the result's variables for one chunk. `times` are those of `pointwise`."""

    def compute(batch: Batch, _: Ints) -> Result:
        if particles:
            shares, effective, found = filtered(plan, batch, sources, cuts, particles, shared_out)
            found["effective_particles"] = effective[
                :, np.searchsorted(cuts, times).clip(max=len(cuts) - 1)
            ]
            found["effective_particles"][:, ~np.isin(times, cuts)] = particles
        else:
            shares, found = of_one_run(plan, batch, sources, cuts)
        return found | summed_up(
            batch, sources, shares, times, found.get(FAILED, np.full(len(batch), False))
        )

    return in_kinds(plan, compute)
