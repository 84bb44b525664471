"""`trajectories`: the states of a run against time."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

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
_DASHES = ("-", "--", ":", "-.")


def trajectories(
    result: xr.Dataset, ax: Axes | None = None, *, states: str | Sequence[str] | None = None
) -> Axes:
    """Draw runs against time, with a line for each state, cell and element of an array.

    Each state has a colour, and up to four cells are told apart by their dashes. If only one
    state is drawn, the colours tell its cells or elements apart instead. Repeats are drawn as their
    median, in bands that hold the middle 50% and 95% of them.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `simulate`, with up to 200 lines for each state.
    ax : matplotlib axes, optional
        Where to draw. By default a new figure is made.
    states : str or list of str, optional
        The states to draw; all by default.

    Returns
    -------
    matplotlib axes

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
    data = result[chosen_states(result, "time", states)]
    along = ["time", *({"repeat"} if _has_repeats(data) else ())]
    for values in data.values():
        check_few_enough(values, along)
    data = with_coordinates(data).compute()
    canvas = Canvas(data, [], ax)
    ax = canvas.axes[0]

    lines = {str(name): lines_of(values, along) for name, values in data.items()}
    first, *others = lines.values()
    key = _draw_by_cell(ax, first) if len(first) > 1 and not others else _draw_by_state(ax, lines)
    canvas.legend(key + _key_to_bands() if _has_repeats(data) else key)
    ax.set_xlabel(label(data["time"]), **AS_TYPED)
    ax.set_ylabel(_vertical_label(data), **AS_TYPED)
    return ax


def _has_repeats(data: xr.Dataset) -> bool:
    """Say whether the runs have several stochastic repeats, and not a user's axis "repeat"."""
    return data.sizes.get("repeat", 1) > 1 and data["repeat"].attrs.get("long_name") == REPEATS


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


def _key_to_bands() -> list[Line2D]:
    """Return the legend's entries for the bands of repeats."""
    opacities = itertools.accumulate(_BANDS.values())  # the inner band lies over the outer one
    return [
        entry(f"{share:.0%} of repeats", "0.3", lw=8, alpha=opacity, solid_capstyle="butt")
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
