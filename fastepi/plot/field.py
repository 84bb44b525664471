"""`field`: one variable over a sweep, in colours that part at its threshold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .._types import Floats
from ..checks import brief, check_names, flat, scalar
from .canvas import Canvas
from .categories import draw_categories, is_categorical
from .colours import BLUE, GREY, ORANGE, PALE_BLUE, PALE_ORANGE
from .labels import AS_TYPED, label
from .scales import Plane, lay_out
from .selection import along_coordinates, directions, in_order, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap, Normalize

_RATES = ("growth_rate", "growth_rate_continuous", "R_lotka_volterra", "lyapunov")
_RATIOS = ("R0", "R0_upper", "R_lower", "R_upper", "R_lower_refined", "R_upper_refined", "floquet")
_THRESHOLDS = dict.fromkeys(_RATES, 0.0) | dict.fromkeys(_RATIOS, 1.0)
_SHARES = ("probability", "probability_lower", "probability_upper")

_DIVERGING = ("#08407a", BLUE, PALE_BLUE, "white", PALE_ORANGE, ORANGE, "#8c3b04")
# The bar ends in a point where values lie (below, above) its range.
_POINTED_ENDS = {
    (False, False): "neither",
    (True, False): "min",
    (False, True): "max",
    (True, True): "both",
}
_LARGEST_LINEAR_RATIO = 100  # beyond it, linear colours would leave all near the threshold white
_MOST_MARKERS = 30  # more would merge into a thick line


def field(
    result: xr.Dataset | xr.DataArray,
    variable: str | None = None,
    ax: Axes | Iterable[Axes] | None = None,
    *,
    x: str | None = None,
    y: str | None = None,
    contours: Sequence[float] = (),
    vmin: float | None = None,
    vmax: float | None = None,
) -> Any:  # Axes or Panels, depending on the result
    """Draw one variable, such as the growth rate or R0, over a sweep.

    A variable that has a threshold (0 for a rate, 1 for a ratio) is blue below it and orange above
    it, with a line between. NaN is grey. A flag or a count, such as `motion` or `period`, has a
    colour for each value. Two swept dimensions make a map and one a curve; each further one makes
    panels, which share their colours.

    Parameters
    ----------
    result : xarray.Dataset or xarray.DataArray
        A result of any verb, or one variable.
    variable : str, optional
        The name of one of its variables: by default `growth_rate`, or `extinction`'s `probability`.
    ax : matplotlib axes, optional
        Where to draw, or a list with one for each panel. By default a new figure is made.
    x, y : str, optional
        The horizontal and the vertical dimension. By default they are the two longest. A coordinate
        or a variable along one dimension, such as R0, may stand for it.
    contours : list of float, optional
        The levels at which to draw a labelled line, such as ``[1]``.
    vmin, vmax : float, optional
        The ends of the colour bar, or of a curve's vertical axis.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import fastepi as fe
    >>> beta = fe.axis("beta", [0.2, 0.5, 1, 2])
    >>> p = fe.axis("p", [0.2, 0.4, 0.6])
    >>> model = fe.SIRVS(
    ...     Lambda=0.5, mu=0.3, p=p, eta=0.05, alpha=0.05, gamma=0.3, beta=beta, sigma=0.1
    ... )
    >>> ax = fe.plot.field(fe.reproduction_number(model), "R0", x="beta")
    >>> ax.get_xlabel(), ax.get_ylabel()
    ('β', 'p')
    """
    if isinstance(result, xr.DataArray):
        variable = str(result.name or "value") + " " * (result.name in result.coords)
        result = result.to_dataset(name=variable)
    require(result, "a verb")
    ends = [x if x is None else scalar(name, x) for name, x in (("vmin", vmin), ("vmax", vmax))]
    if variable is None:
        variable = "probability" if "probability_lower" in result else "growth_rate"
    if not isinstance(variable, str):
        raise TypeError(f"variable is {brief(variable)}; give a name, such as 'growth_rate'")
    check_names("the result", "variable", [variable], list(map(str, result)), error=ValueError)
    levels = flat("contours", np.atleast_1d(contours)).tolist() if np.size(contours) else []
    result = along_coordinates(result, x, y)
    drawn, panels = directions(result[variable].sizes, x=x, y=y)
    limits = [x for x in (f"{variable}_lower", f"{variable}_upper") if x in _SHARES and x in result]
    data = in_order(result[[variable, *limits]], drawn)
    canvas = Canvas(data, panels, ax)
    if is_categorical(data[variable]):
        draw_categories(canvas, data[variable], drawn)
    elif len(drawn) == 2:
        _draw_maps(canvas, data[variable], drawn, levels, ends)
    else:
        for level in levels:
            canvas.axes[0].axhline(level, color="k", lw=0.8, ls="--")
        _draw_curve(canvas.axes[0], data[variable], drawn[0], [data[x] for x in limits])
        canvas.axes[0].set_ylim(*ends)
    return canvas.finished()


def _draw_maps(
    canvas: Canvas,
    values: xr.DataArray,
    dims: Sequence[str],
    levels: list[float],
    ends: list[float | None],
) -> None:
    """Draw a map in each panel, with lines at the threshold and at `levels`, and one colour bar.

    `ends` are those of the bar, with None for one that the values decide.
    """
    threshold = _THRESHOLDS.get(str(values.name))
    numbers = values.values.astype(float)
    is_share = values.name in _SHARES
    finite = np.array([0.0, 1.0]) if is_share else numbers[np.isfinite(numbers)]
    norm = _norm(
        np.append(np.clip(finite, ends[0], ends[1]), [x for x in ends if x is not None]),
        threshold,
        any(x is not None for x in ends),
    )
    colours = _colours(threshold)
    for axes, data in canvas.panels:
        plane = Plane(axes, data, dims)
        part = data[values.name]
        grid = np.clip(plane.grid(part), norm.vmin, norm.vmax)  # an infinity is not a NaN
        mesh = plane.paint(grid, cmap=colours, norm=norm, rasterized=True)
        if threshold is not None and threshold not in levels:
            plane.contour(part, threshold)
        for level in levels:
            plane.contour(part, level, is_labelled=True)

    beyond = _POINTED_ENDS[bool((numbers < norm.vmin).any()), bool((numbers > norm.vmax).any())]
    bar = canvas.axes[0].figure.colorbar(mesh, ax=canvas.axes, pad=0.02, extend=beyond)
    note = "; grey: undefined" if np.isnan(numbers).any() else ""
    bar.ax.set_ylabel(label(values) + note, **AS_TYPED)
    if threshold is not None:
        bar.ax.axhline(threshold, color="k", lw=1.2)
        inside = [x for x in bar.get_ticks() if norm.vmin <= x <= norm.vmax]
        if not any(x <= threshold for x in inside):
            bar.set_ticks([threshold, *inside])


def _norm(finite: Floats, threshold: float | None, is_given: bool) -> Normalize:
    """Return the scale from values to colours. Each side of the threshold fills half of it.

    A range that `is_given` is never widened to be logarithmic.
    """
    from matplotlib.colors import LogNorm, Normalize, TwoSlopeNorm

    if threshold is None:
        return Normalize(finite.min(), finite.max()) if finite.size else Normalize(0, 1)
    low = finite.min(initial=threshold)
    high = finite.max(initial=threshold)
    if threshold == 1 and high > _LARGEST_LINEAR_RATIO and not is_given:
        return LogNorm(1 / high, high)
    reach = high - low or 1
    if low == threshold:
        low = 0 if threshold == 1 else -reach  # no ratio is negative
    if high == threshold:
        high = threshold + reach
    return TwoSlopeNorm(threshold, low, high)


def _colours(threshold: float | None) -> Colormap:
    """Return blue to orange for a variable with a threshold, and else viridis. NaN is grey."""
    from matplotlib import colormaps
    from matplotlib.colors import LinearSegmentedColormap

    if threshold is None:
        return colormaps["viridis"].with_extremes(bad=GREY)
    return LinearSegmentedColormap.from_list("threshold", _DIVERGING).with_extremes(bad=GREY)


def _draw_curve(ax: Axes, values: xr.DataArray, dim: str, limits: list[xr.DataArray]) -> None:
    """Draw the values against one dimension, in a band between their two `limits` if any."""
    x = lay_out(ax, "x", values[dim]).centres
    y = values.values
    ax.set_ylabel(label(values), **AS_TYPED)
    if "draw" in values.coords and values["draw"].ndim:  # neighbours differ in all else too
        ax.plot(x, y, "k.", ms=3)
        return
    ax.plot(x, y, color="k", lw=1.2, marker="o" if len(x) <= _MOST_MARKERS else "", ms=4)
    if len(limits) == 2:
        ax.fill_between(x, limits[0].values, limits[1].values, color="0.8", lw=0)
    threshold = _THRESHOLDS.get(str(values.name))
    if threshold is not None:
        ax.axhline(threshold, color="0.4", lw=0.8)
        for side, colour in ((y < threshold, PALE_BLUE), (y > threshold, PALE_ORANGE)):
            ax.fill_between(x, y, threshold, where=side, color=colour, interpolate=True)
