"""Sweeps of differential equations, against the fastest solvers that Python has.

Every runner must be within 1e-7 of SciPy at its tightest, and each peer takes the loosest tolerance
that is. heyoka is in the extra `bench`. numbalsoda is on conda-forge, and is left out without it.
"""

import importlib.util
import time
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from timing import table

import fastepi as fe

ACCURACY, CHECKED, TOLERANCES = 1e-7, 8, 10.0 ** -np.arange(7, 16)
Runner = Callable[[], np.ndarray]  # gives (cell, time, state)


class Work(NamedTuple):
    """A sweep over b, which is multiplied by the `forcing`: a season, or a value for each piece."""

    field: Callable[..., Any]  # of the states as a list, and b
    start: list[float]
    times: np.ndarray
    ends: tuple[float, float]  # of b
    cells: int
    period: float = np.inf
    pieces: tuple[np.ndarray, np.ndarray] = np.zeros(1), np.ones(1)  # their first times and values
    is_stiff: bool = False
    model: Callable[..., Any] | None = None  # as a user would write it, if not just the field


def outbreak(x: Any, b: Any) -> Any:
    new = b * x[0] * x[2] / 1e6
    return -new, new - x[1] / 3, x[1] / 3 - x[2] / 5, x[2] / 5


def seasons(x: Any, b: Any) -> Any:
    new = b * x[0] * x[1]
    return (1 - x[0] - x[1]) / 400 - new, new - x[1] / 7


def virus(x: Any, b: Any) -> Any:
    """A latent reservoir, and a virus that is cleared in an hour (Rong and Perelson 2009)."""
    new = b * x[3] * x[0]
    cells = 1e4 - 0.01 * x[0] - new, 1e-3 * new - 2e-3 * x[1], 0.999 * new + 1e-3 * x[1] - x[2]
    return (*cells, 2000 * x[2] - 23 * x[3])


def water(x: Any, b: Any) -> Any:
    """A slow disease whose pathogen lasts minutes outside its host."""
    new = b * x[0] * x[3]
    people = (1 - x[0]) / 70 - new, new - (0.5 + 1 / 70) * x[1], 0.5 * x[1] - x[2] / 70
    return (*people, 1e5 * (x[1] - x[3]))


CONTACTS = np.random.default_rng(0).uniform(0.5, 1.5, (16, 16)) / 16


def groups(x: Any, b: Any) -> Any:
    S, E, I = x[:16], x[16:32], x[32:]
    new = b * S * (CONTACTS @ I)
    return np.concatenate((-new, new - E / 3, E / 3 - I / 5))


def lockdown(x: Any, t: Any, b: Any) -> Any:
    return np.array(outbreak(x, b * (0.3 if 40 <= t < 100 else 1)))


WEEKLY, YEARLY, DAYS = np.arange(0, 365, 7.0), np.arange(0, 7301, 365.0), np.arange(365.0)
SEIR = Work(outbreak, [1e6, 0, 10, 0], WEEKLY, (0.25, 1.5), 2**13)
WORKLOADS = {
    "one epidemic": SEIR,
    "with a lockdown": SEIR._replace(
        pieces=(np.array([0, 40, 100]), np.array([1, 0.3, 1])), model=lockdown
    ),
    "with a value for each day": SEIR._replace(
        pieces=(DAYS, 1 + 0.2 * np.sin(DAYS**2)), cells=2**11
    ),
    "in 16 age groups": Work(groups, [1] * 16 + [0] * 16 + [1e-5] * 16, WEEKLY, (0.25, 1.5), 2**9),
    "20 years of seasons": Work(seasons, [0.5, 1e-3], YEARLY, (0.3, 0.8), 2**11, period=365),
    "a virus within a host": Work(
        virus, [1e6, 0, 0, 1e-3], np.arange(0, 3651, 73.0), (2e-8, 8e-8), 2**8
    ),
    "a stiff pathogen in water": Work(
        water, [1, 1e-4, 0, 0], np.arange(0, 101, 2.0), (1, 4), 2**8, is_stiff=True
    ),
}


def _parts(work: Work) -> list[tuple[float, np.ndarray]]:
    """Each piece's value, with its ends and the saved times between them."""
    edges = np.append(work.pieces[0][work.pieces[0] < work.times[-1]], work.times[-1])
    grids = (
        np.union1d([a, b], work.times[(a < work.times) & (work.times < b)])
        for a, b in pairwise(edges)
    )
    return list(zip(work.pieces[1], grids, strict=False))


def _in_pieces(work: Work, solve: Callable[[np.ndarray, float, np.ndarray], np.ndarray]) -> Any:
    """Return a function of a start that calls `solve(x, value, grid)` for each piece in turn."""
    parts = [(value, grid, np.isin(grid[1:], work.times)) for value, grid in _parts(work)]

    def run(x: np.ndarray) -> np.ndarray:
        found = [x[None]]
        for value, grid, is_saved in parts:
            states = solve(x, value, grid)
            x = states[-1]
            found.append(states[1:][is_saved])
        return np.concatenate(found)

    return run


def fastepi(work: Work, b: np.ndarray, device: str = "cpu") -> Runner:
    field, scale = work.field, fe.axis("b", b)
    forcing: Any = fe.Seasonal(scale, 0.1, work.period) if work.period < np.inf else scale
    if len(work.pieces[0]) > 1 and not work.model:
        forcing = fe.Series(*work.pieces, interp="previous", scale=scale)
    written = work.model or (lambda x, b: np.array(field(x, b)))
    model = fe.ode(states="x", dims={"x": "state"})(written)(b=forcing)
    return lambda: fe.simulate(
        model, {"x": work.start}, t_end=work.times[-1], save_at=work.times, device=device
    ).x.values.swapaxes(1, 2)


def scipy(work: Work, b: np.ndarray, tolerance: float) -> Runner:
    def one(b: float) -> np.ndarray:
        def solve(x: np.ndarray, value: float, grid: np.ndarray) -> np.ndarray:
            def rates(t: float, x: np.ndarray) -> Any:
                return work.field(
                    x,
                    b
                    * value
                    * (1 + 0.1 * np.cos(2 * np.pi * t / work.period) * (work.period < np.inf)),
                )

            method = "LSODA" if work.field in (virus, water) else "DOP853"
            return solve_ivp(
                rates, grid[[0, -1]], x, method, grid, rtol=max(tolerance, 3e-14), atol=1e-25
            ).y.T

        return _in_pieces(work, solve)(np.array(work.start, float))

    return lambda: np.array([one(x) for x in b])


def heyoka(work: Work, b: np.ndarray, tolerance: float) -> Runner:
    """Taylor's method in vector lanes, eight cells at once."""
    import heyoka as hy

    x = np.array(hy.make_vars(*(f"x{k}" for k in range(len(work.start)))))
    season = 1 + 0.1 * hy.cos(2 * np.pi / work.period * hy.time) if work.period < np.inf else 1.0
    start = np.repeat(np.array(work.start, float)[:, None], 8, axis=1)
    system = list(zip(x, work.field(x, hy.par[0] * season), strict=True))
    solver = hy.taylor_adaptive_batch(
        system, start, tol=tolerance, fast_math=True, compact_mode=len(x) > 8
    )
    own = np.empty(8)

    def solve(x: np.ndarray, value: float, grid: np.ndarray) -> np.ndarray:
        solver.pars[:] = own * value
        return solver.propagate_grid(np.repeat(grid[:, None], 8, axis=1))[-1]

    through = _in_pieces(work, solve)

    def eight(b: np.ndarray) -> np.ndarray:
        solver.set_time(0.0)
        solver.state[:], own[:] = start, b
        return through(start).transpose(2, 0, 1)

    return lambda: np.concatenate([eight(part) for part in b.reshape(-1, 8)])


def numbalsoda(work: Work, b: np.ndarray, tolerance: float) -> Runner:
    """LSODA or DOP853 in compiled code, on a compiled field."""
    import numba
    import numbalsoda as nl

    field, n, wave = numba.njit(work.field), len(work.start), 2 * np.pi / work.period

    @numba.cfunc(nl.lsoda_sig)
    def rates(t: float, x: Any, dx: Any, p: Any) -> None:
        values = field(numba.carray(x, n), p[0] * (1 + 0.1 * np.cos(wave * t)) if wave else p[0])
        for k in range(n):
            dx[k] = values[k]

    method, own = nl.lsoda if work.field in (virus, water) else nl.dop853, np.empty(1)
    through = _in_pieces(
        work,
        lambda x, value, grid: method(rates.address, x, grid, own * value, tolerance, 1e-25, 10**6)[
            0
        ],
    )

    def one(b: float) -> np.ndarray:
        own[0] = b
        return through(np.array(work.start, float))

    return lambda: np.array([one(x) for x in b])


def error(found: np.ndarray, truth: np.ndarray) -> float:
    """Relative, but for values below a millionth of their state's greatest."""
    size = np.abs(truth)
    return np.nan_to_num(
        np.abs(found - truth) / (size + 1e-6 * size.max(axis=1, keepdims=True)), nan=np.inf
    ).max()


def _microseconds(run: Runner, cells: int) -> float:
    best, spent = np.inf, time.process_time()
    for _ in range(8):
        started = time.process_time()
        run()
        best = min(best, time.process_time() - started)
        if time.process_time() - spent > 4:
            break
    return 1e6 * best / cells


def _row(name: str, work: Work) -> list[str]:
    b, few = (np.linspace(*work.ends, n) for n in (work.cells, CHECKED))
    truth = scipy(work, few, 1e-13)()
    assert error(fastepi(work, few)(), truth) <= ACCURACY
    times = [_microseconds(fastepi(work, b), len(b))]
    for peer in heyoka, numbalsoda, scipy:
        # An explicit method would take millions of steps where the equations are stiff.
        is_there = importlib.util.find_spec(peer.__name__) and not (
            peer is heyoka and work.is_stiff
        )
        close = (
            x for x in TOLERANCES if is_there and error(peer(work, few, x)(), truth) <= ACCURACY
        )
        cells = few if peer is scipy else b[:: len(b) // 256]
        tolerance = next(close, None)
        times.append(
            _microseconds(peer(work, cells, tolerance), len(cells)) if tolerance else np.inf
        )
    shown = (f"{x:,.0f}" if x < np.inf else "" for x in times)
    return [name, *shown, f"{times[0] / min(times[1:]):.2f}"]


def solving() -> None:
    header = ["CPU µs a cell", "fastepi", "heyoka", "numbalsoda", "SciPy", "÷ the best peer"]
    table(header, (_row(name, work) for name, work in WORKLOADS.items()))
