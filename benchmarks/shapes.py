"""Other shapes of sweep, each against the time that C needs for as many cell-steps."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from peers import c_loop, plain_numba
from timing import Runner, race, table
from workloads import ECOEPI, PERIOD, STEPS, ecoepi, final_I, season

import fastepi as fe

START = ECOEPI.start
_SMALL_MAP = """
import numpy as np, fastepi as fe
beta = fe.Seasonal(fe.axis("beta0", np.linspace(0.1, 3, 30)), 0.7, 10)
model = fe.EcoEpi(Lambda=.3, mu=.1, a=.4, c=.18, r=.3, b=.2, gamma=.1, theta=.9, beta=beta, eta=.3)
fe.threshold_map(model, dict(S=.8, I=.6, P=.1), h=fe.axis("h", [.5, 1, 2]), t_end=200)
"""


def _beta0(cells: int) -> Any:
    return fe.axis("beta0", np.linspace(0.05, 3, cells))


def _against_c(run: Runner, cell_steps: float, rounds: int = 5) -> float:
    """C is timed beside it, on its own workload, and scaled to `cell_steps`."""
    c = c_loop("ecoepi", ECOEPI.beta0, season(0.7, np.arange(STEPS)))
    best = race({"fastepi": run, "C": c}, rtol=None, rounds=rounds)
    return best["fastepi"] / (best["C"] * cell_steps / ECOEPI.cells / STEPS)


def _check(model: Any, h: Any, t_end: float, period: float) -> None:
    """The first and the last h against the plain numba loop, on a sample of cells."""
    result = final_I(model, START, t_end, h=h).reshape(-1, len(h))[::97]
    for k in (0, -1):
        step = float(h[k])
        wave = season(0.7, step * np.arange(int(t_end / step + 1e-9)), period)
        expected = plain_numba(model.beta.mean.values[::97].copy(), wave, step)()
        np.testing.assert_allclose(result[:, k], expected, rtol=1e-7, atol=1e-200)


def _rows() -> Iterator[tuple[str, float]]:
    starts = {**START, "I": fe.axis("I0", np.linspace(0.01, 1, ECOEPI.cells))}
    run: Runner = partial(final_I, ecoepi(2.2), starts)
    yield "starting states only", _against_c(run, ECOEPI.cells * STEPS)

    h, model = fe.axis("h", np.linspace(0.1, 5, 400)), ecoepi(_beta0(300))
    _check(model, h, STEPS, PERIOD)
    run = partial(final_I, model, START, h=h)
    yield "400 h by 300 β₀", _against_c(run, 300 * np.floor(STEPS / h.values).sum())

    model = ecoepi(_beta0(ECOEPI.cells))
    run = lambda: fe.threshold_map(model, START, t_end=STEPS).I_mean  # noqa: E731
    yield ("`threshold_map` over β₀, thresholds included", _against_c(run, ECOEPI.cells * STEPS))
    run = lambda: fe.threshold_map(ecoepi(2.2), starts, t_end=STEPS).I_mean  # noqa: E731
    yield "`threshold_map` over starts", _against_c(run, ECOEPI.cells * STEPS)

    plain = plain_numba(np.array([2.2]), season(0.7, np.arange(10**7)))
    best = race({"fastepi": partial(final_I, ecoepi(2.2), START, 10**7), "numba": plain})
    yield ("one cell, 10⁷ steps ÷ plain numba, its season given", best["fastepi"] / best["numba"])

    h, model = fe.axis("h", np.linspace(0.1, 5, 1000)), ecoepi(_beta0(1000), 10)
    run = lambda: fe.thresholds(model, h=h).growth_rate  # noqa: E731
    yield "`thresholds`, 1000 β₀ by 1000 h ÷ 10,000 steps", _against_c(run, 1e10, rounds=2)

    h, model = fe.axis("h", np.linspace(0.1, 5, 50)), ecoepi(_beta0(296), 10)
    three = {**START, "I": fe.axis("I0", [0.001, 0.1, 0.6])}
    run = lambda: fe.threshold_map(model, three, h=h, t_end=2000).outcome  # noqa: E731
    yield "the README's map ÷ 30,000 steps", _against_c(run, 296 * 50 * 3 * 30_000)

    h, model = fe.axis("h", [0.25, 0.5, 1, 2]), ecoepi(_beta0(8192), 10)
    _check(model, h, 50_000, 10)
    steps = 8192 * float((50_000 / h).sum())
    yield (
        "8192 β₀ by 4 h, period 10, to 50,000",
        _against_c(partial(final_I, model, START, 50_000, h=h), steps),
    )
    run = lambda: fe.threshold_map(model, START, h=h, t_end=50_000).outcome  # noqa: E731
    yield "the same as a `threshold_map`", _against_c(run, steps)

    def process(code: str) -> Runner:
        return lambda: subprocess.run([sys.executable, "-c", code], check=True).returncode

    best = race(
        {"map": process(_SMALL_MAP), "imports": process("import numba, xarray, dask.array")},
        rounds=5,
    )
    yield "a second process's small map ÷ its imports", best["map"] / best["imports"]


def shapes() -> None:
    table(["time ÷ C's, unless stated", "measured"], _rows())
