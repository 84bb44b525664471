"""`sensitivity`: elasticities or partial rank correlations, as sorted bars."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from ..checks import brief
from .canvas import Canvas
from .colours import BLUE, ORANGE
from .labels import AS_TYPED, label, symbol
from .lines import check_few_enough, lines_of
from .selection import with_coordinates

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIGNIFICANT = 0.05  # the customary level; a bar with a greater p-value is hollow
_MOST_BARS = 7  # for one parameter


def sensitivity(result: xr.DataArray | xr.Dataset, ax: Axes | None = None) -> Axes:
    """Draw a sensitivity index as bars, with the parameter that matters most at the top.

    A correlation whose p-value is over 0.05 is hollow. A short further dimension gives each
    parameter several bars.

    Parameters
    ----------
    result : xarray.DataArray or xarray.Dataset
        A result of `elasticities` or of `prcc`.
    ax : matplotlib axes, optional
        Where to draw. By default a new figure is made.

    Returns
    -------
    matplotlib axes

    Examples
    --------
    >>> import fastepi as fe
    >>> draws = fe.sample({"gamma": (0.8, 1), "beta": (1, 4)}, 200, seed=1)
    >>> ax = fe.plot.sensitivity(fe.prcc(draws["beta"] / draws["gamma"]))
    >>> [text.get_text() for text in ax.get_yticklabels()]
    ['γ', 'β']
    """
    is_prcc = isinstance(result, xr.Dataset) and "prcc" in result
    values = result["prcc"] if is_prcc else result
    if not isinstance(values, xr.DataArray) or "parameter" not in values.dims:
        raise TypeError(f"result is {brief(result)}; give one from fe.elasticities or fe.prcc")
    check_few_enough(values, ["parameter"], _MOST_BARS)
    data = with_coordinates(result if is_prcc else values.to_dataset(name="index"))  # type: ignore
    strength = abs(values).fillna(0).max([dim for dim in values.dims if dim != "parameter"])
    data = data.isel(parameter=np.argsort(strength.values, kind="stable"))
    index = data["prcc" if is_prcc else "index"]
    canvas = Canvas(data, [], ax)
    ax = canvas.axes[0]

    series = lines_of(index, along=["parameter"])
    p_values = lines_of(data.get("p_value", 0 * index), along=["parameter"])
    places, height = np.arange(index.sizes["parameter"]), 0.75 / len(series)
    for k, (line, p) in enumerate(zip(series, p_values, strict=True)):
        by_sign = np.where(line.values < 0, BLUE, ORANGE)
        edges = by_sign if len(series) == 1 else [line.colour] * len(places)
        fills = np.where(p.values > _SIGNIFICANT, "white", edges)
        offset = height * ((len(series) - 1) / 2 - k)
        ax.barh(places + offset, line.values, height, color=fills, ec=edges, label=line.label)
    if len(series) > 1:
        from matplotlib.patches import Patch

        canvas.legend(Patch(color=line.colour, label=line.label) for line in series)
    ax.axvline(0, color="k", lw=0.8)
    ax.set_yticks(places, [symbol(name) for name in index["parameter"].values], **AS_TYPED)
    ax.set_xlabel(label(values), **AS_TYPED)
    if values.name == "prcc":
        ax.set_xlim(-1, 1)
    return ax
