"""Does one case start an outbreak, if a few cases cause most infections? Lloyd-Smith et al. (2005).

A step is a generation. Each case infects a negative binomial number of others, with the mean R and
the dispersion k. A small k means superspreading.
"""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

import fastepi as fe


@fe.model(states="I", infected="I", transmission="R")
def generations(I: float, R: float, k: float) -> float:
    return np.random.negative_binomial(k * I, k / (k + R))


def fate(R: float | xr.DataArray, k: float | xr.DataArray, repeats: int = 2000) -> xr.Dataset:
    model = generations(R=R, k=k)
    return fe.extinction(model, {"I": 1}, t_end=300, repeats=repeats, seed=1, established=2000)


def draw() -> Figure:
    R = fe.axis("R", np.linspace(0.5, 5, 28))
    k = fe.axis("k", np.geomspace(0.03, 10, 20))
    ax = fe.plot.field(fate(R, k))
    ax.set(xlabel="reproduction number R", ylabel="dispersion k")
    ax.set_title("With superspreading, most introductions die out")
    return ax.figure


if __name__ == "__main__":
    draw().savefig("superspreading.png")
