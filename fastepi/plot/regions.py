"""`regions`: the map of extinction and persistence."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from .._types import Bools
from ..results import Outcome, Region
from .canvas import Canvas
from .colours import BLUE, GREY, ORANGE, PALE_BLUE, PALE_ORANGE
from .lines import entry
from .scales import Plane
from .selection import along_coordinates, directions, in_order, require

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.path import Path


class _Style(NamedTuple):
    """How a region or an outcome is drawn, and its label in the legend."""

    label: str
    colour: str = "none"
    hatch: str | None = None


_REGIONS = {
    Region.EXTINCTION: _Style("extinction (proved)", BLUE),
    Region.LOCAL_EXTINCTION: _Style("local extinction", PALE_BLUE),
    Region.CRITICAL: _Style("critical", "#f0e442"),
    Region.INVASION: _Style("invasion", PALE_ORANGE),
    Region.PERSISTENCE: _Style("persistence (proved)", ORANGE),
    Region.UNDEFINED: _Style("undefined", GREY),
}
_RUNS = _EXTINCT, _PERSISTENT, _BISTABLE, _UNRESOLVED, _FAILED = (
    _Style("extinct"),
    _Style("persistent", hatch=".."),
    _Style("persistent (bistable)", hatch="////"),
    _Style("unresolved", "#7b3294b0"),
    _Style("failed", "0.15", "xx"),
)


def regions(
    result: xr.Dataset,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
) -> Any:  # Axes or Panels, depending on the result
    """Draw where an infection dies out and where it persists.

    Each cell has its region's colour, and a line marks zero growth. If the result has runs,
    hatching shows their outcomes. Two swept dimensions make a map and one a strip; each further
    one makes panels.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `thresholds` or `threshold_map`.
    ax : matplotlib axes, optional
        Where to draw, or a list with one for each panel. By default a new figure is made.
    x, y : str, optional
        The horizontal and the vertical dimension. By default they are the two longest.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.axis("beta", [0.2, 0.5, 1, 2])
    >>> model = fe.SIRVS(
    ...     Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3, beta=beta, sigma=0.1
    ... )
    >>> ax = fe.plot.regions(fe.thresholds(model, h=[0.5, 1, 2]))
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('β', 'h')
    """
    require(result, "fe.thresholds or fe.threshold_map", "region")
    result = along_coordinates(result, x, y)
    shown = ("region", "growth_rate", "outcome", "bistable")
    data = result[[name for name in shown if name in result.data_vars]]
    dims, panels = directions(data.sizes, x=x, y=y)
    canvas = Canvas(in_order(data, dims), panels, ax)

    drawn: set[_Style] = set()
    has_line = False
    for axes, part in canvas.panels:
        plane = Plane(axes, part, dims)
        drawn |= _colour_regions(plane, part)
        if "growth_rate" in data:
            has_line |= plane.contour(part["growth_rate"], 0)
        if "outcome" in data:
            drawn |= _hatch_outcomes(plane, part)
    canvas.legend(_key(drawn, has_line))
    return canvas.finished()


def _colour_regions(plane: Plane, data: xr.Dataset) -> set[_Style]:
    """Colour each cell by its region, and return the styles that were used."""
    from matplotlib.colors import ListedColormap

    region = plane.grid(data["region"])
    colours = ListedColormap([_REGIONS[each].colour for each in Region])
    plane.paint(region, cmap=colours, vmin=-0.5, vmax=len(Region) - 0.5)
    return {style for each, style in _REGIONS.items() if each in region}


def _hatch_outcomes(plane: Plane, data: xr.Dataset) -> set[_Style]:
    """Hatch each cell by the outcome of its run, and return the styles that were used."""
    from matplotlib.patches import PathPatch

    outcome = plane.grid(data["outcome"])
    bistable = plane.grid(data.get("bistable", xr.DataArray(0))) == 1
    cells = {
        _EXTINCT: outcome == Outcome.EXTINCT,
        _PERSISTENT: (outcome == Outcome.PERSISTENT) & ~bistable,
        _BISTABLE: bistable,
        _UNRESOLVED: outcome == Outcome.UNRESOLVED,
        _FAILED: outcome == Outcome.FAILED,
    }
    present = {style: mask for style, mask in cells.items() if mask.any()}
    for style, mask in present.items():
        patch = PathPatch(_cover(plane, mask), fc=style.colour, ec="0.25", hatch=style.hatch, lw=0)
        patch.set(gid=style.label, zorder=2)
        plane.ax.add_artist(patch)
    return set(present)


def _cover(plane: Plane, mask: Bools) -> Path:
    """Return a path round the cells of `mask`, with a rectangle for each stretch in a row."""
    from matplotlib.path import Path

    rows, columns = np.nonzero(np.diff(mask, axis=1, prepend=False, append=False))
    left = plane.x.edges[columns[::2]]
    right = plane.x.edges[columns[1::2]]
    bottom = plane.y.edges[rows[::2]]
    top = plane.y.edges[rows[::2] + 1]
    corners = [[left, bottom], [right, bottom], [right, top], [left, top]]
    return Path.make_compound_path_from_polys(np.transpose(corners, (2, 0, 1)))


def _key(drawn: set[_Style], has_line: bool) -> list[Artist]:
    """Return the legend's entries for what was drawn: regions, the line of zero growth, runs."""
    from matplotlib.patches import Patch

    colours = [
        Patch(fc=style.colour, ec="0.4", label=style.label)
        for style in _REGIONS.values()
        if style in drawn
    ]
    line = [entry("zero growth", "k", lw=1.2)] if has_line else []
    hatches = [
        Patch(fc=style.colour, ec="0.25", hatch=style.hatch, label=f"run: {style.label}")
        for style in _RUNS
        if style in drawn
    ]
    return [*colours, *line, *hatches]
