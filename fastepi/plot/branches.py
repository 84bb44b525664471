"""The pictures of `fe.bifurcations`: its branches, and its points against a second parameter."""

from __future__ import annotations

import itertools
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from ..results import Bifurcation
from .canvas import Canvas
from .colours import DISTINCT, GREY, colours_for
from .labels import AS_TYPED, label, symbol
from .lines import entry, lines_of, thinned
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


def branches(result: xr.Dataset, ax: Axes | Iterable[Axes] | None, state: str | None) -> Any:
    state = one_state(result.drop_vars(["parameter", "stable"]), "arc", state)
    swept = _swept(result)
    panels = directions(swept).panels if swept else []
    canvas = Canvas(in_order(result, ["point", "branch", "arc"]), panels, ax)

    for panel in canvas.panels:
        data = panel.data
        elements = lines_of(data[state], along=["branch", "arc"])
        colours = colours_for(len(elements)) if len(elements) > 1 else ["k"]
        for element, colour in zip(elements, colours, strict=True):
            curves = data["parameter"].values, element.values.values, data["stable"].values
            for x, y, stable in zip(*curves, strict=True):
                _draw_branch(panel.ax, x, y, stable, colour)
        _mark_points(panel.ax, data, f"{state}_at")
        x = data["parameter"]
        if x.size and 0 < _WIDE * x.min() < x.max():
            panel.ax.set_xscale("log")
        panel.ax.margins(x=0, y=0.08)
        panel.ax.set_xlabel(_name(result), **AS_TYPED)
        panel.ax.set_ylabel(label(result[state]), **AS_TYPED)

    drawn = {line.get_gid() for panel in canvas.panels for line in panel.ax.lines}
    entries = [entry(name, "k", dash) for name, dash in _DASHES.items() if name in drawn]
    if len(elements) > 1:
        entries += thinned([entry(x.label, c) for x, c in zip(elements, colours, strict=True)])
    canvas.legend(entries)
    return canvas.finished()


def _swept(result: xr.Dataset) -> dict:
    return {dim: n for dim, n in result["value"].sizes.items() if dim != "point" and n > 1}


def _name(result: xr.Dataset) -> str:
    return symbol(result["parameter"].attrs.get("long_name", "parameter"))


def _draw_branch(ax: Axes, x: np.ndarray, y: np.ndarray, stable: np.ndarray, colour: str) -> None:
    """A line for each stretch of one stability."""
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
    """Whether a line runs just above a point, on its left (-1) or on its right."""
    points = np.vstack([line.get_xydata() for line in ax.lines])
    spans = np.nanmax(points, axis=0) - np.nanmin(points, axis=0)
    across, up = ((points - place) / np.where(spans > 0, spans, 1)).T
    return bool(((abs(side * across - 0.07) < 0.06) & (abs(up - 0.06) < 0.045)).any())


def curves(result: xr.Dataset, ax: Axes | Iterable[Axes] | None, x: str) -> Any:
    """A grey line marks each cell that has a doubt."""
    dims = directions(_swept(result), x=x)
    names = [name for name in ("value", "kind", "doubt") if name in result.data_vars]
    canvas = Canvas(in_order(result[names], [x, "point"]), dims.panels, ax)
    entries = []
    for panel in canvas.panels:
        data = panel.data.transpose(x, "point")
        places, _ = lay_out(panel.ax, "x", data[x])
        for (kind, name), colour in zip(_NAMES.items(), DISTINCT, strict=False):
            values = np.sort(data["value"].where(data["kind"] == kind).values, axis=1)
            for line in _joined(places, values):
                marker = _MARKERS[kind] if len(line) <= _MOST_DOTS else ""
                panel.ax.plot(*np.transpose(line), c=colour, lw=1.8, marker=marker, ms=4, gid=name)
                entries.append(entry(name, colour))
        for place in places[data["doubt"].values != 0] if "doubt" in names else ():
            panel.ax.axvline(place, color=GREY, alpha=0.4, zorder=0, gid="doubt")
        panel.ax.set_ylabel(_name(result), **AS_TYPED)
    canvas.legend(entries)
    return canvas.finished()


def _joined(places: np.ndarray, values: np.ndarray) -> list[list[tuple[float, float]]]:
    """Lines through `values` (place, point), which rise along each row. Where their number changes,
    a line goes on only to a point that is its nearest, and whose nearest it is."""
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
