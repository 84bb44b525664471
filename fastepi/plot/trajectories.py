"""`trajectories`: the states of a run against time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from ..checks import brief, check_names
from ..results import REPEATS
from .canvas import Canvas
from .colours import DISTINCT
from .labels import AS_TYPED, label, symbol, units
from .lines import Line, check_few_enough, entries_for, entry, lines_of
from .selection import chosen_states, require, with_coordinates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_OPAQUE_LINES = 7  # more lines of one colour are drawn faint, to show where they crowd
_BANDS = {0.95: 0.15, 0.5: 0.25}  # the share of the repeats in each, and its opacity
_UNLIKE = 10  # a state that is smaller than another by this factor would be hard to read beside it
_MOST_PANELS = 12
_PANEL = "#panel"  # a name that no dimension can have
Data: TypeAlias = pd.Series | pd.DataFrame | Any  # or an Observed, or a Series of ours
_DASHES = ("-", "--", ":", "-.")


def trajectories(
    result: xr.Dataset,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    states: str | Sequence[str] | None = None,
    data: Data | Mapping[str, Data] | None = None,
) -> Any:  # Axes or Panels, depending on the result
    """Draw runs against time, with a line for each state, cell and element of an array.

    Each state has a colour, and up to four cells or groups are told apart by their dashes. States
    with more lines, or of unlike size, get a panel each, in which the colours tell the lines apart.
    Repeats and sampled draws are drawn as their median, in bands that hold the middle 50% and 95%.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `simulate`, with up to 200 lines for each state.
    ax : matplotlib axes, optional
        Where to draw, or a list with one for each state. By default a new figure is made.
    states : str or list of str, optional
        The states to draw; all by default.
    data : pandas.Series, Observed or dict, optional
        Points to draw over the one state, by time, or a dict of them by the name of a state.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.axis("beta", [1, 2])
    >>> model = fe.SIRVS(
    ...     Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3, beta=beta, sigma=0.1
    ... )
    >>> run = fe.simulate(model, {"S": 1, "I": 0.1, "R": 0, "V": 0}, t_end=30)
    >>> ax = fe.plot.trajectories(run, states="I")
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['β = 1', 'β = 2']
    """
    require(result, "fe.simulate", "time")
    runs = result[chosen_states(result, "time", states)]
    banded = [dim for dim in ("repeat", "draw") if _is_a_sample(runs, dim)]
    for values in runs.values():
        check_few_enough(values, ["time", *banded])
    runs = with_coordinates(runs).compute()
    lines = {str(name): lines_of(values, ["time", *banded]) for name, values in runs.items()}
    points = _points(data, runs)
    is_apart = _need_panels(runs, lines) if ax is None else np.size(np.array(ax, object)) > 1
    canvas = Canvas(
        runs.expand_dims({_PANEL: len(lines)}) if is_apart else runs,
        [_PANEL] * is_apart,
        ax,
        is_alike=False,
    )

    key = []
    for axes, names in zip(
        canvas.axes, [[x] for x in lines] if is_apart else [list(lines)], strict=True
    ):
        own = {name: lines[name] for name in names}
        is_by_cell = len(own) == 1 and (is_apart or len(own[names[0]]) > 1)
        key += _draw_by_cell(axes, own[names[0]]) if is_by_cell else _draw_by_state(axes, own)
        for name in points.keys() & own:
            key += _draw_points(axes, points[name], own[name])
        axes.set_xlabel(label(runs["time"]), **AS_TYPED)
        axes.set_ylabel(_vertical_label(runs[names]), **AS_TYPED)
    canvas.legend(key + _key_to_bands(f"{banded[-1]}s") if banded else key)
    return canvas.finished()


def _is_a_sample(runs: xr.Dataset, dim: str) -> bool:
    """Say whether a dimension has several draws or stochastic repeats. A user's axis has not."""
    return runs.sizes.get(dim, 1) > 1 and (
        dim == "draw" or runs[dim].attrs.get("long_name") == REPEATS
    )


def _need_panels(runs: xr.Dataset, lines: dict[str, list[Line]]) -> bool:
    """Say whether one axes would hide a state beside a far larger one, or leave lines unnamed."""
    sizes = np.array([np.fmax.reduce(abs(x.values), axis=None) for x in runs.values()])
    is_unlike = _UNLIKE * sizes[sizes > 0].min(initial=np.inf) < sizes.max()
    has_too_many = max(map(len, lines.values())) > len(_DASHES)
    return 1 < len(lines) <= _MOST_PANELS and bool(is_unlike or has_too_many)


def _points(data: Data | Mapping[str, Data] | None, runs: xr.Dataset) -> dict[str, pd.DataFrame]:
    """Return the data of each state as a table by time. Refuse what has no plain times."""
    states, is_dated = list(map(str, runs)), '"origin": ' in runs.attrs.get("fastepi_spec", "")
    if data is not None and not isinstance(data, Mapping) and len(states) > 1:
        raise ValueError(
            f"data is for one of {len(states)} states; give it as {{{states[-1]!r}: data}}"
        )
    given = {} if data is None else data if isinstance(data, Mapping) else {states[0]: data}
    check_names("data: the picture", "state", given, states, error=ValueError)
    tables = {}
    for name, x in given.items():
        if isinstance(x, pd.Series | pd.DataFrame) and x.index.dtype.kind in "iuf":
            tables[name] = pd.DataFrame(x)
        elif name in getattr(x, "per_interval", ()) and runs[name].attrs.get("long_name") == name:
            raise ValueError(f"data are increases of {name}; simulate with per_interval={name!r}")
        elif hasattr(x, "times") and not (is_dated and x._calendar and not x._calendar.is_chosen):
            tables[name] = pd.DataFrame(x.values, x.times)
        else:
            raise TypeError(
                f"data is {brief(x)}; give a pandas Series by the run's times, or put dates on its "
                "clock with fe.Series.from_pandas(data, origin=..., unit=...)"
            )
    return tables


def _draw_points(ax: Axes, table: pd.DataFrame, lines: list[Line]) -> list[Line2D]:
    """Draw data as dots, and return their entry. A group's column has the colour of its line."""
    colours = {x.label.rpartition(" = ")[2]: x.colour for x in lines if table.shape[1] > 1}
    for name, column in table.items():
        ax.plot(
            column.index,
            column.values,
            "o",
            ms=4,
            c=colours.get(str(name), "k"),
            mec="k",
            mew=0.5,
            zorder=3,
        )
    return [entry("data", "k", ls="", marker="o", ms=4)]


def _draw_by_cell(ax: Axes, lines: list[Line]) -> list[Line2D]:
    """Draw the lines of one state, each in its own colour, and return the legend's entries."""
    for line in lines:
        _draw(ax, line, line.colour)
    return entries_for(lines)


def _draw_by_state(ax: Axes, lines: dict[str, list[Line]]) -> list[Line2D]:
    """Draw the lines, coloured by state and dashed by cell, and return the legend's entries."""
    colours = dict(zip(lines, itertools.cycle(DISTINCT)))
    cells = list(dict.fromkeys(line.label for own in lines.values() for line in own))
    are_few = 1 < len(cells) <= len(_DASHES)
    dashes = dict(zip(cells, _DASHES, strict=False)) if are_few else {}

    for same_place in itertools.zip_longest(*lines.values()):  # cell by cell
        for state, line in zip(lines, same_place, strict=True):
            if line is not None:
                alpha = 1 if len(lines[state]) <= _MOST_OPAQUE_LINES else 0.5
                _draw(ax, line, colours[state], dashes.get(line.label, "-"), alpha)
    of_states = [entry(symbol(state), colour) for state, colour in colours.items()]
    return of_states + [entry(cell, "0.3", ls=dash) for cell, dash in dashes.items() if cell]


def _draw(ax: Axes, line: Line, colour: str, dash: str = "-", alpha: float = 1) -> None:
    """Draw one run against time, or the median of its repeats within their bands."""
    time = line.values["time"].values
    runs = line.values.transpose(..., "time").values.reshape(-1, len(time))
    for share, opacity in _BANDS.items() if len(runs) > 1 else ():
        low, high = np.quantile(runs, [0.5 - share / 2, 0.5 + share / 2], axis=0)
        ax.fill_between(time, low, high, color=colour, alpha=opacity, lw=0)
    marker = "o" if len(time) == 1 else ""
    ax.plot(
        time, np.median(runs, axis=0), color=colour, ls=dash, lw=1.2, alpha=alpha, marker=marker
    )


def _key_to_bands(runs: str) -> list[Line2D]:
    """Return the legend's entries for the bands of some `runs`, which is a word for them."""
    opacities = itertools.accumulate(_BANDS.values())  # the inner band lies over the outer one
    return [
        entry(f"{share:.0%} of {runs}", "0.3", lw=8, alpha=opacity, solid_capstyle="butt")
        for share, opacity in zip(_BANDS, opacities, strict=True)
    ]


def _vertical_label(data: xr.Dataset) -> str:
    """Return the label of the one state, or the names of several with any units that all share."""
    first, *others = data.values()
    if not others:
        return label(first)
    names = ", ".join(map(symbol, data))
    share_units = units(first) and all(units(other) == units(first) for other in others)
    return f"{names} [{units(first)}]" if share_units else names
