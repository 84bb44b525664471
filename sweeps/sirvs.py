"""Mateus, Silva and Vaz (2018): section 5.1, Example 10, and where h flips the verdict."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from figure import draw
from matplotlib.axes import Axes

import fastepi as fe

START = {"S": 1, "I": 0.1, "R": 0.1, "V": 0.5}
RATES: dict[str, Any] = dict(p=2 / 3, eta=0.05, alpha=0.05, gamma=0.3)


def phi(h: float) -> float:
    return h + 0.2 * h**2


def build(b: float | xr.DataArray, incidence: fe.Saturated | None = None) -> fe.SIRVS:
    beta = fe.Seasonal(b, 0.3, period=4)
    return fe.SIRVS(Lambda=0.5, mu=0.3, beta=beta, sigma=beta, incidence=incidence, **RATES)


def spikes(t: np.ndarray) -> np.ndarray:
    return 0.6 * (1 + 1.5 * np.sin(12 * np.pi * t) ** 2 * (1 + np.cos(2 * np.pi * t)))


def fill(axes: dict[str, Axes], small: bool) -> None:
    steps = fe.axis("h", [4, 2, 1, 0.5])
    cases = [(b, incidence) for incidence in (None, fe.Saturated(0.7)) for b in (0.3, 0.9)]
    for panel, (b, incidence) in zip("ABCD", cases, strict=True):
        model, ax = build(b, incidence), axes[panel]
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # stairs are meant
            runs = fe.simulate(model, START, h=steps, phi=phi, t_end=60, save_every=0.5)
        fe.plot.trajectories(runs, ax, states="I")
        exact = fe.simulate(model, START, h=0.05, scheme="rk4", t_end=60)
        ax.plot(exact.time, exact.I, "k:")
        ax.set_title(f"b = {b}, {'saturated' if incidence else 'mass action'}; dotted: continuous")

    beta = fe.Function(spikes, period=1)
    example = fe.SIRVS(Lambda=0.25, mu=0.25, beta=beta, sigma=beta, **RATES)
    h = fe.axis("h", [1 / 6, 1 / 48])
    with warnings.catch_warnings(action="ignore"):  # of SKIPPED_FORCING, which is the point here
        runs = fe.simulate(example, {**START, "S": 0.3}, h=h, t_end=100)
    fe.plot.trajectories(runs, axes["E"], states="I").set_title(
        "Example 10: h = 1/6 misses every peak"
    )

    rates = fe.axis("b", np.linspace(0.2, 0.6, 9 if small else 201))
    h = fe.axis("h", np.linspace(0.1, 8, 4 if small else 80))
    result = fe.threshold_map(build(rates), START, h=h, phi=phi, t_end=4000)
    fe.plot.regions(result, axes["M"]).set_title("h = 4 and 8 read only the peak of beta")


if __name__ == "__main__":
    draw("sirvs", "AB;CD;EM", fill)
