"""Cases that are easily many times slower than their neighbours, each as a ratio of CPU times."""

import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import optimize, stats
from threadpoolctl import threadpool_limits
from timing import table

import fastepi as fe

START = {"S": 0.9, "I": 0.01}
YEAR: dict[str, Any] = {"t_end": 365, "save_every": 1}


def cpu(call: Callable[..., object], rounds: int = 1) -> float:
    """Return the least CPU time of a call in so many rounds."""
    times = []
    for _ in range(rounds):
        before = time.process_time()
        call()
        times.append(time.process_time() - before)
    return min(times)


def draws(low: float, high: float, n: int) -> xr.DataArray:
    return xr.DataArray(np.random.default_rng(0).uniform(low, high, n), dims="draw")


def contacts(n: int) -> np.ndarray:
    return np.random.default_rng(0).uniform(0.5, 1.5, (n, n)) / n


@fe.ode(states=("S", "I"), infected="I")
def sir(S: float, I: float, beta: float, gamma: float = 0.2, mu: float = 0.01) -> tuple:
    return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I


@fe.ode(states=("S", "I"), infected="I", delays={"ripe": lambda S, I, beta: beta * S * I})
def lagged(
    S: float, I: float, ripe: float, beta: float, gamma: float = 0.2, mu: float = 0.01
) -> tuple:
    return mu - mu * S - beta * S * I, ripe - (gamma + mu) * I


@fe.ode(states=("S", "I"), infected="I", dims={"S": "age", "I": "age", "C": ("age", "contact")})
def aged(
    S: np.ndarray, I: np.ndarray, beta: float, C: np.ndarray, gamma: float = 0.2, mu: float = 0.01
) -> tuple:
    infections = beta * S * (C @ I)
    return mu - mu * S - infections, infections - (gamma + mu) * I


def sampled_lag_at_h_0() -> float:
    """One sweep of 12 lags from 3 to 8 ÷ a Python loop of 12 calls with one lag each."""
    lags = draws(3, 8, 12)

    def run(lag: float | xr.DataArray, t_end: float = 365) -> None:
        fe.simulate(lagged(beta=0.5, ripe=fe.Lag(lag)), START, t_end=t_end, h=0, save_every=1)

    run(lags, 1)
    return cpu(lambda: run(lags)) / cpu(lambda: list(map(run, lags.values)), 2)


def sampled_lag_with_a_short_step() -> float:
    """64 draws at h = 0.01, each with its own lag from 3 to 14 ÷ all with a lag of 14."""

    def run(lag: float | xr.DataArray) -> None:
        fe.simulate(lagged(beta=draws(0.3, 0.6, 64), ripe=fe.Lag(lag)), START, h=0.01, **YEAR)

    return cpu(lambda: run(draws(3, 14, 64)), 2) / cpu(lambda: run(14), 3)


def history_with_an_axis() -> float:
    """At h = 0, a history that is an axis of 10 constants ÷ the same axis as the start, held."""
    model, I0 = lagged(beta=0.5, ripe=fe.Lag(10)), fe.axis("I0", np.linspace(0.01, 0.1, 10))

    def run(**history: Any) -> None:
        fe.simulate(model, {"S": 0.9, "I": I0}, t_end=50, h=0, save_every=1, **history)

    run(history={"I": 0.01})
    return cpu(lambda: run(history={"I": I0})) / cpu(run, 3)


def equilibria_of_64_age_groups() -> float:
    """One cell ÷ SciPy's `root` from 16 starts, with the Jacobian and the eigenvalues."""
    n, C = 64, contacts(64)

    def field(y: np.ndarray) -> np.ndarray:
        infections = 0.5 * y[:n] * (C @ y[n:])
        return np.r_[0.01 - 0.01 * y[:n] - infections, infections - 0.21 * y[n:]]

    def jacobian(y: np.ndarray) -> np.ndarray:
        force, A = 0.5 * (C @ y[n:]), 0.5 * y[:n, None] * C
        return np.block([[np.diag(-0.01 - force), -A], [np.diag(force), A - 0.21 * np.eye(n)]])

    def by_scipy() -> None:
        rng = np.random.default_rng(0)
        found: list[np.ndarray] = []
        for _ in range(16):
            guess = np.repeat([rng.random(), 10 ** rng.uniform(-4, 0)], n)
            root = optimize.root(field, guess, jac=jacobian)
            is_new = not any(np.allclose(root.x, x, atol=1e-6) for x in found)
            if root.success and (root.x > -1e-9).all() and is_new:
                found.append(root.x)
                np.linalg.eigvals(jacobian(root.x))
        assert len(found) == 2

    return cpu(lambda: fe.equilibria(aged(beta=0.5, C=C)), 2) / cpu(by_scipy, 3)


def equilibria_with_the_default_blas_threads() -> float:
    """That cell in a process as a user starts it ÷ in one with OPENBLAS_NUM_THREADS=1."""
    code = (
        "import numpy, scipy.linalg; from cliffs import *; model = aged(beta=0.5, C=contacts(64)); "
        "print(cpu(lambda: fe.equilibria(model)))"
    )
    default = {name: x for name, x in os.environ.items() if name != "OPENBLAS_NUM_THREADS"}
    here = os.path.dirname(os.path.abspath(__file__))
    one, usual = (
        float(subprocess.check_output([sys.executable, "-B", "-c", code], env=env, cwd=here))
        for env in (default | {"OPENBLAS_NUM_THREADS": "1"}, default)
    )
    return usual / one


def equilibria_of_8_states_for_6() -> float:
    """200 cells of 4 age groups ÷ of 3."""
    beta = fe.axis("beta", np.linspace(0.3, 1, 200))
    four, three = (
        cpu(lambda n=n: fe.equilibria(aged(beta=beta, C=contacts(n))), 2) for n in (4, 3)
    )
    return four / three


def equilibria_with_a_delay_and_seasons() -> float:
    """4 cells at h = 0 with both ÷ with the seasons alone."""
    beta = fe.Seasonal(fe.axis("beta", np.linspace(0.4, 0.6, 4)), 0.1, 365)
    both = cpu(lambda: fe.equilibria(lagged(beta=beta, ripe=fe.Lag(5))), 2)
    return both / cpu(lambda: fe.equilibria(sir(beta=beta)), 3)


def sampled_phase_beside_a_series() -> float:
    """At h = 0, 100 draws of a season's phase ÷ of its amplitude, beside a daily Series."""
    days = np.arange(3651)
    beta = fe.Series(days, 0.5 + 0.05 * np.sin(days))

    def run(amplitude: float | xr.DataArray, phase: float | xr.DataArray) -> None:
        model = sir(beta=beta, gamma=fe.Seasonal(0.2, amplitude, 365, phase))
        fe.simulate(model, START, t_end=3650, h=0, save_every=365)

    return cpu(lambda: run(0.1, draws(0, 6, 100)), 2) / cpu(lambda: run(draws(0, 0.1, 100), 1), 3)


def sampled_argument_of_a_function() -> float:
    """1,000 draws at h = 0.1 of a Function's argument ÷ the same curve as a Seasonal."""
    mean = draws(0.3, 0.6, 1000)
    function = fe.Function(lambda t, b: b * (1 + 0.2 * np.cos(2 * np.pi * t / 365)), mean)
    slow, fast = (
        cpu(lambda beta=beta: fe.simulate(sir(beta=beta), START, h=0.1, **YEAR), 3)
        for beta in (function, fe.Seasonal(mean, 0.2, 365))
    )
    return slow / fast


def an_if_at_h_0() -> float:
    """32 cells whose transmission drops above a prevalence ÷ without the `if`."""

    @fe.ode(states=("S", "I"), infected="I")
    def lockdown(S: float, I: float, beta: float, gamma: float = 0.2, mu: float = 0.01) -> tuple:
        b = 0.7 * beta if I > 0.03 else beta
        return mu - mu * S - b * S * I, (b * S - gamma - mu) * I

    slow, fast = (
        cpu(lambda m=m: fe.simulate(m(beta=draws(0.3, 0.6, 32)), START, h=0, **YEAR), 2)
        for m in (lockdown, sir)
    )
    return slow / fast


def sample_of_100_parameters() -> float:
    """`fe.sample` of 1,000 draws ÷ SciPy's Latin hypercube, with a DataArray of each column."""
    ranges = {f"p{k}": (1, 2) for k in range(100)}

    def by_scipy() -> dict:
        shares = stats.qmc.LatinHypercube(100, rng=1).random(1000).T
        return {
            name: xr.DataArray(1 + x, dims="draw") for name, x in zip(ranges, shares, strict=True)
        }

    return cpu(lambda: fe.sample(ranges, 1000, seed=1), 2) / cpu(by_scipy, 3)


def prcc_of_runs_that_fail_at_various_times() -> float:
    """2,000 draws of 20 parameters at 365 times, 36% of them NaN from some time on ÷ none."""
    rng = np.random.default_rng(0)
    sampled = fe.sample({f"p{k}": (1, 2) for k in range(20)}, 2000, seed=1)
    whole = sampled["p0"] + xr.DataArray(rng.random((2000, 365)), dims=("draw", "time"))
    ragged = whole.where(xr.DataArray(np.arange(365), dims="time") < draws(0, 1000, 2000))
    return cpu(lambda: fe.prcc(ragged)) / cpu(lambda: fe.prcc(whole), 3)


CASES = (
    sampled_lag_at_h_0,
    sampled_lag_with_a_short_step,
    history_with_an_axis,
    equilibria_of_64_age_groups,
    equilibria_with_the_default_blas_threads,
    equilibria_of_8_states_for_6,
    equilibria_with_a_delay_and_seasons,
    sampled_phase_beside_a_series,
    sampled_argument_of_a_function,
    an_if_at_h_0,
    sample_of_100_parameters,
    prcc_of_runs_that_fail_at_various_times,
)


def cliffs() -> None:
    # Idle threads of BLAS would count as CPU time.
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        table(["case", "ratio"], ([case.__doc__, case()] for case in CASES))
