"""Whole calls on a GPU, transfers included, against CUDA by hand, JAX and diffrax.

`python benchmarks/gpu.py [cells]` needs the extra `cuda`, JAX for CUDA, and diffrax.
"""

import os
import sys
from functools import partial
from pathlib import Path
from typing import Any

os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or JAX would take most of the memory

import cupy
import diffrax
import jax
import numpy as np
import solving
from peers import JAX_STEPS, jax_scan
from timing import Runner, race, table
from workloads import STEPS, WORKLOADS, final_I, model, season


def by_hand(name: str, beta0: np.ndarray, wave: np.ndarray, weights: np.ndarray | None) -> Runner:
    kernel = cupy.RawKernel(Path(__file__).with_name("threads.cu").read_text(), name)

    def run() -> np.ndarray:
        out, p = cupy.empty(len(beta0)), cupy.asarray([0.0] if weights is None else weights)
        arguments = cupy.asarray(beta0), len(beta0), cupy.asarray(wave), len(wave), p, out
        kernel((-(-len(beta0) // 128),), (128,), arguments)
        return out.get()

    return run


def stepped(name: str, cells: int) -> list[Any]:
    work = WORKLOADS[name]._replace(cells=cells)
    wave = season(work.amplitude, np.arange(STEPS))
    runners: dict[str, Runner] = {
        "fastepi": partial(final_I, model(name, cells), work.start, device="cuda"),
        "CUDA": by_hand(name, work.beta0, wave, work.weights),
        "JAX": jax_scan(JAX_STEPS.get(name), work.start, work.beta0, wave, work.weights),
    }
    ours, cuda, of_jax = (1e3 * seconds for seconds in race(runners).values())
    return [name, ours, cuda, of_jax, ours / cuda, ours / of_jax]


def by_diffrax(work: solving.Work, b: np.ndarray, tolerance: float) -> Runner:
    def rates(t: Any, x: Any, b: Any) -> Any:
        wave = 0.1 * jax.numpy.cos(2 * np.pi * t / work.period) if work.period < np.inf else 0
        return jax.numpy.stack(work.field(x, b * (1 + wave)))

    def one(b: Any) -> Any:
        return diffrax.diffeqsolve(
            diffrax.ODETerm(rates),
            diffrax.Dopri8(),
            *(0, work.times[-1], 1e-4, np.array(work.start, float), b),
            saveat=diffrax.SaveAt(ts=work.times),
            stepsize_controller=diffrax.PIDController(tolerance, 1e-18),
            max_steps=10**4,
        ).ys

    solve = jax.jit(jax.vmap(one))
    return lambda: np.asarray(solve(b))


def solved(name: str, cells: int) -> list[Any]:
    work = solving.WORKLOADS[name]
    b, few = (np.linspace(*work.ends, n) for n in (cells, solving.CHECKED))
    truth = solving.scipy(work, few, 1e-13)()

    def is_close(run: Runner) -> bool:
        return solving.error(run(), truth) <= solving.ACCURACY

    assert is_close(solving.fastepi(work, few, device="cuda"))
    tolerance = next(x for x in solving.TOLERANCES if is_close(by_diffrax(work, few, x)))
    runners = {
        "fastepi": solving.fastepi(work, b, device="cuda"),
        "diffrax": by_diffrax(work, b, tolerance),
    }
    ours, peer = (1e3 * seconds for seconds in race(runners, rtol=None, rounds=3).values())
    return [name, ours, peer, ours / peer]


if __name__ == "__main__":
    cells = int(sys.argv[1]) if sys.argv[1:] else 2**20
    print(f"{cells:,} cells; JAX runs on {jax.devices()[0].device_kind}")
    header = ["ms", "fastepi", "CUDA", "JAX", "÷ CUDA", "÷ JAX"]
    table(header, (stepped(name, cells) for name in WORKLOADS))
    rows = (solved(name, cells) for name in ("one epidemic", "20 years of seasons"))
    table(["ms", "fastepi", "diffrax", "÷ diffrax"], rows)
