"""The figure: its panels and its legend."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..checks import brief
from .labels import AS_TYPED, setting
from .selection import argument, slices

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_FIGURE_INCHES = (8.4, 4.8)
_PANEL_INCHES = (3.0, 3.2)
_LEGEND_INCHES = 2.0
_LONGEST_ROW, _UNLIKE_ROW = 6, 3  # panels that fit across a screen, and with a y axis each


class Panels(tuple["Axes", ...]):
    """The axes of a picture's panels, row by row. Like a single axes, they have a `figure`.

    They have its methods too, each of which acts on every panel, as `set_yscale("log")` does.
    """

    @property
    def figure(self) -> Figure | SubFigure:
        return self[0].figure

    def __getattr__(self, name: str) -> Any:
        each = [getattr(() if name.startswith("_") else ax, name) for ax in self]
        if not callable(each[0]):  # such as `lines`, which it has for all the panels together
            return [*itertools.chain(*each)] if isinstance(each[0], Sequence) else each[0]
        return lambda *args, **options: next(
            filter(None, [f(*args, **options) for f in each]), None
        )


class Canvas:
    """A panel for each setting of `dims`, or a single one if there are no `dims`.

    `ax` is what the user gave: nothing, or as many matplotlib axes as there are panels.
    `panels` pairs each axes with its part of the data. Panels that are alike show one
    variable, so they share their y axis and are headed by their setting.
    """

    def __init__(
        self,
        data: xr.Dataset,
        dims: Sequence[str],
        ax: Axes | Iterable[Axes] | None,
        is_alike: bool = True,
    ) -> None:
        parts = slices(data, dims)
        self._columns = (
            data.sizes[dims[-1]]
            if len(dims) > 1
            else _row_length(len(parts), _LONGEST_ROW if is_alike else _UNLIKE_ROW)
        )
        self._shares_y = ax is None and is_alike
        self.axes = (
            _new_axes(len(parts), self._columns, is_alike) if ax is None else _given_axes(ax)
        )
        if len(self.axes) != len(parts):
            remedy = (
                f", or choose one value, as in {_choice(data, dims[-1])}"
                if dims and is_alike
                else ""
            )
            raise ValueError(
                f"ax holds {len(self.axes)} axes, and the result needs {len(parts)}; "
                f"give that many, or leave ax out{remedy}"
            )
        self.panels = list(zip(self.axes, parts, strict=True))
        if dims and is_alike:
            for axes, part in self.panels:
                heading = "\n".join(setting(part[dim]) for dim in dims)
                axes.set_title(heading, fontsize="medium", **AS_TYPED)

    def legend(self, handles: Iterable[Artist], title: str | None = None) -> None:
        """Draw one legend beside the first row, in which each label stands once."""
        distinct = {str(handle.get_label()): handle for handle in handles}
        if not distinct:
            return
        legend = self.axes[self._columns - 1].legend(
            list(distinct.values()),
            [""] * len(distinct),  # matplotlib would drop a label that starts with "_"
            title=title,
            alignment="left",
            frameon=False,
            fontsize="small",
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            borderaxespad=0,
        )
        for text, words in zip(legend.get_texts(), distinct, strict=True):
            text.set(text=words, **AS_TYPED)

    def finished(self) -> Axes | Panels:
        """Return the one axes, or all the panels. In a new figure, each row keeps one y label."""
        if len(self.axes) == 1:
            return self.axes[0]
        if self._shares_y:
            for k, ax in enumerate(self.axes):
                if k % self._columns:
                    ax.set_ylabel("")
        return Panels(self.axes)


def _row_length(count: int, longest: int) -> int:
    """Return how many panels stand in a row, if they are shared evenly between rows."""
    rows = math.ceil(count / longest)
    return math.ceil(count / rows)


def _choice(data: xr.Dataset, dim: str) -> str:
    """Return the code that selects the first value along `dim`, for a message."""
    return f"result.sel({argument(dim, data[dim].values.tolist()[0])})"


def _given_axes(ax: Axes | Iterable[Axes]) -> list[Axes]:
    """Return the user's `ax` as a flat list. Refuse what is no matplotlib axes."""
    axes = list(np.ravel(np.array(ax, dtype=object)))
    if not all(hasattr(each, "plot") for each in axes):
        raise TypeError(f"ax is {brief(ax)}; give matplotlib axes, or leave it out")
    return axes


def _new_axes(count: int, columns: int, shares_y: bool) -> list[Axes]:
    """Return `count` axes in a new figure, in rows of `columns`."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError("fe.plot needs matplotlib; install fastepi's plot extra") from None
    rows = math.ceil(count / columns)
    width, height = _PANEL_INCHES
    size = _FIGURE_INCHES if count == 1 else (columns * width + _LEGEND_INCHES, rows * height)
    _, grid = plt.subplots(
        rows, columns, sharey=shares_y, squeeze=False, figsize=size, layout="constrained"
    )
    for spare in grid.flat[count:]:
        spare.remove()
    return list(grid.flat[:count])
