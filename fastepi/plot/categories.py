"""A flag or a count over a sweep, with a colour for each value."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from .canvas import Canvas
from .colours import DISTINCT, GREY
from .scales import Plane

_COUNTS = "period", "equilibria", "attractors", "basin"
_NO_VALUE = {"period": (0, "none"), "basin": (-1, "not settled"), "motion": (0, "unsettled")}
_COLOURS = (*DISTINCT[:-1], "#f0e442", "#882255", "#44aa99", "#332288", "#999933")
_RARE = "#000000"  # of all the values for which no colour is left


def is_categorical(values: xr.DataArray) -> bool:
    """Say whether the values are flags or counts, which get a colour each and no gradient."""
    is_count = values.name in _COUNTS and values.dtype.kind in "iu"
    return is_count or "flag_meanings" in values.attrs or values.dtype.kind == "b"


def draw_categories(canvas: Canvas, values: xr.DataArray, dims: Sequence[str]) -> None:
    """Draw a map along `dims` in each panel. The commonest values get colours of their own."""
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    seen, counts = np.unique(values.values[values.notnull().values], return_counts=True)
    nothing, word = _NO_VALUE.get(str(values.name), (None, ""))
    common = [x for x in seen[np.argsort(-counts, kind="stable")] if x != nothing]
    colours = dict(zip(sorted(common[: len(_COLOURS)]), _COLOURS, strict=False))
    key = [Patch(color=colour, label=_meaning(values, x)) for x, colour in colours.items()]
    if len(common) > len(colours):
        key.append(Patch(color=_RARE, label="others"))
    if nothing in seen.tolist():
        colours[nothing] = GREY
        key.append(Patch(color=GREY, label=word))

    palette = ListedColormap([colours.get(x, _RARE) for x in seen] or [GREY])
    for axes, part in canvas.panels:
        plane = Plane(axes, part, dims)
        grid = plane.grid(part[values.name])
        places = np.ma.masked_where(grid != grid, np.searchsorted(seen, grid))
        plane.paint(places, cmap=palette, vmin=-0.5, vmax=len(seen) - 0.5, rasterized=True)
    canvas.legend(key, title=str(values.name))


def _meaning(values: xr.DataArray, x: np.generic) -> str:
    """Return the legend's text for the value `x`: the names of its flags, or else the number."""
    if "flag_meanings" not in values.attrs:
        return str(x)
    words = str(values.attrs["flag_meanings"]).split()
    if "flag_masks" in values.attrs:
        pairs = zip(values.attrs["flag_masks"], words, strict=True)
        text = " + ".join(word for mask, word in pairs if int(x) & int(mask)) or "none"  # type: ignore
    else:
        text = dict(zip(values.attrs["flag_values"], words, strict=True)).get(x, str(x))
    return text.replace("_", " ")
