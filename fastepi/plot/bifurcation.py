"""`bifurcation`: what a run settles into, or all the equilibria, against one number."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..results import Motion
from .branches import branches, curves
from .canvas import Canvas
from .colours import GREY
from .labels import AS_TYPED, label
from .lines import entries_for, lines_of
from .scales import lay_out
from .selection import along_coordinates, directions, in_order, one_state, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VERBS = "fe.attractor or fe.bifurcations"
_MOST_LARGE_DOTS = 60  # along x; more would touch
_UNSETTLED = "#unsettled"  # a name that no state can have


def bifurcation(
    result: xr.Dataset,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    state: str | None = None,
    x: str | None = None,
) -> Any:  # Axes or Panels, depending on the result
    """Draw a bifurcation diagram: the branches of equilibria, or the samples of each attractor.

    Branches are solid where they are stable and dashed where they are not, and their bifurcations
    are marked and named. Each element of an array has a colour, and each further swept dimension
    makes panels. With `x`, the bifurcations are drawn as curves against that dimension instead.

    For the attractor of a differential equation without forcing, the state's least and greatest
    values are drawn, since the samples are only a short arc of a limit cycle. A grey band marks the
    runs that have not settled, and need a longer `t_end`.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `bifurcations` or of `attractor`.
    ax : matplotlib axes, optional
        Where to draw, or a list with one for each panel. By default a new figure is made.
    state : str, optional
        The state to draw: I by default, or the first state if there is no I.
    x : str, optional
        The horizontal dimension. By default it is the number that `bifurcations` varied, or
        the longest dimension that `attractor` swept.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import numpy as np
    >>> import fastepi as fe
    >>> @fe.model(states="x")
    ... def logistic(x, r):
    ...     return r * x * (1 - x)
    >>> model = logistic(r=fe.axis("r", np.linspace(2.8, 4, 200)))
    >>> ax = fe.plot.bifurcation(fe.attractor(model, {"x": 0.3}, t_end=2000))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('r', 'x')
    """
    require(result, _VERBS)
    result = along_coordinates(result, x)
    if "arc" in result.dims and "sample" not in result.dims:
        return branches(result, ax, state) if x is None else curves(result, ax, x)
    require(result, _VERBS, "sample")
    state = one_state(result, "sample", state)
    # A cell has one `period`, so the state's other dimensions are those of an array.
    cells = result["period"] if "period" in result.data_vars else result[state].isel(sample=0)
    (along,), panels = directions(cells.sizes, x=x)
    data = _dots(result, state).assign({_UNSETTLED: _is_unsettled(result)})
    canvas = Canvas(in_order(data, [along, "sample"]), panels, ax)

    for axes, part in canvas.panels:
        centres, edges = lay_out(axes, "x", part[along])
        _shade(axes, edges, np.broadcast_to(part[_UNSETTLED], len(centres)))
        size = _dot_size(len(centres), part.sizes["sample"])
        places = np.repeat(centres, part.sizes["sample"])
        elements = lines_of(part[state], along=[along, "sample"], alone="k")
        for element in elements:
            heights = element.values.transpose(along, "sample").values.ravel()
            axes.plot(places, heights, "o", ms=size, mew=0, c=element.colour, rasterized=True)
        axes.set_ylabel(label(result[state]), **AS_TYPED)
    if len(elements) > 1:
        canvas.legend(entries_for(elements))
    return canvas.finished()


def _is_unsettled(result: xr.Dataset) -> xr.DataArray:
    """Say which runs have not settled. A result may lack `motion`, or have a state so named."""
    has_motion = "motion" in result.data_vars and "sample" not in result["motion"].dims
    return result["motion"] == Motion.UNSETTLED if has_motion else xr.DataArray(False)


def _shade(ax: Axes, edges: np.ndarray, cells: np.ndarray) -> None:
    """Draw a grey band behind each stretch of the cells that are True."""
    changes = np.flatnonzero(np.diff(cells, prepend=False, append=False))
    for left, right in edges[changes].reshape(-1, 2):
        ax.axvspan(left, right, color=GREY, alpha=0.4, lw=0, zorder=0, gid="unsettled")


def _dot_size(cells: int, dots_per_cell: int) -> float:
    """Return the dots' size in points. Many samples need fine dots to show where they crowd."""
    if cells <= _MOST_LARGE_DOTS:
        return 4
    return 1.2 if dots_per_cell > 2 else 3


def _dots(result: xr.Dataset, state: str) -> xr.Dataset:
    """Return the values to draw over `sample`: the samples, or the range of a short arc."""
    ends = [f"{state}_min", f"{state}_max"]
    has_range = all(end in result.data_vars and "sample" not in result[end].dims for end in ends)
    if result["sample"].attrs.get("short_arc") and has_range:
        return result[ends].to_dataarray("sample").to_dataset(name=state)
    return result[[state]]
