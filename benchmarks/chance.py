"""A stochastic SIR beside C, a plain numba loop and NumPy; and what `extinction` costs."""

import subprocess
import sys
from pathlib import Path
from typing import Any

import numba
import numpy as np
from timing import race, table

import fastepi as fe

RUNS, DAYS = 4096, 3650
N, GAMMA, MU, IMPORTS = 5e5, 1 / 13, 1 / (50 * 365), 0.02  # as in chance.c
BETA = 1.25 * (1 + 0.2 * np.cos(2 * np.pi * np.arange(DAYS) / 365))

_MANY_REPEATS = """
import pathlib, re, chance
chance.die_out(R=1.5, t_end=100, repeats=10**7, established=100)
print(re.search("VmHWM:(.*)kB", pathlib.Path("/proc/self/status").read_text())[1])
"""


def day(S: Any, I: Any, cases: Any, beta: float) -> tuple[Any, Any, Any]:
    """fastepi, numba and NumPy all run this."""
    infected = np.random.binomial(S, -np.expm1(-beta * (I + IMPORTS) / N))
    died = np.random.binomial(S - infected, -np.expm1(-MU))
    removed = np.random.binomial(I, -np.expm1(-GAMMA - MU))
    born = np.random.poisson(MU * N + 0 * I)
    return S + born - infected - died, I + infected - removed, cases + infected


_compiled_day = numba.njit(day)


@numba.njit(parallel=True)
def _in_numba(beta: np.ndarray) -> float:
    total = 0
    for _ in numba.prange(RUNS):
        S, I, cases = 30000, 300, 0
        for today in beta:
            S, I, cases = _compiled_day(S, I, cases, today)
        total += cases
    return total / RUNS


def _in_numpy() -> float:
    S, I, cases = (np.full(RUNS, x) for x in (30000, 300, 0))
    for today in BETA:
        S, I, cases = day(S, I, cases, today)
    return cases.mean()


def _in_c(name: str) -> float:
    from peers import c_function  # which imports JAX, and would swell the process that is weighed

    cases = np.empty(RUNS)
    c_function(name, RUNS, cases, BETA, DAYS)()
    return cases.mean()


def _in_fastepi() -> Any:
    model = fe.model(states=("S", "I", "cases"), counters="cases")(day)
    town, start = model(beta=fe.Seasonal(1.25, 0.2, 365)), {"S": 30000, "I": 300}
    return fe.simulate(town, start, t_end=DAYS, save_at=[DAYS], repeats=RUNS, seed=1).cases.mean()


@fe.model(states="I", infected="I")
def _generations(I: float, R: float) -> float:
    return np.random.poisson(R * I)


def die_out(R: float, **options: Any) -> Any:
    return fe.extinction(_generations(R=R), {"I": 1}, seed=1, **options).probability


def chance() -> None:
    runners = {
        "fastepi": _in_fastepi,
        "C, quantiles in vector lanes": lambda: _in_c("inverted"),
        "C, the usual rejection samplers": lambda: _in_c("textbook"),
        "a threaded numba loop": lambda: _in_numba(BETA),
        "NumPy, on one core": _in_numpy,
    }
    best = race(runners, rtol=0.015, rounds=3)
    rows = ([x, f"{1e9 * t / RUNS / DAYS:.0f}", best["fastepi"] / t] for x, t in best.items())
    table(["a stochastic SIR, four draws a step", "ns a step", "fastepi ÷ this"], rows)

    ends = {str(t): lambda t=t: die_out(R=0.9, t_end=t, repeats=10**6) for t in (10**3, 10**6)}
    short, long = race(ends, rounds=3).values()  # type: ignore[arg-type]
    command = [sys.executable, "-c", _MANY_REPEATS]
    peak = int(subprocess.check_output(command, cwd=Path(__file__).parent)) * 1024
    costs: list[list[Any]] = [
        ["time with a `t_end` 1,000 times as far, once all have died out", long / short],
        ["10⁷ repeats: peak GB of the process", peak / 1e9],
    ]
    table(["`extinction`", "measured"], costs)
