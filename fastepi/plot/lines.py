"""A variable as many lines on one axes, and their entries in the legend."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray as xr

from .colours import colours_for
from .labels import setting
from .selection import argument

if TYPE_CHECKING:
    from matplotlib.lines import Line2D

_MOST_LINES = 200  # of one state
_MOST_ENTRIES = 16  # the usual age groups; a longer legend would squeeze the panels


class Line(NamedTuple):
    label: str  # such as "β = 2, age = 0-4"; empty if the variable has only this line
    values: xr.DataArray


def lines_of(values: xr.DataArray, along: Collection[str]) -> list[Line]:
    """A line for each setting of the dimensions other than `along`."""
    dims = [dim for dim in values.dims if dim not in along]
    varying = [dim for dim in dims if values.sizes[dim] > 1]
    lines = []
    for index in np.ndindex(*(values.sizes[dim] for dim in dims)):
        part = values.isel(dict(zip(dims, index, strict=True)))
        lines.append(Line(", ".join(_setting(part[dim]) for dim in varying), part))
    return lines


def _setting(coordinate: xr.DataArray) -> str:
    """A scenario's name needs no heading."""
    return str(coordinate.values) if coordinate.name == "scenario" else setting(coordinate)


def check_few_enough(values: xr.DataArray, along: Collection[str], most: int = _MOST_LINES) -> None:
    sizes = {dim: size for dim, size in values.sizes.items() if dim not in along}
    count = math.prod(sizes.values())
    if count > most:
        longest = max(sizes, key=lambda dim: sizes[dim])
        raise ValueError(
            f"the result has {count} cells, too many lines to read; choose up to {most}, "
            f"as in result.isel({argument(longest, [0, -1])})"
        )


def coloured(lines: list[Line]) -> Iterator[tuple[Line, str]]:
    return zip(lines, colours_for(len(lines)), strict=True)


def entry(label: str, colour: str, dash: str = "-") -> Line2D:
    from matplotlib.lines import Line2D

    line = Line2D([], [], color=colour, label=label)
    line.set(linestyle=dash)
    return line


def thinned(entries: list[Line2D]) -> list[Line2D]:
    """Of many entries along a gradient of colours, some evenly spaced ones and both ends."""
    kept = np.linspace(0, len(entries) - 1, min(len(entries), _MOST_ENTRIES))
    return [entries[round(k)] for k in kept]
