"""Colours. Blue against orange, and dark against light, survive every common colour blindness."""

import numpy as np

BLUE, PALE_BLUE = "#4393c3", "#c6e2f0"  # below a threshold
ORANGE, PALE_ORANGE = "#e8912d", "#fee0b6"  # above it
GREY = "#b0b0b0"  # no answer
DISTINCT = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")

_END_OF_GRADIENT = 0.9  # viridis ends in a yellow that is too pale for a line on white


def colours_for(count: int) -> list[str]:
    """Return `count` colours: distinct ones for a few things, and a gradient for many."""
    if count <= len(DISTINCT):
        return list(DISTINCT[:count])
    from matplotlib import colormaps
    from matplotlib.colors import to_hex

    return [to_hex(x) for x in colormaps["viridis"](np.linspace(0, _END_OF_GRADIENT, count))]
