"""What it costs to find the attractors of many starts, and then to sort them into basins."""

import sys
import time
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from timing import race, table

import fastepi as fe

sys.path.append(str(Path(__file__).parents[1] / "sweeps"))
import term_time

BETA = 800
YEARS = 300


def _attractor_against_simulate() -> float:
    model = term_time.seir(beta=BETA, terms=term_time.school_terms())
    I0 = fe.axis("I0", np.geomspace(1e-7, 1e-3, 2048))
    start: dict[str, ArrayLike] = {"S": 73 / BETA, "E": I0, "I": I0}
    h = term_time.DAY
    t_end = 128  # just long enough for the samples, and too short for a cycle to repeat exactly
    runners = {
        "attractor": lambda: fe.attractor(model, start, h=h, t_end=t_end).period,
        "simulate": lambda: fe.simulate(model, start, h=h, t_end=t_end, save_at=[t_end]).I,
    }
    best = race(runners, rtol=None, rounds=3)
    return best["attractor"] / best["simulate"]


def _sort(runs: xr.Dataset) -> xr.DataArray:
    return fe.basins(runs, term_time.STARTS).attractors


def _seconds(runs: xr.Dataset) -> float:
    return race({"basins": partial(_sort, runs)}, rounds=2)["basins"]


def _peak_bytes(runs: xr.Dataset) -> int:
    tracemalloc.start()
    _sort(runs)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak


def _rows(side: int) -> Iterator[tuple[str, float | str]]:
    yield "`attractor` ÷ `simulate`", _attractor_against_simulate()

    started = time.perf_counter()
    runs = term_time.runs(BETA, side, YEARS)
    finding = time.perf_counter() - started
    yield f"`basins` ÷ `attractor`, {side} × {side} starts", f"{_seconds(runs) / finding:.3f}"

    # Ten copies of the same runs save minutes, and fewer samples save 3 GB.
    runs = runs.isel(sample=slice(-16, None))
    few, many = (runs.isel(I0=np.tile(np.arange(side), copies)) for copies in (1, 10))
    yield "`basins`, ten times the starts: time", _seconds(many) / _seconds(few)
    yield "the same: memory", _peak_bytes(many) / _peak_bytes(few)


def basins(side: int = 512) -> None:
    table(["term-time SEIR", "measured"], _rows(side))
