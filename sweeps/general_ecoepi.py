"""de Jesus, Silva and Vilarinho (2020), continuous time: its six examples, the Lotka-Volterra case,
and a trial of its conjecture that R0 < 1 is enough for extinction."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from figure import draw
from matplotlib.axes import Axes

import fastepi as fe

L = fe.Logistic
# For each example, the paper's two values of beta0.
BETA0 = {
    1: (0.075, 0.09),
    2: (0.2, 1.4),
    3: (0.07, 0.6),
    4: (0.08, 0.25),
    5: (0.01, 0.5),
    6: (0.04, 0.5),
}


def chirp(t: np.ndarray, mean: float, swing: float) -> np.ndarray:
    return mean + swing * np.cos(100 * np.pi * np.sqrt(t))


def example(number: int, beta0: float | xr.DataArray) -> fe.GeneralEcoEpi:
    def wave(mean: float | xr.DataArray, swing: float | xr.DataArray) -> fe.Function | fe.Seasonal:
        """mean + swing * the example's cosine"""
        return (
            fe.Function(chirp, mean, swing) if number == 6 else fe.Seasonal(mean, swing / mean, 1)
        )

    own: dict[int, dict[str, Any]] = {
        1: dict(prey=L(0.7, 0.6), predator=L(-0.2, 0.3), a=0, gamma=0),
        2: dict(prey=L(0.7, 0.18), predator=L(0.8, 0.6), a=0.4, gamma=0.1),
        3: dict(prey=L(0.7, 0.6), predator=L(-0.3, 0), f=fe.Holling2(2), a=0.978, gamma=0.9),
        4: dict(prey=L(0.7, 0.6), predator=L(-0.4, 0), f=fe.RatioDependent(2), a=0.4, gamma=0.8),
        5: dict(
            prey=L(wave(1.05, 0.245), wave(0.09, 0.063)), predator=L(-0.7, 0), a=0.3, gamma=0.6
        ),
        6: dict(
            prey=L(0.9, 0), predator=L(wave(-0.25, 0.315), wave(0.15, 0.105)), a=0.3, gamma=0.6
        ),
    }
    beta = wave(beta0, 0.7 * beta0) if number == 6 else fe.Seasonal(beta0, 0.7, 1)
    return fe.GeneralEcoEpi(beta=beta, eta=wave(0.7, -0.49), c=0.1, theta=0.9, **own[number])


def lotka_volterra() -> fe.GeneralEcoEpi:
    beta, eta = fe.Seasonal(0.9, 0.4, 1), fe.Seasonal(0.5, -0.4, 1)
    rates: dict[str, Any] = dict(a=1.2, gamma=0.5, c=0.1, theta=0.9)
    return fe.GeneralEcoEpi(prey=L(0.7, 0), predator=L(-0.7, 0), beta=beta, eta=eta, **rates)


def conjecture(number: int, small: bool) -> str:
    """Run many starts across the band where R0 < 1 but no theorem gives extinction."""
    R = fe.reproduction_number(example(number, 1.0), t_end=400 if number == 6 else None)
    low, high = float((1 / R.R0_upper).fillna(0)), 1 / float(R.R0)
    band = f"example {number}: undecided for beta0 from {low:.4f} to {high:.4f}"
    if high - low < 1e-6:
        return f"{band}, which is no band"
    beta0 = fe.axis("beta0", low + (high - low) * np.linspace(0.02, 0.98, 2 if small else 25))
    points = 10 ** np.random.default_rng(number).uniform(-2, 1, (3, 16 if small else 256))
    initial = dict(zip("SIP", xr.DataArray(points, dims=("state", "start")), strict=True))
    run = fe.threshold_map(example(number, beta0), initial, h=0.01, t_end=100 if small else 4000)
    counts = (f"{int((run.outcome == x).sum())} {x.name.lower()}" for x in fe.Outcome)
    return f"{band}: {', '.join(counts)}"


def fill(axes: dict[str, Axes], small: bool) -> None:
    start = {"S": 0.5, "I": 0.1, "P": 0.4}
    for number, values in BETA0.items():
        run = fe.simulate(example(number, fe.axis("beta0", values)), start, h=0.01, t_end=100)
        fe.plot.trajectories(run, axes[str(number)]).set_title(f"Example {number}")
        if number == 1 or not small:
            print(conjecture(number, small))
    with warnings.catch_warnings(action="ignore"):  # Theorem 3 needs no growth rate
        R = float(fe.thresholds(lotka_volterra()).R_lotka_volterra)
    run = fe.simulate(lotka_volterra(), start, h=0.01, t_end=100)
    fe.plot.trajectories(run, axes["L"]).set_title(f"Lotka-Volterra: Theorem 3's number is {R:.4f}")


if __name__ == "__main__":
    draw("general_ecoepi", "12;34;56;LL", fill)
