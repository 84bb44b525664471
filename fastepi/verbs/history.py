"""Check `history=`, and turn it into the states at the times that the delays read."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._types import Bools, Floats
from ..analysis.vectors import uneven
from ..batch.keys import H
from ..batch.plan import Earlier
from ..checks import (
    Number,
    brief,
    check_limit,
    check_names,
    highest,
    listed,
    lowest,
    nonnegative,
    number,
    number_or_array,
)
from ..memory import check_memory
from ..parameters import clock
from ..parameters.pieces import DEGREE, Read, fitted, polynomials
from ..parameters.waves import DataWave
from ..sweep.call import Call
from ..systems.dimensions import aligned, with_dims
from ..systems.equations import Equations

History: TypeAlias = xr.Dataset | Mapping[str, Callable[[float], ArrayLike] | ArrayLike]

_AGES_AT_0 = 2**13  # times in the longest delay at which h = 0 looks for jumps in the past
_SPLINE, _SPLINES_AGREE = 5, 1e-5  # its degree, and how far one through half the times may be off
_MOST_CALLS = 10**6  # of one function of time; they take a second or so
_TIME = "@time"  # a dimension that no axis can be named
_UNSTEADY = "{} has other labels or axes at some times than at t0; give it the same at all"


class _BySteps(dict):
    """A history whose functions take the number of steps before t0, as a negative time."""

    steps = 0  # for which it has values


def past_infection(past: ArrayLike, history: History | None, h: Number) -> History:
    """Return the history that `initial["I_past"]` spells: I at each earlier step."""
    if history is not None:
        raise ValueError("history and initial's I_past are both given; give only one")
    if not lowest(h):
        raise ValueError("h is 0, but I_past counts in steps; give the past as history={...}")
    is_one = isinstance(past, xr.DataArray) or not np.iterable(past)
    values = xr.broadcast(
        *map(xr.DataArray, listed("I_past", [past] if is_one else past, nonnegative))
    )
    by_steps = _BySteps(I=lambda step: values[int(np.clip(-step - 1, 0, len(values) - 1))])
    by_steps.steps = len(values)
    return by_steps


def history_cells(equations: Equations, history: History, t0: float) -> Number:
    """Check `history`, and return a number for each of its cells, over its swept dimensions."""
    if not isinstance(history, Mapping):
        raise TypeError(
            f"history is {brief(history)}; give a result of fe.simulate that ends at t0, or a dict "
            "with a function of time for each state"
        )
    if not equations.delays:
        raise ValueError(f"history is given, but {equations.name} has no delays; leave it out")
    if isinstance(history, xr.Dataset):
        _check_ends_at(history, t0)
        _check_has_states(equations, history)
    else:
        owner = f"history: {equations.name}"
        check_names(owner, "state", history, equations.states, error=ValueError)

    last = _states(equations, history, np.array([t0]), slice(-1, None))
    own = {_TIME, *equations.labels}
    firsts = [x.isel({dim: 0 for dim in own if dim in x.dims}, drop=True) for x in last.values()]
    try:
        swept = xr.broadcast(*xr.align(*firsts, join="exact"))[0] if firsts else xr.DataArray(0)
    except ValueError:
        raise ValueError(
            "history's states have axes of one name with different values; rename one"
        ) from None
    return number("history", swept.copy(data=np.arange(swept.size).reshape(swept.shape)))


def _check_has_states(equations: Equations, history: xr.Dataset) -> None:
    """Refuse an earlier result that lacks a state which the delays read.

    Where steps of the past are taken again, that is every state but the counters.
    """
    others = equations.states.keys() - equations.counters
    needed = others if equations.two_sided else others & equations.remembered
    if missing := sorted(needed - history.keys()):
        raise ValueError(f"history lacks the state {missing[0]!r}; give the whole earlier result")


def _check_ends_at(history: xr.Dataset, t0: float) -> None:
    """Refuse an earlier result whose times do not rise, or do not end at t0."""
    if "time" not in history.indexes or history["time"].dtype.kind not in "iuf":
        raise ValueError("history has no dimension 'time'; give the whole earlier result")
    times = history["time"].values
    if not times.size or (np.diff(times) <= 0).any():
        raise ValueError("history's times do not rise; sort them, and keep each once")
    if abs(times[-1] - t0) > clock.slack(t0, np.ptp(times)):
        raise ValueError(
            f"history ends at t = {times[-1]:.10g}, but t0 is {t0:.10g}; start at its last time, "
            "or cut it with .sel(time=slice(None, t0))"
        )


def with_history(call: Call, history: History, numbered: Number) -> Call:
    """Return the call with the states that its delays read before t0.

    `numbered` is what `history_cells` has returned.
    """
    equations = call.equations
    times, kept = (
        (np.arange(-history.steps, 0.0), slice(None))
        if isinstance(history, _BySteps)
        else _times(call, history)
    )
    size = 8 * np.size(numbered) * equations.size * len(times)
    check_memory(2 * size, "history", "continue a part of its cells at a time")  # it is copied
    cells, given = xr.DataArray(numbered).variable, [x for x in equations.states if x in history]
    rows = equations.rows_of(given)

    def read(t: Floats) -> Floats:
        """Return the past as (cell, row, time)."""
        tables = [np.empty((cells.size, 0, len(t)))]
        for name, values in _states(equations, history, t, kept).items():
            own = {dim: len(equations.labels[dim]) for dim in equations.dims.get(name, ())}
            if not set(values.dims) <= {*cells.dims, *own, _TIME}:
                raise ValueError(_UNSTEADY.format(f"history {name}"))
            spread = values.variable.set_dims({**cells.sizes, **own, _TIME: len(t)})
            tables.append(spread.values.reshape(cells.size, -1, len(t)))
        return np.concatenate(tables, axis=1)

    is_run = isinstance(history, xr.Dataset)
    if lowest(call.plan.numbers[H]):
        table = read(times)
    elif is_run:
        is_read = equations.mask(list(equations.remembered.intersection(given)))[list(rows)]
        table = polynomials(_spline(times, read(times), is_read), times[:-1], times[1:], _SPLINE)
    else:
        times = np.array([times[0] - (len(times) == 1), times[-1]])  # a delay may have no length
        if any(map(callable, history.values())):
            times = _edges(read, *times)
        table = polynomials(read, times[:-1], times[1:], DEGREE)
    return call.with_plan(
        earlier=Earlier(times, rows, table, is_run, isinstance(history, _BySteps))
    )


def _edges(read: Read, first: float, last: float) -> Floats:
    """Return the times between which polynomials follow all of a past (cell, row, time)."""
    sizes = np.abs(read(np.linspace(first, last, 4 * DEGREE))).max(axis=-1)
    weights = uneven(sizes.size).reshape(sizes.shape) / np.where(sizes > 0, sizes, 1)
    found = fitted(lambda t: np.tensordot(weights, read(t)), first, last, _AGES_AT_0)
    if not found.is_found:
        raise ValueError("history changes too often to be followed, as noise does; give a step h")
    return found.edges


def _spline(saved: Floats, table: Floats, is_read: Bools) -> Read:
    """Return a spline through an earlier result's (cell, row, time).

    Refuse a result that is saved too seldom for that, as a spline through half its times shows.
    """
    from scipy.interpolate import make_interp_spline

    if len(saved) > 2 * _SPLINE + 2:
        fine, coarse = (
            make_interp_spline(saved[x], table[..., x], _SPLINE, axis=-1, check_finite=False)
            for x in (slice(None), slice((len(saved) - 1) % 2, None, 2))
        )
        misses = np.abs(table - coarse(saved))[..., 1:].max(axis=-1)
        if not (misses > _SPLINES_AGREE * np.abs(table).max(axis=-1))[:, is_read].any():
            return fine
    raise ValueError(
        "history is too coarse to be read between its times, or has a jump; make it with a "
        "smaller save_every, or solve the whole run in one call"
    )


def _times(call: Call, history: History) -> tuple[Floats, slice]:
    """Return the times at which the history is read, and which of a result's own those are."""
    h, steps = (x.ravel() for x in _steps_back(call))
    sizes = np.unique(h)
    reach = np.array([steps[h == size].max() for size in sizes])
    first = call.t0 - highest(sizes * reach)
    _check_data_covers(call, first)
    if not isinstance(history, xr.Dataset):
        check_limit("the number of times in history", float(reach.sum()), _MOST_CALLS, "raise h")
        ages = [size * np.arange(n + 1) for size, n in zip(sizes, reach, strict=True)]
        return np.unique(call.t0 - np.concatenate(ages)), slice(None)
    saved = history["time"].values.astype(float)
    if saved[0] > first + clock.slack(first, call.t0 - first):
        raise ValueError(
            f"history is too short: it starts at t = {saved[0]:.10g}, but the delays reach back to "
            f"{first:.10g}; give a longer run"
        )
    is_stepped = lowest(call.plan.numbers[H]) > 0
    if is_stepped:
        for size, count in zip(sizes, reach, strict=True):
            _check_fine_enough(call, history, saved, size, count)
    start = call.t0 - Earlier.delays_needed(call.equations) * (call.t0 - first)
    before = 1 if is_stepped else 4 * _SPLINE  # further times that are of use
    kept = slice(max(int(np.searchsorted(saved, start)) - before, 0), None)
    return saved[kept], kept


def _steps_back(call: Call) -> Sequence[np.ndarray]:
    """Return h and the longest delay in such steps, as arrays of one shape.

    In place of h = 0 there are `_AGES_AT_0` steps.
    """
    h, steps = call.plan.numbers[H], call.longest_delay
    if not lowest(h):
        taus = (highest(call.plan.numbers[line.shape[0]]) for line in call.equations.lines)
        h, steps = np.where(h, h, max(taus) / _AGES_AT_0), np.where(h, steps, _AGES_AT_0)
    return np.broadcast_arrays(h, steps)


def _states(
    equations: Equations, history: History, times: Floats, kept: slice
) -> dict[str, xr.DataArray]:
    """Return the states that the history has, in the model's order, each over the `times`.

    Of an earlier result, `kept` selects those times.
    """
    states = {}
    for name in (name for name in equations.states if name in history):
        label, dims = f"history {name}", equations.dims.get(name, ())
        if isinstance(history, xr.Dataset):
            values = history[name].reset_coords(drop=True).broadcast_like(history["time"])
            values = values.isel(time=kept).drop_vars("time").rename(time=_TIME).astype(float)
        else:
            values = _evaluated(label, history[name], dims, times)
        states[name] = aligned(label, values, dims, equations.labels)
    return states  # type: ignore[return-value]


def _evaluated(label: str, given: object, dims: tuple[str, ...], times: Floats) -> xr.DataArray:
    """Return a state of a history over the `times`, from its constant value or its function.

    A function is called with one time at a time.
    """
    if not callable(given) and len(times) > 1:
        return _evaluated(label, given, dims, times[-1:]).isel({_TIME: [0] * len(times)})
    values = []
    for t in times.tolist():
        value = given(t) if callable(given) else given
        name = f"{label} at t = {t:g}"
        values.append(
            with_dims(name, number_or_array(name, value), dims) if dims else number(name, value)
        )
    arrays = [x for x in values if np.ndim(x)]
    like = arrays[-1] if arrays else 0.0
    if isinstance(like, xr.DataArray):
        try:
            full = [x.reindex_like(like) if np.ndim(x) else xr.full_like(like, x) for x in values]  # type: ignore
            return number(label, xr.concat(full, _TIME, coords="minimal", compat="override"))  # type: ignore
        except (ValueError, AttributeError):
            raise ValueError(_UNSTEADY.format(label)) from None
    return xr.DataArray(
        np.stack(np.broadcast_arrays(*values)), dims=(_TIME, *dims[: np.ndim(like)])
    )


def _check_fine_enough(
    call: Call, history: xr.Dataset, saved: Floats, h: float, steps: int
) -> None:
    """Refuse an earlier result that is saved too seldom for the `steps` of h before t0.

    Each earlier step must be saved, or lie between saved times that are at most a step apart.
    """
    wanted = call.t0 - h * np.arange(steps + 1)
    slack = clock.slack(wanted, h * steps)
    after = np.minimum(np.searchsorted(saved, wanted - slack), len(saved) - 1)
    before = np.where(saved[after] <= wanted + slack, after, np.maximum(after - 1, 0))
    gap = highest(saved[after] - saved[before])
    if gap > h + highest(slack):
        raise ValueError(
            f"history is too coarse: it is saved every {gap:g}, but h is {h:g}; "
            "make it with a save_every of at most h"
        )
    used = np.union1d(before, after)
    if "step" in history.coords and "time" in history["step"].dims and len(used) > 1:
        pace = np.diff(_steps_at(call, history["step"], h)[..., used]) / np.diff(saved[used])
        if not (pace > 0).all() or not np.allclose(pace, pace[..., :1], rtol=1e-6, atol=0):
            raise ValueError(
                f"history is too coarse: at the times that h = {h:g} reads, it holds the states of "
                "earlier steps; make it with this h, and save every step"
            )


def _steps_at(call: Call, step: xr.DataArray, h: float) -> np.ndarray:
    """Return the history's coordinate `step` as (..., time), for the cells that have this h."""
    paired = call.arguments["h"]
    if isinstance(paired, xr.DataArray):
        steps, sizes = (x.transpose(..., "time").values for x in xr.broadcast(step, paired))
        return steps[sizes[..., 0] == h]
    return step.transpose(..., "time").values


def _check_data_covers(call: Call, first: float) -> None:
    """Refuse data that begin after the time `first`, if a delayed term reads them.

    Each past value has the parameters of its own time.
    """
    equations = call.equations
    for name in sorted(equations.terms_of(equations.remembered)):
        if isinstance(wave := equations.terms[name].wave, DataWave):
            wave.check_covers(f"with history, {name}", first, call.t0)
