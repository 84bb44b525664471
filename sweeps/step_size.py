"""How the step h moves a bifurcation of EcoEpi's scheme (de Jesus, Silva and Vilarinho 2020).

The first picture has the mean transmission rate at which the infection can invade, against h and
beside its continuous limit. The second has the branches that meet there, at one h.
"""

import xarray as xr
from figure import draw
from matplotlib.axes import Axes

import fastepi as fe


def ecoepi(beta0: xr.DataArray) -> fe.EcoEpi:
    beta, eta = fe.Seasonal(beta0, 0.7, 10), fe.Seasonal(0.3, 0.7, 10)
    return fe.EcoEpi(
        Lambda=0.3, mu=0.1, a=0.4, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9, beta=beta, eta=eta
    )


def beside_the_limit(diagram: xr.Dataset, ax: Axes) -> None:
    """The bifurcations against h, with those of the differential equations as dotted lines."""
    fe.plot.bifurcation(diagram.sel(h=diagram.h > 0), ax, x="h")
    for value in diagram.value.sel(h=0).dropna("point"):
        ax.axhline(float(value), color="k", ls=":", lw=1)


def fill(axes: dict[str, Axes], small: bool) -> None:
    steps_in_a_year = [20, 5] if small else [100, 50, 20, 10, 8, 6, 5, 4, 3, 2]
    invasion = fe.bifurcations(
        ecoepi, (1.3, 2), h=fe.axis("h", [0, *(10 / n for n in steps_in_a_year)])
    )
    beside_the_limit(invasion, axes["A"])
    axes["A"].set_title("where the infection can invade; dotted: h = 0", fontsize="medium")
    fe.plot.bifurcation(invasion.sel(h=2), axes["B"])
    axes["B"].set(ylim=(-0.005, 0.08))
    axes["B"].set_title("the branches with predators, at h = 2", fontsize="medium")


if __name__ == "__main__":
    draw("step_size", "AB", fill)
