"""`phase`: runs in the plane of two states."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .canvas import Canvas
from .colours import DISTINCT, GREY
from .labels import AS_TYPED, label
from .lines import check_few_enough, entries_for, lines_of
from .selection import chosen_states, require, with_coordinates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_FILLS = {"stable": "k", "unstable": "w", "undecided": GREY}


def phase(
    result: xr.Dataset,
    x: str,
    y: str,
    ax: Axes | None = None,
    *,
    equilibria: xr.Dataset | None = None,
) -> Axes:
    """Draw a phase portrait: each run in the plane of two states, with an arrow along it.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `simulate`, with up to 200 runs.
    x, y : str
        The horizontal and the vertical state.
    ax : matplotlib axes, optional
        Where to draw. By default a new figure is made.
    equilibria : xarray.Dataset, optional
        A result of `equilibria`. Stable ones are filled, and unstable ones hollow.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.Plankton(r1=1, r2=0.6, a=1, b=0.5, alpha=0.4, m2=0.1, m3=0.45)
    >>> run = fe.simulate(model, {"S": 0.5, "I": 0.3, "Z": 0.2}, t_end=100)
    >>> fe.plot.phase(run, "S", "I").has_data()
    True
    """
    require(result, "fe.simulate", "time")
    data = with_coordinates(result[chosen_states(result, "time", [x, y])]).compute()
    across, up = xr.broadcast(data[x], data[y])
    check_few_enough(across, ["time"])
    canvas = Canvas(data, [], ax)
    ax = canvas.axes[0]

    runs = lines_of(across, along=["time"])
    is_crowd = len(runs) > len(DISTINCT) and (across.ndim > 2 or "repeat" in across.dims)
    for run, other in zip(runs, lines_of(up, along=["time"]), strict=True):
        colour = DISTINCT[0] if is_crowd else run.colour
        ax.plot(run.values, other.values, color=colour, lw=1.1)
        _draw_arrow(ax, np.array([run.values, other.values]), colour)
    key = [] if is_crowd else entries_for(runs)
    if equilibria is not None:
        key += _mark_equilibria(ax, equilibria, x, y)
    if key:
        canvas.legend(key)
    ax.set_xlabel(label(data[x]), **AS_TYPED)
    ax.set_ylabel(label(data[y]), **AS_TYPED)
    return ax


def _draw_arrow(ax: Axes, points: np.ndarray, colour: str) -> None:
    """Draw an arrow a third of the way along the path through `points`, of shape (2, time)."""
    points = points[:, np.isfinite(points).all(axis=0)]
    if points.shape[1] < 2:
        return
    spans = np.ptp(points, axis=1, keepdims=True)
    lengths = np.hypot(*np.diff(points) / np.where(spans > 0, spans, 1)).cumsum()
    if lengths[-1] > 0:
        k = np.searchsorted(lengths, lengths[-1] / 3)
        style = {"arrowstyle": "-|>", "color": colour, "shrinkA": 0, "shrinkB": 0, "lw": 1}
        ax.annotate("", tuple(points[:, k + 1]), tuple(points[:, k]), arrowprops=style)


def _mark_equilibria(ax: Axes, found: xr.Dataset, x: str, y: str) -> list[Line2D]:
    """Draw the equilibria, filled by their stability, and return the legend's entries."""
    if not isinstance(found, xr.Dataset) or "stable" not in found or "arc" in found.dims:
        raise TypeError("equilibria is no result of fe.equilibria; give one, or leave it out")
    for name in {x, y} - set(found.data_vars):
        raise ValueError(f"equilibria has no {name!r}; draw two states that it has")
    across, up, stable = (v.values.ravel() for v in xr.broadcast(found[x], found[y], found.stable))
    kinds = stable == 1, stable == 0, np.isnan(stable) & ~np.isnan(across)
    style: dict[str, Any] = {"ls": "", "marker": "o", "mec": "k", "zorder": 4, "clip_on": False}
    return [
        ax.plot(across[own], up[own], mfc=fill, label=name, gid=name, **style)[0]
        for (name, fill), own in zip(_FILLS.items(), kinds, strict=True)
        if own.any()
    ]
