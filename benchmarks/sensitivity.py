"""A global sensitivity analysis, and the solutions for its draws."""

from typing import Any

import numpy as np
from scipy.integrate import solve_ivp
from timing import race, table

import fastepi as fe

START = {"S": 0.99, "E": 0.0, "I": 0.01}
RANGES = {"beta": (0.3, 1), "sigma": (0.1, 0.5), "gamma": (0.1, 0.3), "mu": (1e-4, 1e-3)}


def field(
    S: float, E: float, I: float, beta: float, sigma: float, gamma: float, mu: float
) -> tuple[float, float, float]:
    infections = beta * S * I
    return mu - mu * S - infections, infections - (sigma + mu) * E, sigma * E - (gamma + mu) * I


seir = fe.ode(states=tuple(START), infected=("E", "I"), transmission="beta")(field)


def _prcc() -> float:
    def analysis() -> Any:
        return fe.prcc(fe.reproduction_number(seir(**fe.sample(RANGES, 1000, seed=1))).R0).prcc

    return race({"fastepi": analysis}, rounds=3)["fastepi"]


def _solved() -> float:
    draws, times, stride = fe.sample(RANGES, 1000, seed=1), np.arange(0, 201, 10), 100

    def by_scipy(*rates: float) -> Any:
        def slope(_: float, x: np.ndarray) -> Any:
            return field(*x, *rates)

        start = list(START.values())
        return solve_ivp(slope, (0, 200), start, "DOP853", times, rtol=1e-9, atol=1e-30).y[2]

    runners = {
        "fastepi": lambda: fe.simulate(seir(**draws), START, t_end=200, h=0, save_at=times).I[
            ::stride
        ],
        "SciPy": lambda: [by_scipy(*x) for x in np.transpose([*draws.values()])[::stride]],
    }
    best = race(runners, rtol=1e-6, rounds=3)
    return best["fastepi"] / (best["SciPy"] * stride)


def sensitivity() -> None:
    rows = [
        ["1,000 draws, their R0 and its PRCC: seconds", f"{_prcc():.3f}"],
        ["their solutions at h = 0 ÷ SciPy's DOP853", f"{_solved():.4f}"],
    ]
    table(["an SEIR", "measured"], rows)
