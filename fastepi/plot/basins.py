"""`basins`: the starts, each in the colour of the attractor that it leads to."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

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
    require(result, "fe.basins", "basin", "attractor")
    result = along_coordinates(result, x, y)
    if x is None and y is None:
        x, y = _default_directions(result)
    drawn, panels = directions(result["basin"].sizes, x=x, y=y)
    kinds, kind_of_start = _kinds(result)
    canvas = Canvas(in_order(kind_of_start.to_dataset(name="kind"), drawn), panels, ax)
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    colours = colours_for(len(kinds))
    palette = ListedColormap([GREY, *colours])
    for axes, part in canvas.panels:
        plane = Plane(axes, part, drawn)
        grid = plane.grid(part["kind"])
        plane.paint(grid, cmap=palette, vmin=-1.5, vmax=len(kinds) - 0.5, rasterized=True)

    labels = _labels(result, kinds, kind_of_start)
    handles = [Patch(fc=c, label=text) for c, text in zip(colours, labels, strict=True)]
    if len(handles) > _MOST_NAMED:
        handles[_MOST_NAMED:] = [Patch(fc="none", label=f"and {len(kinds) - _MOST_NAMED} more")]
    if (kind_of_start < 0).any():
        handles.append(Patch(fc=GREY, label="not settled"))
    canvas.legend(handles)
    return canvas.finished()


def _default_directions(result: xr.Dataset) -> tuple[str | None, str | None]:
    """Return the dimensions for x and y, or None where the longest is to be taken.

    Two dimensions of starts fill the plane. A single one stands upright, against a setting.
    """
    swept = [str(dim) for dim, size in result["basin"].sizes.items() if size > 1]
    starts = [dim for dim in swept if dim not in result["share"].dims]
    if len(starts) == 2:
        return starts[0], starts[1]
    return None, starts[0] if len(starts) == 1 and len(swept) > 1 else None


def _kinds(result: xr.Dataset) -> tuple[Ints, xr.DataArray]:
    """Return the kinds of attractor, and for each start its kind's index, or -1 if unsettled.

    A kind is a row (motion, period, earlier), where `earlier` counts the attractors of the same
    motion and period that come before it at one setting. It has one colour at all settings.
    """
    table = result[["motion", "period"]].transpose(..., "attractor")
    motion = table["motion"].values
    period = table["period"].values
    earlier = np.zeros_like(period)
    for one_motion, one_period in set(zip(motion.flat, period.flat, strict=True)):
        same = (motion == one_motion) & (period == one_period)
        earlier[same] = same.cumsum(axis=-1)[same] - 1
    used = motion != Motion.UNSETTLED
    rows = np.stack([motion, period, earlier], axis=-1)
    kinds, which = np.unique(rows[used], axis=0, return_inverse=True)
    kind: Ints = np.full(period.shape, -1)
    kind[used] = which.ravel()
    basin = result["basin"].compute()
    of_start = table["period"].copy(data=kind).isel(attractor=basin.clip(min=0))
    return kinds, basin.where(basin < 0, of_start.variable)


def _labels(result: xr.Dataset, kinds: Ints, kind_of_start: xr.DataArray) -> list[str]:
    """Return each kind's label. At a single setting it has the attractor's number and share."""
    names = [_name(Motion(motion), period) for motion, period, _ in kinds.tolist()]
    if result["attractors"].size > 1:
        pairs = zip(names, kinds[:, 2], strict=True)
        return [f"{name}, no. {earlier + 1}" if earlier else name for name, earlier in pairs]
    settled = result["basin"].values >= 0
    number = np.zeros(len(kinds), dtype=np.int64)
    number[kind_of_start.values[settled]] = result["basin"].values[settled]
    shares = 100 * result["share"].values.ravel()
    return [f"{k}: {name} ({shares[k]:.3g}%)" for k, name in zip(number, names, strict=True)]


def _name(motion: Motion, period: int) -> str:
    """Return words such as "period 2" or "limit cycle"."""
    words = motion.name.lower().replace("_", " ")
    return f"period {period}" if motion == Motion.PERIODIC else words
