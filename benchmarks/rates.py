"""What a growth rate costs where its orbit has to be searched for, or integrated."""

import dataclasses
import time
from collections.abc import Iterator
from functools import partial

import dengue
import numpy as np
from scipy.integrate import solve_ivp
from timing import race, table
from workloads import model

import fastepi as fe
from fastepi.systems.system import System

MU, SIGMA, GAMMA = 0.02, 45.6, 73  # measles, in years
CELLS = 1024
STRIDE = 128  # SciPy solves one cell in this many


@fe.ode(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")
def seir(S: float, E: float, I: float, beta: float) -> tuple[float, float, float]:
    infections = beta * S * I
    return MU - MU * S - infections, infections - (SIGMA + MU) * E, SIGMA * E - (GAMMA + MU) * I


def _floquet_exponent(beta0: float) -> float:
    def field(t: float, x: np.ndarray) -> np.ndarray:
        beta = beta0 * (1 + 0.2 * np.cos(2 * np.pi * t))
        jacobian = np.array([[-SIGMA - MU, beta], [SIGMA, -GAMMA - MU]])
        return (jacobian @ x.reshape(2, 2)).ravel()

    year = solve_ivp(field, (0, 1), np.eye(2).ravel(), "DOP853", rtol=1e-9, atol=1e-30)
    monodromy = year.y[:, -1].reshape(2, 2)
    return np.log(np.abs(np.linalg.eigvals(monodromy)).max())


def _against_scipy() -> float:
    beta0 = np.linspace(50, 1800, CELLS)
    measles = seir(beta=fe.Seasonal(fe.axis("beta0", beta0), 0.2, 1))
    runners = {
        "fastepi": lambda: fe.thresholds(measles).growth_rate[::STRIDE],
        "SciPy": lambda: [_floquet_exponent(b) for b in beta0[::STRIDE]],
    }
    best = race(runners, rounds=3)
    return best["fastepi"] / (best["SciPy"] * STRIDE)


def _seconds(system: System, h: float) -> float:
    run = partial(fe.thresholds, system, h=h)
    return race({"fastepi": lambda: run().growth_rate}, rounds=2)["fastepi"]


def _long_delay() -> float:
    recovery = fe.Response(lambda I, k: k, fe.Seasonal(2, 0.5, period=20_000))
    gamma_law = fe.Delay(lambda t: 1 - np.exp(-t) * (1 + t + t * t / 2), 12)
    system = fe.DelayedSIRS(
        Lambda=1, mu1=0.2, mu2=0.5, mu3=0.2, gamma=0.3, beta=1, delay=gamma_law, recovery=recovery
    )
    return _seconds(system, h=0)


def _dengue_map() -> System:
    return dengue.model(fe.axis("mean", dengue.MEANS), fe.axis("amplitude", dengue.AMPLITUDES))


def _climate() -> float:
    """Every cell has its own disease-free orbit. SciPy solves three of them."""
    grid, diagonal = _dengue_map(), list(zip(dengue.MEANS, dengue.AMPLITUDES, strict=True))[::4]
    runners = {
        "fastepi": lambda: np.diag(fe.thresholds(grid).growth_rate)[::4],
        "SciPy": lambda: [dengue.scipy_growth(*cell) for cell in diagonal],
    }
    best = race(runners, rtol=1e-4, rounds=2)
    return best["fastepi"] / dengue.MEANS.size**2 / (best["SciPy"] / len(diagonal))


def _cpu_seconds_of_R0() -> float:
    run = partial(fe.reproduction_number, _dengue_map(), h=1)
    run()
    started = time.process_time()
    run()
    return time.process_time() - started


def _microseconds_a_cell(name: str, parameter: str) -> float:
    cells = 4 * CELLS
    swept = {parameter: fe.axis("value", np.linspace(0.1, 2, cells))}
    system = dataclasses.replace(model(name), **{"beta": 0.9} | swept)
    return 1e6 * _seconds(system, h=1) / cells


def _rows() -> Iterator[tuple[str, float | str]]:
    yield "`floquet`: a seasonal SEIR at h = 0 ÷ SciPy, a cell", f"{_against_scipy():.4f}"
    yield "`climate`: seasonal dengue at h = 0, an orbit for each cell ÷ SciPy", f"{_climate():.4f}"
    yield "its 12 × 12 map of R0 at h = 1: CPU seconds", _cpu_seconds_of_R0()
    yield "one cell with a delay and a period of 20,000, at h = 0: seconds", _long_delay()
    yield "SIRVS over β, with one orbit for all: µs a cell", _microseconds_a_cell("sirvs", "beta")
    yield "SIRVS over Λ, which moves the orbit: µs a cell", _microseconds_a_cell("sirvs", "Lambda")
    yield "EcoEpi over Λ, with two searches: µs a cell", _microseconds_a_cell("ecoepi", "Lambda")


def rates() -> None:
    table(["growth rates", "measured"], _rows())
