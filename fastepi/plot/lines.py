"""A variable as many lines on one axes, and their entries in the legend."""

from __future__ import annotations

import math
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from .colours import DISTINCT, colours_for
from .labels import setting
from .selection import argument, slices

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

_MOST_LINES = 200  # of one state
_MOST_ENTRIES = 16  # the usual age groups; a longer legend would squeeze the panels


class Line(NamedTuple):
    label: str  # such as "β = 2, age = 0-4"; empty if the variable has only this line
    values: xr.DataArray
    colour: str


def lines_of(values: xr.DataArray, along: Collection[str], alone: str = DISTINCT[0]) -> list[Line]:
    """Return a line for each setting of the dimensions other than `along`.

    Each has a colour of its own. If there is only one, its colour is `alone`.
    """
    dims = [dim for dim in values.dims if dim not in along]
    varying = [dim for dim in dims if values.sizes[dim] > 1]
    parts = slices(values, dims)
    colours = [alone] if len(parts) == 1 else colours_for(len(parts))
    return [
        Line(", ".join(_setting(part[dim]) for dim in varying), part, colour)
        for part, colour in zip(parts, colours, strict=True)
    ]


def _setting(coordinate: xr.DataArray) -> str:
    """Return the text for one value of a coordinate. A scenario's name stands alone."""
    return str(coordinate.values) if coordinate.name == "scenario" else setting(coordinate)


def check_few_enough(values: xr.DataArray, along: Collection[str], most: int = _MOST_LINES) -> None:
    """Refuse values that would make more than `most` lines along these dimensions."""
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in along}
    count = math.prod(sizes.values())
    if count > most:
        longest = max(sizes, key=lambda dim: sizes[dim])
        raise ValueError(
            f"the result has {count} cells, too many lines to read; choose up to {most}, "
            f"as in result.isel({argument(longest, [0, -1])})"
        )


def entry(label: str, colour: str, **style: Any) -> Line2D:
    """Return a line for the legend. `style` is as for matplotlib's `Line2D`."""
    from matplotlib.lines import Line2D

    return Line2D([], [], color=colour, label=label, **style)


def entries_for(lines: list[Line]) -> list[Line2D]:
    """Return the legend's entries for the labelled lines. Of many, return evenly spaced ones."""
    places = np.linspace(0, len(lines) - 1, min(len(lines), _MOST_ENTRIES))
    shown = (lines[round(k)] for k in places)
    return [entry(line.label, line.colour) for line in shown if line.label]
