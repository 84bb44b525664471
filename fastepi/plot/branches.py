"""The pictures of `fe.bifurcations`: its branches, and its points against a second parameter."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..results import Bifurcation
from .canvas import Canvas, Panels
from .colours import DISTINCT, GREY
from .labels import AS_TYPED, label, symbol
from .lines import entries_for, entry, lines_of
from .scales import lay_out
from .selection import directions, in_order, one_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAMES = {
    Bifurcation.FOLD: "fold",
    Bifurcation.BRANCH: "branch point",
    Bifurcation.FLIP: "flip",
    Bifurcation.HOPF: "Hopf",
}
_MARKERS = dict(zip(_NAMES, "osD^", strict=True))
_DASHES = {"stable": "-", "unstable": "--", "undecided": ":"}
# Branches often coincide, as at I = 0. White gaps keep two dashed lines from looking solid.
_STYLES: dict[bool, dict[str, Any]] = {
    True: {"lw": 1.8, "zorder": 2.5},
    False: {"lw": 1.2, "gapcolor": "w"},
}
_MOST_DOTS = 24  # on a curve; more are as good as a line
_WIDE = 100  # a parameter that spans a greater factor gets a logarithmic axis
# A point's name covers this much beside it and above it, as shares of the picture's sides.
_NAME_BOX = (0.01, 0.13), (0.015, 0.105)


def branches(
    result: xr.Dataset, ax: Axes | Iterable[Axes] | None, state: str | None
) -> Axes | Panels:
    """Draw one state's branches of equilibria against the parameter, and mark the bifurcations."""
    state = one_state(result.drop_vars(["parameter", "stable"]), "arc", state)
    swept = _swept(result)
    _, panels = directions(swept) if swept else ([], [])
    canvas = Canvas(in_order(result, ["point", "branch", "arc"]), panels, ax)

    for axes, part in canvas.panels:
        parameter = part["parameter"]
        elements = lines_of(part[state], along=["branch", "arc"], alone="k")
        for element in elements:
            arcs = zip(parameter.values, element.values.values, part["stable"].values, strict=True)
            for x, y, stable in arcs:
                _draw_branch(axes, x, y, stable, element.colour)
        _mark_points(axes, part, f"{state}_at")
        if parameter.size and 0 < _WIDE * parameter.min() < parameter.max():
            axes.set_xscale("log")
        axes.margins(x=0, y=0.08)
        axes.set_xlabel(_parameter_label(result), **AS_TYPED)
        axes.set_ylabel(label(result[state]), **AS_TYPED)

    drawn = {line.get_gid() for axes in canvas.axes for line in axes.lines}
    entries = [entry(name, "k", ls=dash) for name, dash in _DASHES.items() if name in drawn]
    canvas.legend(entries + entries_for(elements))
    return canvas.finished()


def _swept(result: xr.Dataset) -> dict[Hashable, int]:
    """Return the size of each dimension that was swept beside the parameter."""
    return {dim: n for dim, n in result["value"].sizes.items() if dim != "point" and n > 1}


def _parameter_label(result: xr.Dataset) -> str:
    return symbol(result["parameter"].attrs.get("long_name", "parameter"))


def _draw_branch(ax: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, colour: str) -> None:
    """Draw one branch, with a line for each stretch of one stability. NaN pads its end."""
    names = np.select([stable == 1, stable == 0], ["stable", "unstable"], "undecided")[~np.isnan(x)]
    first = 0
    for name, stretch in itertools.groupby(names):
        last = first + len(list(stretch))
        own = slice(max(first - 1, 0), last)
        ax.plot(
            x[own], y[own], ls=_DASHES[name], c=colour, gid=str(name), **_STYLES[name == "stable"]
        )
        first = last


def _mark_points(ax: Axes, data: xr.Dataset, at: str) -> None:
    """Mark and name each bifurcation, at the heights that the variable `at` holds."""
    for k in np.flatnonzero(data["kind"].values):
        point = data.isel(point=k)
        kind, heights = Bifurcation(int(point["kind"])), point[at].values.ravel()
        x = np.full(len(heights), point["value"])
        ax.plot(x, heights, _MARKERS[kind], ms=6, mfc="w", mec="k", mew=1.2, zorder=3)
        name = "backward" if point["backward"] else _NAMES[kind]
        place = x[0], heights.max()
        is_forward = kind == Bifurcation.BRANCH and not point["backward"]
        is_left = is_forward or _is_in_the_way(ax, place, 1) > _is_in_the_way(ax, place, -1)
        offset, align = ((-5, 7), "right") if is_left else ((7, 7), "left")
        ax.annotate(name, place, offset, textcoords="offset points", ha=align, fontsize="small")


def _is_in_the_way(ax: Axes, place: tuple[float, float], side: int) -> bool:
    """Say whether a line runs just above a point, on its left (-1) or on its right (1)."""
    points = np.vstack([line.get_xydata() for line in ax.lines])
    spans = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    across, up = ((points - place) / np.where(spans > 0, spans, 1)).T
    (near, far), (low, high) = _NAME_BOX
    return bool(((near < side * across) & (side * across < far) & (low < up) & (up < high)).any())


def curves(result: xr.Dataset, ax: Axes | Iterable[Axes] | None, x: str) -> Axes | Panels:
    """Draw the parameter at each bifurcation against `x`. A grey line marks a cell in doubt."""
    _, panels = directions(_swept(result), x=x)
    names = [name for name in ("value", "kind", "doubt") if name in result.data_vars]
    canvas = Canvas(in_order(result[names], [x, "point"]), panels, ax)
    entries = []
    for axes, part in canvas.panels:
        data = part.transpose(x, "point")
        places, _ = lay_out(axes, "x", data[x])
        for (kind, name), colour in zip(_NAMES.items(), DISTINCT, strict=False):
            values = np.sort(data["value"].where(data["kind"] == kind).values, axis=1)
            for line in _joined(places, values):
                marker = _MARKERS[kind] if len(line) <= _MOST_DOTS else ""
                axes.plot(*np.transpose(line), c=colour, lw=1.8, marker=marker, ms=4, gid=name)
                entries.append(entry(name, colour))
        for place in places[data["doubt"].values != 0] if "doubt" in names else ():
            axes.axvline(place, color=GREY, alpha=0.4, zorder=0, gid="doubt")
        axes.set_ylabel(_parameter_label(result), **AS_TYPED)
    canvas.legend(entries)
    return canvas.finished()


def _joined(places: np.ndarray, values: np.ndarray) -> list[list[tuple[float, float]]]:
    """Return lines, as lists of (place, value), through `values`, of shape (place, point).

    The values rise along each row. Where their number changes, a line goes on only to a point that
    is its nearest, and whose nearest it is.
    """
    lines: list[list[tuple[float, float]]] = []
    ends: list[list[tuple[float, float]]] = []
    for place, row in zip(places, values, strict=True):
        row = row[~np.isnan(row)]
        apart = np.abs(row[:, None] - np.array([line[-1][1] for line in ends]))
        if len(row) == len(ends):
            pairs = dict(enumerate(ends))
        else:
            nearest = enumerate(apart.argmin(axis=1) if apart.size else ())
            pairs = {k: ends[j] for k, j in nearest if apart[:, j].argmin() == k}
        ends = [pairs.get(k, []) for k in range(len(row))]
        lines += [line for line in ends if not line]
        for line, value in zip(ends, row, strict=True):
            line.append((place, value))
    return lines
