"""Equilibria beside SciPy's `root`, and the time of a whole bifurcation diagram."""

from typing import Any

import numpy as np
from scipy.optimize import root
from timing import race, table

import fastepi as fe

CELLS, STRIDE = 2**14, 2**10


@fe.ode(states=("V", "I"), infected="I")
def vaccine(V: float, I: float, beta: float, leak: float = 0.02) -> tuple[float, float]:
    S = 1 - V - I
    return 0.1 * S - leak * beta * V * I - 0.01 * V, beta * (S + leak * V) * I - 1.01 * I


def _count_by_scipy(beta: float) -> int:
    def field(x: np.ndarray) -> Any:
        V, I = x
        S = 1 - V - I
        return 0.1 * S - 0.02 * beta * V * I - 0.01 * V, beta * (S + 0.02 * V) * I - 1.01 * I

    starts = [(V, I) for V in (0.1, 0.4, 0.7, 0.95) for I in (0, 0.02, 0.2, 0.7)]
    ends = [root(field, start, tol=1e-12) for start in starts]
    return len(
        {tuple(e.x.round(6)) for e in ends if abs(e.fun).max() < 1e-12 and e.x.min() > -1e-9}
    )


def _against_scipy() -> float:
    beta = np.linspace(2, 12, CELLS)
    model = vaccine(beta=fe.axis("beta", beta))
    runners = {
        "fastepi": lambda: fe.equilibria(model).equilibria[::STRIDE],
        "SciPy": lambda: [_count_by_scipy(x) for x in beta[::STRIDE]],
    }
    best = race(runners, rounds=3)
    return best["fastepi"] / (best["SciPy"] * STRIDE)


def _seconds(leak: Any) -> float:
    def diagram() -> Any:
        return fe.bifurcations(lambda beta: vaccine(beta=beta, leak=leak), (2, 12)).value

    return race({"fastepi": diagram}, rounds=3)["fastepi"]


def equilibria() -> None:
    one, hundred = _seconds(0.02), _seconds(fe.axis("leak", np.linspace(0.005, 0.2, 100)))
    rows: list[list[Any]] = [
        [
            "a cell's equilibria and their stability ÷ SciPy's `root` from 16 starts",
            f"{_against_scipy():.3f}",
        ],
        ["its whole diagram over β: seconds", one],
        ["that for 100 values of a second parameter ÷ one diagram", hundred / one],
    ]
    table(["the imperfect vaccine", "measured"], rows)
