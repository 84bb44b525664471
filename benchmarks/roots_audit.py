"""`fe.equilibria` against closed forms, for random models in random units.

Each family gives a model over the dimension `draw`, and for each draw its true equilibria. Their
stability comes from the family's plain function, by complex steps. It takes a seed.
"""

import itertools
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial import Polynomial as P
from timing import table

import fastepi as fe

DRAWS = 1000
_SAME = 1e-6  # relative


class Family(NamedTuple):
    """In natural units. `roots` takes the parameters of one draw."""

    rule: Callable[..., Any]  # of the states and a list of parameters
    states: int
    parameters: np.ndarray  # (parameter, draw)
    roots: Callable[..., list]
    infected: tuple[int, ...] = ()
    is_map: bool = False
    period: int = 1


def _real(polynomial: P) -> np.ndarray:
    roots = polynomial.roots()
    roots = roots[np.abs(roots.imag) < 1e-9 * np.abs(roots)].real
    for _ in range(3):
        roots = roots - polynomial(roots) / polynomial.deriv()(roots)
    return roots


def _spread(rng: np.random.Generator, draws: int, *ranges: tuple[float, float]) -> np.ndarray:
    return np.array([np.exp(rng.uniform(np.log(a), np.log(b), draws)) for a, b in ranges])


X = P([0, 1])


def septic(rng: np.random.Generator, draws: int) -> Family:
    """a polynomial of degree 7"""

    def rule(x: Any, p: Any) -> Any:
        y = p[7]
        for k in range(7):
            y = y * x[0] + p[6 - k]
        return (y,)

    return Family(rule, 1, rng.normal(size=(8, draws)), lambda p: [[x] for x in _real(P(p))])


def five_roots(rng: np.random.Generator, draws: int) -> Family:
    """five real roots over four decades"""

    def rule(x: Any, p: Any) -> Any:
        return ((p[0] - x[0]) * (p[1] - x[0]) * (p[2] - x[0]) * (p[3] - x[0]) * (p[4] - x[0]),)

    roots = _spread(rng, draws, *[(0.01, 100)] * 5) * rng.choice([-1, 1, 1], (5, draws))
    return Family(rule, 1, roots, lambda p: [[x] for x in p])


def conics(rng: np.random.Generator, draws: int) -> Family:
    """two quadratics in two states"""

    def rule(x: Any, p: Any) -> Any:
        u, v = x
        first = p[0] + p[1] * u + p[2] * u * u + (p[3] + p[4] * u) * v + p[5] * v * v
        return first, p[6] + p[7] * u + p[8] * u * u + (p[9] + p[10] * u) * v + p[11] * v * v

    def roots(p: np.ndarray) -> list:
        (c, b, a), (f, e, d) = ((P(q[:3]), P(q[3:5]), q[5]) for q in (p[:6], p[6:]))
        top, bottom = a * f - d * c, d * b - a * e
        resultant = top**2 + bottom * (b * f - c * e)
        return [[u, top(u) / bottom(u)] for u in _real(resultant)]

    return Family(rule, 2, rng.normal(size=(12, draws)), roots)


def rational(rng: np.random.Generator, draws: int) -> Family:
    """a cubic over a quadratic, with poles"""

    def rule(x: Any, p: Any) -> Any:
        u = x[0]
        return ((p[0] + u * (p[1] + u * (p[2] + u * p[3]))) / (p[4] + u * (p[5] + u * p[6])),)

    return Family(rule, 1, rng.normal(size=(7, draws)), lambda p: [[x] for x in _real(P(p[:4]))])


def budworm(rng: np.random.Generator, draws: int) -> Family:
    """logistic growth under sigmoid predation"""

    def rule(x: Any, p: Any) -> Any:
        return (p[0] * x[0] * (1 - x[0] / p[1]) - x[0] ** 2 / (1 + x[0] ** 2),)

    def roots(p: np.ndarray) -> list:
        return [[0], *([x] for x in _real(p[0] * (1 - X / p[1]) * (1 + X**2) - X))]

    return Family(rule, 1, _spread(rng, draws, (0.1, 0.8), (3, 300)), roots)


def logistic_cycles(rng: np.random.Generator, draws: int) -> Family:
    """cycles of period 4 of the logistic map"""

    def roots(p: np.ndarray) -> list:
        def later(x: np.ndarray, steps: int) -> np.ndarray:
            return later(p[0] * x * (1 - x), steps - 1) if steps else x

        x = np.linspace(1e-3, 1, 2**15)
        crossings = np.flatnonzero(np.diff(later(x, 4) > x))
        low, high = x[crossings], x[crossings + 1]
        for _ in range(40):
            middle = (low + high) / 2
            is_low = (later(middle, 4) > middle) == (later(low, 4) > low)
            low, high = np.where(is_low, middle, low), np.where(is_low, high, middle)
        is_least = np.min([later(low, k) for k in (1, 2, 3)], axis=0) > low + 1e-7
        return [[x] for x in low[is_least]]

    r = rng.uniform(3.4, 4, (1, draws))
    return Family(lambda x, p: (p[0] * x[0] * (1 - x[0]),), 1, r, roots, is_map=True, period=4)


def strains(rng: np.random.Generator, draws: int) -> Family:
    """four competing strains, any of which may be absent"""

    def rule(x: Any, p: Any) -> Any:
        a, b, c, d = x
        return (
            a * (1 - a - p[0] * b - p[1] * c - p[2] * d),
            b * (1 - p[3] * a - b - p[4] * c - p[5] * d),
            c * (1 - p[6] * a - p[7] * b - c - p[8] * d),
            d * (1 - p[9] * a - p[10] * b - p[11] * c - d),
        )

    def roots(p: np.ndarray) -> list:
        matrix, found = np.eye(4), []
        matrix[matrix == 0] = p
        for present in map(np.array, itertools.product([False, True], repeat=4)):
            found.append(np.zeros(4))
            found[-1][present] = np.linalg.solve(matrix[present][:, present], [1] * present.sum())
        return found

    return Family(rule, 4, _spread(rng, draws, *[(0.2, 2.5)] * 12), roots, (0, 1, 2, 3))


def seirs(rng: np.random.Generator, draws: int) -> Family:
    """SEIRS with births"""

    def rule(x: Any, p: Any) -> Any:
        S, E, I, R = x
        R0, sigma, omega, mu = p[0], p[1], p[2], p[3]
        new = R0 * (sigma + mu) * (1 + mu) / sigma * S * I
        return (
            mu - mu * S - new + omega * R,
            new - (sigma + mu) * E,
            sigma * E - (1 + mu) * I,
            I - (omega + mu) * R,
        )

    def roots(p: np.ndarray) -> list:
        R0, sigma, omega, mu = p
        shares = np.array([(1 + mu) / sigma, 1, 1 / (omega + mu)])
        return [[1, 0, 0, 0], [1 / R0, *((1 - 1 / R0) * shares / shares.sum())]]

    ranges = (0.5, 20), (0.1, 10), (1e-6, 0.1), (1e-5, 1e-2)
    return Family(rule, 4, _spread(rng, draws, *ranges), roots, (1, 2))


def vaccine(rng: np.random.Generator, draws: int) -> Family:
    """an imperfect vaccine"""

    def rule(x: Any, p: Any) -> Any:
        V, I = x
        S = 1 - V - I
        return p[1] * S - p[2] * p[0] * V * I - p[3] * V, p[0] * (S + p[2] * V) * I - I

    def roots(p: np.ndarray) -> list:
        beta, phi, sigma, theta = p
        V = (1 - X - 1 / beta) / (1 - sigma)
        endemic = _real(phi * (1 - V - X) - sigma * beta * V * X - theta * V)
        return [[phi / (phi + theta), 0], *([V(I), I] for I in endemic)]

    ranges = (1, 15), (0.03, 0.3), (0.005, 0.1), (0.003, 0.03)
    return Family(rule, 2, _spread(rng, draws, *ranges), roots, (1,))


def hospital(rng: np.random.Generator, draws: int) -> Family:
    """saturated incidence and saturated treatment"""

    def rule(x: Any, p: Any) -> Any:
        S, I = x
        new = p[0] * S * I / (1 + p[1] * I)
        return p[2] * (1 - S) - new, new - I - p[3] * I / (1 + p[4] * I)

    def roots(p: np.ndarray) -> list:
        beta, k, mu, r, alpha = p
        leaving = 1 + alpha * X + r
        balance = beta * (mu * (1 + alpha * X) - X * leaving) - mu * leaving * (1 + k * X)
        return [[1, 0], *([1 - I * leaving(I) / (1 + alpha * I) / mu, I] for I in _real(balance))]

    ranges = (1, 10), (0.1, 100), (1e-3, 0.1), (1, 10), (1e2, 1e6)
    return Family(rule, 2, _spread(rng, draws, *ranges), roots, (1,))


def crowding(rng: np.random.Generator, draws: int) -> Family:
    """incidence in the square of I"""

    def rule(x: Any, p: Any) -> Any:
        S, I = x
        return p[1] * (1 - S) - p[0] * S * I * I, p[0] * S * I * I - I

    def roots(p: np.ndarray) -> list:
        return [[1, 0], *([1 - I / p[1], I] for I in _real(p[0] * (1 - X / p[1]) * X - 1))]

    return Family(rule, 2, _spread(rng, draws, (1e2, 1e7), (1e-3, 0.1)), roots, (1,))


def virus(rng: np.random.Generator, draws: int) -> Family:
    """cells, virus and an immune response"""

    def rule(x: Any, p: Any) -> Any:
        T, I, V, Z = x
        new = p[0] * T * V
        return p[1] * (1 - T) - new, new - I - I * Z, p[2] * (I - V), Z * (p[3] * I - p[4])

    def roots(p: np.ndarray) -> list:
        beta, d, _, c, b = p
        free, held = d * (1 - 1 / beta), b / c
        T = d / (d + beta * held)
        return [[1, 0, 0, 0], [1 / beta, free, free, 0], [T, held, held, beta * T - 1]]

    ranges = (0.5, 20), (1e-3, 0.1), (3, 50), (1, 1e4), (0.01, 1)
    return Family(rule, 4, _spread(rng, draws, *ranges), roots, (1, 2))


def discrete_sir(rng: np.random.Generator, draws: int) -> Family:
    """an SIR map, with flips"""

    def rule(x: Any, p: Any) -> Any:
        S, I = x
        return S + p[0] * S * (1 - S) - p[1] * S * I, I + p[1] * S * I - p[2] * I

    def roots(p: np.ndarray) -> list:
        return [[0, 0], [1, 0], [p[2] / p[1], p[0] * (1 - p[2] / p[1]) / p[1]]]

    return Family(rule, 2, _spread(rng, draws, (0.1, 3), (0.1, 5), (0.05, 1)), roots, (1,), True)


FAMILIES = (
    *(septic, five_roots, conics, rational, budworm, logistic_cycles, strains),
    *(seirs, vaccine, hospital, crowding, virus, discrete_sir),
)


def _in_units(family: Family, units: np.ndarray, time: np.ndarray) -> Any:
    """The model, with each state and time in a unit of its own."""
    x, u, p = (
        [f"{c}{k}" for k in range(n)]
        for c, n in zip("xup", (*units.shape[:1] * 2, len(family.parameters)), strict=True)
    )
    natural = ", ".join(f"{a} / {b}" for a, b in zip(x, u, strict=True))
    scaled = ", ".join(f"y[{k}] * {b} * time" for k, b in enumerate(u))
    scope = {"rule": family.rule, "__name__": "__main__"}
    body = f"y = rule(({natural},), ({', '.join(p)},)); return ({scaled},)"
    exec(f"def model({', '.join(x + u + p)}, time): {body}", scope)
    decorator = fe.model if family.is_map else fe.ode
    definition = decorator(states=x, infected=[x[k] for k in family.infected])(scope["model"])  # type: ignore
    values = zip([*u, *p, "time"], [*units, *family.parameters, time], strict=True)
    return definition(**{name: xr.DataArray(value, dims="draw") for name, value in values})


def _is_stable(family: Family, x: np.ndarray, p: np.ndarray) -> bool:
    y = x[:, None] + 1e-40j * np.eye(len(x))
    for _ in range(family.period):
        y = np.array(family.rule(y, p))
    values = np.linalg.eigvals(y.imag * 1e40)
    return bool(np.abs(values).max() < 1 if family.is_map else values.real.max() < 0)


def audited(make: Callable[..., Family], draws: int, seed: int) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    family = make(rng, draws)
    units = 10 ** (rng.uniform(-3, 9, draws) + rng.uniform(-3, 3, (family.states, draws)))
    time = np.ones(draws) if family.is_map else 10 ** rng.uniform(-6, 3, draws)
    with warnings.catch_warnings(action="ignore"):
        found = fe.equilibria(_in_units(family, units, time), period=family.period)
    points = np.stack([found[f"x{k}"] / units[k, :, None] for k in range(family.states)], axis=-1)

    counts = dict.fromkeys(["true", "missed", "false", "wrong stability", "doubted"], 0)
    for p, own, stable in zip(family.parameters.T, points, found.stable.values, strict=True):
        truth = np.reshape(family.roots(p), (-1, family.states))
        truth = truth[(truth >= 0).all(axis=1)] if family.infected else truth
        is_listed = ~np.isnan(own[:, 0])
        same = (np.abs(truth[:, None] - own[is_listed]) <= _SAME * np.abs(truth[:, None])).all(2)
        counts["true"] += len(truth)
        counts["missed"] += (~same.any(axis=1)).sum()
        counts["false"] += is_listed.sum() - same.any(axis=1).sum()
        for x, k in zip(*np.nonzero(same), strict=True):
            counts["wrong stability"] += stable[k] == (not _is_stable(family, truth[x], p))
    counts["doubted"] = int(np.count_nonzero(found.doubt))
    return counts


def _rows(seed: int) -> Iterator[list[Any]]:
    for make in FAMILIES:
        yield [make.__doc__, *map(int, audited(make, DRAWS, seed).values())]


def roots_audit(seed: int = 0) -> None:
    table(["family", "equilibria", "missed", "false", "wrong stability", "doubts"], _rows(seed))


if __name__ == "__main__":
    roots_audit(*map(int, sys.argv[1:]))
