"""How often the 95% intervals of `fe.fit` hold the truth, over simulated outbreaks.

SciPy makes the data, which are twenty weeks of reported cases. It takes a seed.
"""

import sys

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.integrate import odeint
from timing import table

import fastepi as fe

OUTBREAKS = 200
TRUE = {"beta": 0.4, "gamma": 0.25, "rho": 0.3}
RANGES = {"beta": (0.05, 5), "gamma": (0.02, 5), "rho": (0.01, 1)}
START = {"S": 20_000, "I": 10}
WEEKS = 7 * np.arange(21)


def rates(S: float, I: float, C: float, beta: float, gamma: float) -> tuple:
    new = beta * S * I / 20_010
    return -new, new - gamma * I, new


sir = fe.ode(states=("S", "I", "C"), counters="C")(rates)


def coverage_audit(seed: int = 0) -> None:
    true = odeint(
        lambda x, t: rates(x[0], x[1], x[2], TRUE["beta"], TRUE["gamma"]),
        [*START.values(), 0],
        WEEKS,
    )
    means = TRUE["rho"] * np.diff(true[:, 2])
    cases = np.random.default_rng(seed).poisson(means, (OUTBREAKS, len(means)))
    data = pd.DataFrame(cases.T, WEEKS[1:]).rename_axis(columns="outbreak")

    def score(beta: xr.DataArray, gamma: xr.DataArray, rho: xr.DataArray) -> xr.DataArray:
        observed = fe.Observed(
            data, lambda seen, C, rho: stats.poisson.logpmf(seen, rho * C), "C", rho=rho
        )
        return fe.likelihood(sir(beta=beta, gamma=gamma), START, observed).log_likelihood

    best = fe.fit(score, RANGES, seed=seed)
    truth = xr.DataArray(list(TRUE.values()), dims="parameter")
    covers = ((best.lower < truth) & (truth < best.upper)).sum("outbreak")
    lacks = (best.lower + best.upper).isnull().sum("outbreak")
    header = ["parameter", f"of {OUTBREAKS} intervals, hold the truth", "lack an end"]
    table(header, zip(TRUE, covers.values, lacks.values, strict=True))


if __name__ == "__main__":
    coverage_audit(*map(int, sys.argv[1:]))
