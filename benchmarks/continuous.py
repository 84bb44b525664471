"""RK4 against a JAX scan of the same method, and against SciPy at equal accuracy."""

from functools import partial
from typing import Any

import numpy as np
from peers import jax_scan
from scipy.integrate import solve_ivp
from timing import race, table
from workloads import ECOEPI, ecoepi, final_I, season

import fastepi as fe

CELLS, SAMPLE, H, T_END = 10_000, 20, 0.05, 100


def _field(x: Any, beta0: Any, w: Any) -> Any:
    S, I, P = x
    eaten, caught, infections = 0.4 * S * P, 0.3 * w * P * I, beta0 * w * S * I
    return (
        0.3 - 0.1 * S - eaten - infections,
        infections - caught - 0.18 * I,
        (0.3 - 0.2 * P) * P + 0.1 * eaten + 0.9 * caught,
    )


def _rk4(x: Any, beta0: Any, w: Any) -> Any:
    k = [_field(x, beta0, w[0])]
    for share, stage in ((0.5, 1), (0.5, 1), (1, 2)):
        k.append(
            _field([y + share * H * dy for y, dy in zip(x, k[-1], strict=True)], beta0, w[stage])
        )
    return tuple(y + H / 6 * (a + 2 * b + 2 * c + d) for y, a, b, c, d in zip(x, *k, strict=True))


def _scipy(beta0: np.ndarray, rtol: float) -> np.ndarray:
    def solve(b: float) -> float:
        start = list(ECOEPI.start.values())
        options: dict[str, Any] = dict(method="DOP853", rtol=rtol, atol=rtol * 1e-3)
        return solve_ivp(lambda t, x: _field(x, b, season(0.7, t)), (0, T_END), start, **options).y[
            1, -1
        ]

    return np.array([solve(b) for b in beta0])


def rk4() -> None:
    beta0 = np.linspace(1.7, 3, CELLS)
    product = partial(
        final_I, ecoepi(fe.axis("beta0", beta0)), ECOEPI.start, T_END, h=H, scheme="rk4"
    )
    stages = season(0.7, H * (np.arange(round(T_END / H))[:, None] + np.array([0, 0.5, 1])))
    best = race({"fastepi": product, "JAX": jax_scan(_rk4, ECOEPI.start, beta0, stages)})

    sample = beta0[:: CELLS // SAMPLE]
    exact = _scipy(sample, 1e-13)
    error = np.abs(product()[:: CELLS // SAMPLE] / exact - 1).max()
    # The tightest tolerance at which SciPy is still no more accurate than RK4.
    rtol = min(
        r
        for r in 10.0 ** -np.arange(3, 13, 0.5)
        if np.abs(_scipy(sample, r) / exact - 1).max() >= error
    )
    scipy = race({"SciPy": partial(_scipy, sample, rtol)}, rounds=2)["SciPy"] * CELLS / SAMPLE
    times = {**best, f"`solve_ivp`, DOP853, rtol {rtol:.0e}": scipy}
    rows = ([name, f"{1e3 * t:.0f}", t / best["fastepi"]] for name, t in times.items())
    table([f"RK4, {CELLS:,} cells, error {error:.0e}", "ms", "÷ fastepi"], rows)
