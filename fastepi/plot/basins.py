"""`basins`: the starts, each in the colour of the attractor that it leads to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from .._types import Ints
from ..results import Motion
from .canvas import Canvas, Panels
from .colours import GREY, colours_for
from .scales import Plane
from .selection import along_coordinates, directions, in_order, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NAMED = 16  # a longer legend no longer fits beside the picture


class _Look(NamedTuple):
    """Attractors share a colour from one setting to the next if they agree in all of these."""

    motion: int
    period: int
    earlier: int  # how many of the same motion and period come before it


def basins(
    result: xr.Dataset,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
) -> Axes | Panels:
    """Draw each start in the colour of the attractor that it leads to.

    A run that has not settled is grey. An attractor's number can change from one setting to the
    next, so the colours go by period: the three-year cycle has one colour in every panel.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `fe.basins`.
    ax : matplotlib axes, optional
        Where to draw, or a list with one for each panel. By default a new figure is made.
    x, y : str, optional
        The horizontal and the vertical dimension. By default they are those of the starts, and
        then the longest other one. Each further dimension makes panels.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import fastepi as fe
    >>> @fe.ode(states="I", infected="I")
    ... def sis(I, beta):
    ...     return beta * (1 + 8 * I) * (1 - I) * I - I
    >>> start = {"I": fe.axis("I0", [0.05, 0.3, 0.6, 0.9])}
    >>> found = fe.basins(fe.attractor(sis(beta=0.5), start, h=0.1, t_end=200), "I0")
    >>> [text.get_text() for text in fe.plot.basins(found).get_legend().get_texts()]
    ['0: period 1 (25%)', '1: period 1 (75%)']
    """
    require(result, "basin", "fe.basins")
    require(result, "attractor", "fe.basins")
    result = along_coordinates(result, x, y)
    if x is None and y is None:
        x, y = _default_directions(result)
    dims = directions(result["basin"].sizes, x=x, y=y)
    looks, look_of_start = _looks(result)
    data = in_order(look_of_start.to_dataset(name="look"), dims.drawn)
    canvas = Canvas(data, dims.panels, ax)
    from matplotlib.colors import ListedColormap, Normalize
    from matplotlib.patches import Patch

    colours = colours_for(len(looks))
    shades = ListedColormap([GREY, *colours])
    norm = Normalize(-1.5, len(looks) - 0.5)
    for panel in canvas.panels:
        plane = Plane(panel.ax, panel.data, dims.drawn)
        grid = plane.grid(panel.data["look"])
        panel.ax.pcolormesh(
            plane.x.edges, plane.y.edges, grid, cmap=shades, norm=norm, rasterized=True
        )

    labels = _labels(result, looks, look_of_start)
    handles = [Patch(fc=c, label=text) for c, text in zip(colours, labels, strict=True)]
    if len(handles) > _MOST_NAMED:
        handles[_MOST_NAMED:] = [Patch(fc="none", label=f"and {len(looks) - _MOST_NAMED} more")]
    if (look_of_start < 0).any():
        handles.append(Patch(fc=GREY, label="not settled"))
    canvas.legend(handles)
    return canvas.finished()


def _default_directions(result: xr.Dataset) -> tuple[str | None, str | None]:
    """Two dimensions of starts fill the plane. One stands upright, against a setting."""
    swept = [str(dim) for dim, size in result["basin"].sizes.items() if size > 1]
    starts = [dim for dim in swept if dim not in result["share"].dims]
    if len(starts) == 2:
        return starts[0], starts[1]
    return None, starts[0] if len(starts) == 1 and len(swept) > 1 else None


def _looks(result: xr.Dataset) -> tuple[list[_Look], xr.DataArray]:
    """The looks in use, and which of them each start has; -1 if it has not settled."""
    table = result[["motion", "period"]].transpose(..., "attractor")
    motion = table["motion"].values
    period = table["period"].values
    earlier = np.zeros_like(period)
    for kind in set(zip(motion.flat, period.flat, strict=True)):
        same = (motion == kind[0]) & (period == kind[1])
        earlier[same] = same.cumsum(axis=-1)[same] - 1
    used = motion != Motion.UNSETTLED
    fields = np.stack([motion, period, earlier], axis=-1)
    looks, which = np.unique(fields[used], axis=0, return_inverse=True)
    look: Ints = np.full(period.shape, -1)
    look[used] = which.ravel()
    basin = result["basin"].compute()
    of_start = table["period"].copy(data=look).isel(attractor=basin.clip(min=0))
    return [_Look(*row) for row in looks.tolist()], basin.where(basin < 0, of_start.variable)


def _labels(result: xr.Dataset, looks: list[_Look], look_of_start: xr.DataArray) -> list[str]:
    """With one setting, each attractor has one number and one share to show."""
    if result["attractors"].size > 1:
        return [_name(look) + f", no. {look.earlier + 1}" * (look.earlier > 0) for look in looks]
    settled = result["basin"].values >= 0
    number = np.zeros(len(looks), dtype=np.int64)
    number[look_of_start.values[settled]] = result["basin"].values[settled]
    shares = 100 * result["share"].values.ravel()
    return [f"{k}: {_name(look)} ({shares[k]:.3g}%)" for k, look in zip(number, looks, strict=True)]


def _name(look: _Look) -> str:
    if look.motion == Motion.PERIODIC:
        return f"period {look.period}"
    return Motion(look.motion).name.lower().replace("_", " ")
