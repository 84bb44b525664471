"""`critical`: the value of any number at which a model sits on a threshold."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from .._types import Floats
from ..analysis.brackets import find_band, find_crossing, width
from ..checks import Number, brief, choice, quietly, warn
from ..sweep.problems import in_cells
from ..sweep.progress import Progress
from ..systems.system import System
from .building import Build, bracket_ends, built, check_build
from .shared_docs import with_shared_arguments
from .starts import Initial
from .threshold_map import threshold_map
from .thresholds import thresholds

_MEANINGS = {
    "growth_rate": "growth_rate is 0",
    "R_lower": "R_lower is 1",
    "R_upper": "R_upper is 1",
    "outcome": "the outcome flips",
}
_OWN = "the function"  # the name of what a function that is given as `on` returns
_USUAL_TRIALS = 16, 48  # to find a root, and the edges of a band; for the progress bar
_JUMP = 1e-4  # a root leaves less than this share of the values near it; a jump leaves more
_R_ERROR = 1e-9  # an R this close to 1 is 1, as far as it is computed
_TINY = 1e-100  # of no size beside any value, and yet its square does not underflow
_WIDE_BAND = 0.1  # the middle of a wider band has hardly one right digit


@with_shared_arguments
def critical(
    build: Build,
    bracket: Sequence[Number],
    *,
    h: Number | None = None,
    phi: Callable[[float], float] | None = None,
    on: str | Callable[[Any], xr.DataArray] = "growth_rate",
    initial: Initial | None = None,
    **options: Any,
) -> xr.DataArray:
    """Find the value of any number at which a model sits on a threshold, or at which a run tips.

    It is solved for every h, and for every axis of the model and of the start, at once.

    Parameters
    ----------
    build : callable
        ``build(x)`` returns the model, or ``(model, initial)`` if x is part of the start. It is
        called with a DataArray, which it should pass on as it would a number. For a threshold,
        that start without its infection is `infection_free`.
    bracket : (low, high)
        The ends between which x is sought. They may be many decades apart, and may be axes.
    {h, phi}
    on : {"growth_rate", "R_lower", "R_upper", "outcome"} or callable, default "growth_rate"
        Seek zero growth, an R of 1, or the flip between an extinct and a persistent run. Or give a
        function from what `build` returns to a DataArray, to find where that is 0. If it is 0 all
        the way from one end of the bracket, x is where it stops being so.
    initial : dict, optional
        The start of the runs of ``on="outcome"``, unless `build` returns it.
    **options
        Passed to `thresholds`, or for ``on="outcome"`` to `threshold_map`, which needs `t_end`:
        `t_end`, `t0`, `window`, `infection_free`, `scheme`, `chunks` and `progress`.

    Returns
    -------
    xarray.DataArray
        x, over the swept dimensions. It is NaN where the bracket's ends are on the same side, and,
        with a warning, where the rate jumps across 0 or is undefined.

        For ``on="outcome"`` it is NaN unless one end is extinct and the other persistent. It is
        the middle of the band of unresolved runs, whose edges are the coordinates `last_extinct`
        and `first_persistent`. It is NaN too if that band is wider than 10%. A longer run narrows
        the band.

    Examples
    --------
    An infection that needs a crowd: its growth is negative, yet a large outbreak persists.

    >>> import fastepi as fe
    >>> @fe.ode(states="I", infected="I")
    ... def sis(I, beta):
    ...     return beta * (1 + 8 * I) * (1 - I) * I - I
    >>> round(float(fe.critical(lambda beta: sis(beta=beta), (0.01, 100))), 6)
    1.0
    >>> run = dict(on="outcome", t_end=2000)
    >>> fold = fe.critical(lambda beta: sis(beta=beta), (0.1, 2), initial={"I": 0.5}, **run)
    >>> round(float(fold), 3)
    0.395
    >>> outbreak = fe.critical(lambda I0: (sis(beta=0.5), {"I": I0}), (1e-6, 0.5), **run)
    >>> round(float(outbreak), 4)
    0.1798

    The transmission at which an outbreak peaks at 10%:

    >>> @fe.ode(states=("S", "I"))
    ... def sir(S, I, beta):
    ...     return -beta * S * I, beta * S * I - I
    >>> excess = lambda model: fe.summary(model, {"S": 1, "I": 1e-6}, "I", t_end=99).I_max - 0.1
    >>> round(float(fe.critical(lambda beta: sir(beta=beta), (1, 5), on=excess)), 4)
    1.702
    """
    check_build(build)
    low, high = bracket_ends("bracket", bracket)
    progress = options.pop("progress", None)
    if callable(on):
        given = {"h": h, "phi": phi, "initial": initial, **options}
        for name in (name for name, x in given.items() if x is not None):
            raise TypeError(f"{name} is given, but `on` is your own function; pass it on in there")
        verb, on = partial(_own_result, build, on), _OWN
    else:
        _check_options(choice("on", on, tuple(_MEANINGS)), initial, options)
        verb = partial(
            _result_at, build, on, initial, {"h": h, "phi": phi, "progress": False, **options}
        )

    with quietly(), np.errstate(all="ignore"):  # only the call at the answer may warn
        template, *ends = xr.broadcast(verb(low)[on], xr.DataArray(low), xr.DataArray(high))
    flat_ends = [end.values.astype(float).ravel() for end in ends]
    with Progress("critical", progress) as bar, np.errstate(all="ignore"):
        trials = _Trials(verb, on, ends[0], bar.within(0, 1, _USUAL_TRIALS[on == "outcome"]))
        x, band = (
            _outcome_flip(trials, *flat_ends)
            if on == "outcome"
            else (_root(trials, *flat_ends), {})
        )

    attrs = {"long_name": f"value at which {_MEANINGS.get(on, _OWN + ' is 0')}"}
    found = xr.DataArray(
        x.reshape(template.shape), template.coords, template.dims, "critical", attrs
    )
    for name, edge in band.items():
        if name not in (*found.dims, *found.coords):
            found.coords[name] = found.dims, edge.reshape(found.shape)
    return found


def _check_options(on: str, initial: Initial | None, options: Mapping[str, Any]) -> None:
    """Refuse the arguments that `critical` cannot use, and ask for those that `on` needs."""
    if refused := sorted({"out", "lazy"} & options.keys()):
        raise TypeError(f"critical takes no {refused[0]}; it returns a DataArray in memory")
    if on == "outcome" and options.get("t_end") is None:
        raise TypeError("t_end is missing; on='outcome' judges runs, so say when they end")
    if on != "outcome" and initial is not None:
        raise TypeError(
            f"initial is given, but {on} does not depend on it; leave it out, or use on='outcome'"
        )


def _result_at(
    build: Build, on: str, initial: Initial | None, options: Mapping[str, Any], x: Number
) -> xr.Dataset:
    """Build the model at x, and return the result of the verb that gives the variable `on`."""
    model, initial = built(build, x, initial)
    if on != "outcome":
        if initial is not None and options.get("infection_free") is None:
            options = {**options, "infection_free": _without_infection(model, initial)}
        return thresholds(model, **options)
    if initial is None:
        raise TypeError(
            "initial is missing; on='outcome' judges runs, so give their start, "
            "or let build return (model, initial)"
        )
    return threshold_map(model, initial, **options)


def _own_result(build: Build, on: Callable[[Any], xr.DataArray], x: Number) -> xr.Dataset:
    """Return what the user's function gives at x, as the one variable of a Dataset."""
    if not isinstance(values := on(build(x)), xr.DataArray | Real):
        raise TypeError(
            f"on returned {brief(values)}; return one variable, such as found.I_max - 0.1"
        )
    if lost := set(getattr(x, "dims", ())) - set((values := xr.DataArray(values)).dims):
        raise ValueError(
            f"on has lost the dimension {lost.pop()!r} of x; let build pass x on, and let `on` "
            'name the dimension that it reduces, as in run.I.max("time")'
        )
    return values.reset_coords(drop=True).astype(float).compute().to_dataset(name=_OWN)


def _without_infection(model: System, start: Initial) -> Initial:
    """Return the uninfected states of a start, as `infection_free` takes them."""
    if not isinstance(start, Mapping):
        raise TypeError(f"build returned the start {brief(start)}; give a dict of the states")
    equations = model._equations([start]).equations
    left_out = (*equations.infected, *equations.counters, "I_past")
    return {name: x for name, x in start.items() if name not in left_out}


@dataclass(frozen=True)
class _Trials:
    """Calls the verb with one x for each cell of `grid`. The searches see flat arrays."""

    verb: Callable[[Number], xr.Dataset]
    on: str
    grid: xr.DataArray
    report: Callable[[int], None]  # to the progress bar

    def result(self, x: Floats) -> xr.Dataset:
        """Return the verb's Dataset for these values of x, one for each cell."""
        self.report(1)
        return self.verb(self.grid.copy(data=x.reshape(self.grid.shape)))

    def flat(self, variable: xr.DataArray) -> Floats:
        """Return a variable of the verb's result as one value for each cell."""
        return variable.broadcast_like(self.grid).transpose(*self.grid.dims).values.ravel()

    def measure(self, x: Floats) -> Floats:
        """Return what `read` gives at these values of x, without the verb's warnings."""
        with quietly():  # a trial on the way is not the answer
            return self.read(self.result(x))

    def read(self, result: xr.Dataset) -> Floats:
        """Return each cell's outcome, or a number that is 0 on the threshold."""
        values = self.flat(result[self.on])
        return np.log(values) if self.on in ("R_lower", "R_upper") else values


def _root(trials: _Trials, low: Floats, high: Floats) -> Floats:
    """Return each cell's x on the threshold. It is NaN, with a warning, where there is a jump."""
    # A function may be 0 over a whole stretch, as the days above capacity are. So 0 counts as just
    # across from the end that is not 0.
    zero = -_TINY * np.sign(trials.measure(low) + trials.measure(high)) if trials.on == _OWN else 0

    def measure(x: Floats) -> Floats:
        values = trials.measure(x)
        return np.where(values == 0, np.nan_to_num(zero), values)

    crossing = find_crossing(measure, low, high)
    last = trials.result(crossing.stopped)  # its warning gives the doubts about the answer
    error = (
        trials.flat(last.growth_error)
        if trials.on == "growth_rate"
        else _R_ERROR * (trials.on != _OWN)
    )
    is_root = (crossing.left_over <= _JUMP) | (np.abs(trials.read(last)) <= error)
    if (jumps := ~np.isnan(crossing.x) & ~is_root).any():
        warn(
            f"{in_cells(trials.grid, jumps)} {trials.on} jumps across the threshold without "
            f"meeting it, at x = {crossing.x[jumps][0]:.6g}, so critical is NaN; sweep x to see it"
        )
    return np.where(is_root, crossing.x, np.nan)


def _outcome_flip(trials: _Trials, low: Floats, high: Floats) -> tuple[Floats, dict[str, Floats]]:
    """Return each cell's x between extinct and persistent runs, and the edges of that band.

    It is NaN, with a warning, where the band is wide or an end of the bracket is unresolved.
    """
    extinct, persistent, unresolved_end = find_band(trials.measure, low, high)
    flip = (extinct + persistent) / 2
    trials.result(np.where(np.isnan(flip), high, flip))  # for its warning, as of a negative state
    if (is_wide := width(extinct, persistent) > _WIDE_BAND).any():
        flip[is_wide], k = np.nan, is_wide.argmax()
        warn(
            f"{in_cells(trials.grid, is_wide)} the runs are unresolved over more than "
            f"{_WIDE_BAND:.0%} of x, from {extinct[k]:.3g} to {persistent[k]:.3g}, so critical is "
            "NaN; raise t_end to narrow that band",
            UserWarning,
        )
    if unresolved_end.any():
        warn(
            f"{in_cells(trials.grid, unresolved_end)} the run at an end of the bracket is "
            "unresolved, so critical is NaN; raise t_end, or move that end",
            UserWarning,
        )
    return flip, {"last_extinct": extinct, "first_persistent": persistent}
