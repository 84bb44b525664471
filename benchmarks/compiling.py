"""How the time to the first result grows with a model's arrays. Each starts with an empty cache."""

import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import xarray as xr
from timing import table

import fastepi as fe

START = {"S": 0.9, "I": 0.01}
DIMS: dict[str, Any] = {"S": "town", "I": "town", "travel": ("town", "source")}
NAMES: dict[str, Any] = dict(states=("S", "I"), infected="I", transmission="beta")


def _travel(n: int) -> np.ndarray:
    return np.random.default_rng(0).random((n, n)) / n


def _ring(S: Any, I: Any, beta: Any) -> Any:
    infections = beta * S * (I + 0.1 * np.roll(I, 1))
    return 0.01 * (1 - S) - infections, infections - 0.2 * I


def _on_a_ring(n: int, **more: Any) -> Any:
    dims = {"S": "town", "I": "town", "beta": "town"}
    return fe.ode(**NAMES, dims=dims, coords={"town": range(n)}, **more)(_ring)


def _simulated(model: Any) -> Any:
    return fe.simulate(model, START, h=0.5, t_end=10)


def matrix(n: int) -> Any:
    """an SIR with a matrix of travel"""

    @fe.ode(**NAMES, dims=DIMS)
    def sir(S: Any, I: Any, beta: Any, travel: Any) -> Any:
        infections = beta * S * (travel @ I)
        return 0.01 * (1 - S) - infections, infections - 0.2 * I

    return _simulated(sir(beta=0.5, travel=_travel(n)))


def delays(n: int) -> Any:
    """a lag for each town"""

    @fe.ode(**NAMES, dims=DIMS, delays={"ripe": lambda S, I, beta, travel: beta * S * (travel @ I)})
    def seir(S: Any, I: Any, ripe: Any, beta: Any, travel: Any) -> Any:
        return 0.01 * (1 - S) - beta * S * (travel @ I), ripe - 0.2 * I

    return _simulated(seir(beta=0.5, travel=_travel(n), ripe=fe.Lag(np.linspace(2, 5, n))))


def seasons(n: int) -> Any:
    """a season for each town, on a ring"""
    mean = fe.axis("scale", [1, 2]) ** xr.DataArray(np.linspace(0, 1, n), dims="town")
    return _simulated(_on_a_ring(n)(beta=fe.Seasonal(mean, 0.2, 365, np.linspace(0, 1, n))))


def pulses(n: int) -> Any:
    """eight pulses, on a ring"""
    jumps = {f"round{k}": lambda S, I: (0.9 * S, I) for k in range(8)}
    times = dict.fromkeys(jumps, fe.Every(0.15))
    return _simulated(_on_a_ring(n, pulses=jumps)(beta=0.5, **times))


def loop(n: int) -> Any:
    """a Python loop over the towns, with an `if`"""

    @fe.ode(**NAMES, dims={"S": "town", "I": "town"}, coords={"town": range(n)})
    def sir(S: Any, I: Any, beta: Any) -> Any:
        infections = np.zeros(len(S))
        for k in range(len(S)):
            infections[k] = S[k] * (1 - np.exp(-beta * (I[k] + 0.1 * I[k - 1])))
            if I[k] > 0.1:
                infections[k] *= 0.5
        return 0.01 * (1 - S) - infections, infections - 0.2 * I

    return _simulated(sir(beta=0.5))


def nested(n: int) -> Any:
    """two nested Python loops over the towns"""

    @fe.ode(**NAMES, dims=DIMS)
    def sir(S: Any, I: Any, beta: Any, travel: Any) -> Any:
        force = np.zeros(len(S))
        for k, j in np.ndindex(travel.shape):
            force[k] += travel[k, j] * I[j]
        return 0.01 * (1 - S) - beta * force * S, beta * force * S - 0.2 * I

    return _simulated(sir(beta=0.5, travel=_travel(n)))


def implicit(n: int) -> Any:
    """an implicit step with `np.linalg.solve`"""

    @fe.model(**NAMES, dims=DIMS)
    def sir(S: Any, I: Any, beta: Any, travel: Any) -> Any:
        return S, np.linalg.solve(1.2 * np.eye(len(S)) - beta * S[:, None] * travel, I)

    return fe.simulate(sir(beta=0.5, travel=_travel(n)), START, t_end=2)


def named(n: int) -> Any:
    """a name for each town's S and I, on a ring"""
    names = [f"{state}{k}" for k in range(n) for state in "SI"]
    new = [f"beta * S{k} * (I{k} + 0.1 * I{(k - 1) % n})" for k in range(n)]
    rates = (f"0.01 * (1 - S{k}) - {x}, {x} - 0.2 * I{k}" for k, x in enumerate(new))
    sir = eval(f"lambda {', '.join(names)}, beta: ({', '.join(rates)})")
    model = fe.ode(states=names)(sir)(beta=0.5)
    return fe.simulate(model, dict.fromkeys(names, 0.1), h=0.5, t_end=10)


def R0(n: int) -> Any:
    """R0, on a ring"""
    return fe.reproduction_number(_on_a_ring(n)(beta=np.linspace(0.4, 0.5, n)))


CASES = {  # each with the most towns
    **{matrix: 256, delays: 256, seasons: 512, pulses: 512, loop: 512},
    **{nested: 128, implicit: 256, named: 512, R0: 256},
}


def _started(case: Callable, n: int, cache: str) -> "subprocess.Popen[str]":
    """Once it has imported fastepi."""
    command = [sys.executable, __file__, case.__name__, str(n)]
    environment = os.environ | {"FASTEPI_CACHE_DIR": cache}
    process = subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True)
    assert process.stdout is not None
    process.stdout.readline()
    return process


def _seconds(case: Callable, n: int) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return float(_started(case, n, cache).communicate()[0])


def _longest_wait(case: Callable, n: int, seconds: float) -> float:
    """For Ctrl-C, pressed at several moments."""
    waits = []
    for share in 0.2, 0.4, 0.6, 0.8:
        with tempfile.TemporaryDirectory() as cache:
            process = _started(case, n, cache)
            time.sleep(share * seconds)
            pressed = time.perf_counter()
            process.send_signal(signal.SIGINT)
            process.communicate()
            waits.append(time.perf_counter() - pressed)
    return max(waits)


def _rows() -> Iterator[list[Any]]:
    for case, most in CASES.items():
        seconds = [_seconds(case, most // share) for share in (64, 16, 4, 1)]
        growth = max(np.divide(seconds[1:], seconds[:-1]))
        yield [case.__doc__, most, *seconds, float(growth), _longest_wait(case, most, seconds[-1])]


def compiling() -> None:
    sizes = ["n", "seconds at n/64", "n/16", "n/4", "n"]
    table(["model", *sizes, "largest ratio", "Ctrl-C, seconds"], _rows())


if __name__ == "__main__":
    print(flush=True)
    started = time.perf_counter()
    try:
        globals()[sys.argv[1]](int(sys.argv[2]))
    except KeyboardInterrupt:
        sys.exit(1)
    print(time.perf_counter() - started)
