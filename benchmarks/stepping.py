"""Stepping speed: the five workloads against C, JAX and plain numba, and time against cells."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from peers import JAX_STEPS, c_loop, ecoepi_step, jax_scan, plain_numba
from timing import Runner, race, table
from workloads import ECOEPI, STEPS, WORKLOADS, ecoepi, final_I, model, own_ecoepi, season

import fastepi as fe


def _rows() -> Iterator[list[Any]]:
    for name, work in WORKLOADS.items():
        wave = season(work.amplitude, np.arange(STEPS))
        runners: dict[str, Runner] = {
            "fastepi": partial(final_I, model(name), work.start),
            "C": c_loop(name, work.beta0, wave, work.weights),
            "JAX": jax_scan(JAX_STEPS.get(name), work.start, work.beta0, wave, work.weights),
        }
        ns = {k: t / work.cells / STEPS * 1e9 for k, t in race(runners, rounds=11).items()}
        yield [name, *ns.values(), ns["fastepi"] / ns["C"], ns["fastepi"] / ns["JAX"]]


def workloads() -> None:
    table(["ns a cell-step", "fastepi", "C", "JAX", "÷ C", "÷ JAX"], _rows())
    beta0 = fe.axis("beta0", ECOEPI.beta0)
    built_in = partial(final_I, ecoepi(beta0), ECOEPI.start)
    own = partial(final_I, ecoepi(beta0, system=own_ecoepi), ECOEPI.start)
    plain = plain_numba(ECOEPI.beta0, season(0.7, np.arange(STEPS)))
    first, second = (
        race({"built in": built_in, "own": own}),
        race({"built in": built_in, "plain": plain}, rounds=2),
    )
    print(
        f"\nEcoEpi as an @fe.model takes {first['own'] / first['built in']:.2f}× the built-in time."
    )
    print(f"The plain numba loop takes {second['plain'] / second['built in']:.1f}× as long.")


def scaling() -> None:
    """Writes output/scaling.png."""
    wave, sizes, times = season(0.7, np.arange(STEPS)), [10**k for k in range(8)], []
    for cells in sizes:
        beta0 = np.linspace(2.2, 3, cells)
        runners: dict[str, Runner] = {
            "fastepi": partial(final_I, ecoepi(fe.axis("beta0", beta0)), ECOEPI.start),
            "C": c_loop("ecoepi", beta0, wave),
        }
        if cells <= 10**6:
            runners["JAX"] = jax_scan(ecoepi_step, ECOEPI.start, beta0, wave)
        if cells <= 10**5:
            runners["plain numba"] = plain_numba(beta0, wave)
        times.append(race(runners, rounds=5 if cells < 10**6 else 1))
    rows = (
        [f"{n:,}", *(f"{1e3 * row[k]:,.1f}" if k in row else "" for k in times[0])]
        for n, row in zip(sizes, times, strict=True)
    )
    table(["ms, for cells", *times[0]], rows)
    figure, ax = plt.subplots(figsize=(6.4, 4), layout="constrained")
    for name, look in zip(times[0], ("o-", "s--", "^-.", "d:"), strict=True):
        own = [row[name] for row in times if name in row]
        ax.loglog(sizes[: len(own)], own, look, label=name)
    ax.set(xlabel="cells", ylabel="seconds", title=f"EcoEpi, {STEPS} steps")
    ax.legend(frameon=False)
    Path("output").mkdir(exist_ok=True)
    figure.savefig("output/scaling.png", dpi=100)
