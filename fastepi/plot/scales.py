"""Where a sweep's cells lie along the axes of a picture."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
import xarray as xr

from .._types import Floats
from .labels import AS_TYPED, label
from .selection import is_numeric

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.collections import QuadMesh

# Values count as geometric if they span about a decade in steps of about one ratio. The slack
# lets 1, 2, 5, 10 pass.
_GEOMETRIC_SPAN = 8
_GEOMETRIC_SLACK = 1.6
_MOST_TEXT_TICKS = 30  # more would overlap, even slanted
_MOST_LEVEL_CHARACTERS = 30  # longer text labels along x would run into each other unless slanted


class Scale(NamedTuple):
    """Where the cells lie along one axis."""

    centres: Floats
    edges: Floats  # halfway between the centres


def lay_out(ax: Axes, which: Literal["x", "y"], coordinate: xr.DataArray) -> Scale:
    """Label and scale one axis for a rising coordinate. Text labels stand at 0, 1, 2 and so on."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(label(coordinate), **AS_TYPED)
    if not is_numeric(coordinate):
        names = [str(name) for name in coordinate.values]
        centres = np.arange(len(names), dtype=float)
        stride = math.ceil(len(names) / _MOST_TEXT_TICKS)
        axis.set_ticks(centres[::stride], names[::stride], **AS_TYPED)
        if which == "x" and len("".join(names)) > _MOST_LEVEL_CHARACTERS:
            for text in axis.get_ticklabels():
                text.set(rotation=45, horizontalalignment="right", rotation_mode="anchor")
        return Scale(centres, _edges(centres))

    centres = coordinate.values.astype(float)
    if centres[0] > 0 and (axis.get_scale() == "log" or _is_geometric(centres)):
        ax.set(**{f"{which}scale": "log"})
        return Scale(centres, np.exp(_edges(np.log(centres))))
    edges = _edges(centres)
    if centres[0] > 0 >= edges[0]:
        edges[0] = centres[0] / 2  # so that a logarithmic scale can still be chosen
    return Scale(centres, edges)


def _is_geometric(values: Floats) -> bool:
    """Say whether rising, positive values are spaced so that a logarithmic axis suits them."""
    if len(values) < 3 or values[-1] < _GEOMETRIC_SPAN * values[0]:
        return False
    steps = np.diff(np.log(values))
    return bool(steps.max() <= _GEOMETRIC_SLACK * steps.min())


def _edges(centres: Floats) -> Floats:
    """Return the n + 1 edges of n cells. A lone cell is a fifth of its value wide, or 1 at zero."""
    lone_width = abs(centres[0]) / 5 or 1
    gaps = np.diff(centres) if len(centres) > 1 else np.array([lone_width])
    between = (centres[1:] + centres[:-1]) / 2
    return np.concatenate([[centres[0] - gaps[0] / 2], between, [centres[-1] + gaps[-1] / 2]])


class Plane:
    """The cells of two dimensions laid out on `ax`, or those of one as a strip."""

    def __init__(self, ax: Axes, data: xr.Dataset, dims: Sequence[str]) -> None:
        self.ax = ax
        self._sizes = {dim: data.sizes[dim] for dim in reversed(dims)}
        self.x = lay_out(ax, "x", data[dims[0]])
        if len(dims) == 2:
            self.y = lay_out(ax, "y", data[dims[1]])
        else:
            self.y = Scale(np.zeros(1), np.array([-1.0, 1.0]))
            ax.set_yticks([])
        ax.set_xlim(self.x.edges[0], self.x.edges[-1])
        ax.set_ylim(self.y.edges[0], self.y.edges[-1])

    def grid(self, values: xr.DataArray) -> np.ndarray:
        """Return a value for each cell, over (y, x), even if `values` lacks a dimension."""
        return np.atleast_2d(values.variable.set_dims(self._sizes).values)

    def paint(self, grid: np.ndarray, **style: Any) -> QuadMesh:
        """Colour each cell by its value in `grid`. `style` is as for `pcolormesh`."""
        return self.ax.pcolormesh(self.x.edges, self.y.edges, grid, **style)

    def contour(self, values: xr.DataArray, level: float, is_labelled: bool = False) -> bool:
        """Draw a line where the values cross `level`, and say whether they do."""
        grid = np.ma.masked_invalid(self.grid(values))
        if not grid.count() or not grid.min() < level < grid.max():
            return False
        x, y = self.x.centres, self.y.centres
        if len(x) == 1:  # a contour needs two points each way
            x = self.x.edges
            grid = grid.repeat(2, axis=1)
        if len(y) == 1:
            y = self.y.edges
            grid = grid.repeat(2, axis=0)
        lines = self.ax.contour(x, y, grid, [level], colors="k", linewidths=1.2, zorder=3)
        if is_labelled:
            self.ax.clabel(lines, fmt="%g", fontsize="small")
        return True
