"""The same workloads in C, in JAX and as plain numba loops. Each runner gives the final I."""

import ctypes
import functools
import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numba
import numpy as np
from timing import Runner

jax.config.update("jax_enable_x64", True)

_C_LANES = 128  # limit.c takes whole blocks of so many cells


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        sources = [str(Path(__file__).with_name(name)) for name in ("limit.c", "chance.c")]
        flags = f"-O3 -march={os.environ.get('MARCH', 'native')} -ffast-math -fPIC -fopenmp"
        subprocess.run(["gcc", *flags.split(), "-c", *sources], cwd=folder, check=True)
        # Linked apart: -ffast-math at link time would flush subnormals for the whole process.
        subprocess.run(
            ["gcc", "-shared", "-fopenmp", "limit.o", "chance.o", "-o", "c.so", "-lmvec", "-lm"],
            cwd=folder,
            check=True,
        )
        return ctypes.CDLL(f"{folder}/c.so")


def c_function(name: str, *args: np.ndarray | int) -> Callable[[], None]:
    """A function of limit.c or chance.c, with its arguments."""
    raw = [x.ctypes if isinstance(x, np.ndarray) else ctypes.c_long(x) for x in args]
    return functools.partial(getattr(_library(), name), *raw)


def c_loop(
    name: str, beta0: np.ndarray, season: np.ndarray, weights: np.ndarray | None = None
) -> Runner:
    padded = np.resize(beta0, -(-len(beta0) // _C_LANES) * _C_LANES)
    out = np.empty_like(padded)
    args = (padded, padded.size, season, season.size, out)
    if weights is None:
        function = c_function(name, *args)
    else:
        function = c_function("delayed_sirs", *args, weights, weights.size)

    def run() -> np.ndarray:
        function()
        return out[: len(beta0)]

    return run


def ecoepi_step(x: Any, beta0: Any, w: Any, h: float = 1.0) -> Any:
    S, I, P = x
    b, eta = h * beta0 * w, h * 0.3 * w
    S = (h * 0.3 + S) / (1 + h * 0.1 + b * I + h * 0.4 * P)
    I = I * (1 + b * S) / (1 + h * 0.18 + eta * P)
    return S, I, P * (1 + h * 0.3 + h * 0.04 * S + 0.9 * eta * I) / (1 + h * 0.2 * P)


_step = numba.njit(ecoepi_step, error_model="numpy")


@numba.njit(parallel=True)
def _plain(beta0: np.ndarray, season: np.ndarray, h: float) -> np.ndarray:
    out = np.empty_like(beta0)
    for i in numba.prange(beta0.size):
        x = (0.8, 0.6, 0.1)
        for w in season:
            x = _step(x, beta0[i], w, h)
        out[i] = x[1]
    return out


def plain_numba(beta0: np.ndarray, season: np.ndarray, h: float = 1.0) -> Runner:
    """EcoEpi as a careful user would write it: a threaded loop over cells, its season given."""
    return lambda: _plain(beta0, season, h)


def _sirvs(x: Any, beta0: Any, w: Any) -> Any:
    S, I, R, V = x
    g, q = beta0 * w * I, 0.1 * w * I
    d = 1 / ((1.9 + g) * (1.35 + q) - 0.03)
    S, V = ((1.35 + q) * (S + 0.5) + 0.05 * V) * d, ((1.9 + g) * V + 0.6 * (S + 0.5)) * d
    I = (I + g * S + q * V) / 1.65
    return S, I, (R + 0.3 * I) / 1.3, V


def _plankton(x: Any, beta0: Any, w: Any) -> Any:
    S, I, Z = x
    N = S + I
    q, f = 1 / (1 + 0.5 * N), beta0 * w / N
    rates = 1 - N - q * Z - f * I, 0.6 * (1 - N) - q * Z + f * S - 0.1, q * N - 0.45
    return tuple(X * jnp.exp(rate) for X, rate in zip(x, rates, strict=True))


def _delayed(x: Any, beta0: Any, w: Any, p: Any) -> Any:
    S, I, R, ring, n = x
    g, K = beta0 * w * (jnp.roll(p, -n) @ ring), 1 + 20 / (I + 10)
    B = 1.5 + K
    S = (B * 1.5 * (1 + S) + 0.3 * (B * R + K * I)) / ((1.2 + g) * B * 1.5 - 0.3 * K * g)
    I = (I + g * S) / B
    ring = ring.at[(-n - 1) % p.size].set(2 * I / (1 + 0.3 * I + I * I))
    return S, I, (R + K * I) / 1.5, ring, n + 1


JAX_STEPS = {"ecoepi": ecoepi_step, "sirvs": _sirvs, "plankton": _plankton}


def jax_scan(
    step: Any, start: Any, beta0: np.ndarray, season: np.ndarray, weights: Any = None
) -> Runner:
    """`step(x, beta0, w)` for each row w of `season`; with `weights`, the delayed system's."""

    @jax.jit
    def run(beta0: Any, season: Any) -> Any:
        x, own = tuple(jnp.full(beta0.size, float(value)) for value in start.values()), step
        if weights is not None:
            x += jnp.full((weights.size, beta0.size), 2 / 2.3), jnp.array(0)
            own = functools.partial(_delayed, p=weights)
        return jax.lax.scan(lambda x, w: (own(x, beta0, w), None), x, season)[0]

    return lambda: np.asarray(jax.block_until_ready(run(beta0, season))[1])
