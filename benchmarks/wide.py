"""The sweeps that users write beyond the five workloads, each beside its own baseline."""

import os
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from peers import c_function
from timing import Runner, race, table
from workloads import ECOEPI, PERIOD, STEPS, ecoepi, final_I, season

import fastepi as fe

START = ECOEPI.start
_AGED = {"S": "age", "I": "age", "C": ("age", "contact")}


def _ratio(product: Runner, baseline: Runner, rtol: float | None = 1e-7) -> float:
    best = race({"fastepi": product, "baseline": baseline}, rtol, rounds=5)
    return best["fastepi"] / best["baseline"]


def _beta0(cells: int, highest: float = 3) -> xr.DataArray:
    return fe.axis("beta0", np.linspace(0.1, highest, cells))


def _clocks() -> float:
    draws = np.random.default_rng(0).uniform([0.1, 0.9, 5], [3, 1.1, 20], (2**15, 3)).T.copy()
    beta0, h, period = (xr.DataArray(x, dims="draw") for x in draws)
    out = np.empty(len(h))
    c = c_function("clocks", beta0.values, len(h), h.values, period.values, STEPS // h.values, out)
    return _ratio(partial(final_I, ecoepi(beta0, period), START, h=h), lambda: (c(), out)[1])


@fe.model(states=("S", "I"), dims=_AGED)
def _aged_map(S: np.ndarray, I: np.ndarray, beta: float, C: np.ndarray) -> tuple[np.ndarray, ...]:
    force = beta * (C @ I)
    S = (S + 0.02) / (1.02 + force)
    return S, (I + force * S) / 1.22


def _groups() -> float:
    C = np.random.default_rng(0).uniform(0, 1 / 8, (16, 16))
    beta0 = _beta0(2**14, highest=1)
    model = _aged_map(beta=fe.Seasonal(beta0, 0.2, PERIOD), C=C)
    out = np.empty(len(beta0))
    c = c_function("groups", beta0.values, len(out), season(0.2, np.arange(STEPS)), STEPS, out, C)
    return _ratio(lambda: final_I(model, dict(S=0.9, I=0.01))[::16], lambda: (c(), out)[1])


def _saved() -> float:
    model = ecoepi(_beta0(2**13))

    def last_step_and_filling() -> np.ndarray:
        _ = [np.full((2**13, STEPS + 1), 1.0) for _ in START]
        return final_I(model, START)

    return _ratio(lambda: fe.simulate(model, START, t_end=STEPS).I[:, -1], last_step_and_filling)


def _written() -> float:
    run = partial(fe.simulate, ecoepi(_beta0(2**13)), START, t_end=STEPS)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "result.nc")

        def streamed() -> None:
            run(out=path).close()
            path.unlink()

        def in_memory_first() -> None:
            run().to_netcdf(path)
            with path.open() as file:
                os.fsync(file.fileno())
            path.unlink()

        return _ratio(streamed, in_memory_first, rtol=None)


def _rows() -> Iterator[tuple[str, float]]:
    yield "`clocks`: each cell has its own h and period ÷ C", _clocks()
    yield "`groups`: 16 age groups and a contact matrix ÷ C", _groups()
    yield "`saved`: every step ÷ the last alone, plus filling the arrays", _saved()
    yield "`written`: `out=` ÷ in memory, then `to_netcdf` and fsync", _written()


def wide() -> None:
    table(["time ÷ its baseline's", "measured"], _rows())
