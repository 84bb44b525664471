"""`profiles`: the profile log-likelihood of each parameter of a fit."""

from __future__ import annotations

from collections.abc import Iterable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from .canvas import Canvas
from .colours import DISTINCT, PALE_BLUE
from .labels import AS_TYPED, symbol
from .lines import check_few_enough, entry
from .selection import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_WIDE = 100  # a parameter that spans a greater factor gets a logarithmic axis


def profiles(result: xr.Dataset, ax: Axes | Iterable[Axes] | None = None) -> Any:  # Axes or Panels
    """Draw each parameter's profile, with its estimate and its interval, in a panel of its own.

    A profile that stays above the dashed line has no end there: the data cannot tell it.

    Parameters
    ----------
    result : xarray.Dataset
        A result of `fit`, for one cell.
    ax : matplotlib axes, optional
        A list with one for each parameter. By default a new figure is made.

    Returns
    -------
    matplotlib axes
        Or a tuple of them, if there are panels. Either has a ``figure``.

    Examples
    --------
    >>> import fastepi as fe
    >>> best = fe.fit(lambda beta: -((beta - 2) ** 2), {"beta": (0, 5)}, seed=1)
    >>> fe.plot.profiles(best).get_xlabel()
    'β'
    """
    require(result, "fe.fit", "profile", "parameter")
    check_few_enough(result["log_likelihood"], [], most=1)
    level = result.attrs.get("level", 0.95)
    fall = NormalDist().inv_cdf((1 + level) / 2) ** 2 / 2
    canvas = Canvas(result, ["parameter"], ax, is_alike=False)
    for axes, part in canvas.panels:
        x, y = (
            part["value"].values.ravel(),
            (part["profile"] - part["log_likelihood"]).values.ravel(),
        )
        lower, estimate, upper = (part[name].item() for name in ("lower", "estimate", "upper"))
        axes.plot(x, y, "o-", color=DISTINCT[0], ms=3, lw=1.2)
        axes.axhline(-fall, color="k", lw=0.8, ls="--")
        axes.axvline(estimate, color="k", lw=0.8)
        axes.axvspan(lower, upper, color=PALE_BLUE, alpha=0.5, lw=0)
        if 0 < _WIDE * np.fmin.reduce(x) < np.fmax.reduce(x):
            axes.set_xscale("log")
        else:
            axes.locator_params("x", nbins=4)
        axes.set_ylim(-1.5 * fall, 0.1 * fall)
        axes.set_xlabel(symbol(part["parameter"].item()), **AS_TYPED)
        axes.set_ylabel("log-likelihood, from its greatest")
    shade = entry(f"{100 * level:g}% interval", PALE_BLUE, lw=8, alpha=0.5, solid_capstyle="butt")
    canvas.legend([entry("profile", DISTINCT[0]), entry("estimate", "k", lw=0.8), shade])
    return canvas.finished()
