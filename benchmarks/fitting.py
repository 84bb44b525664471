"""Small calls, summaries, a fit and a particle filter, each over what would be used instead."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from cliffs import cpu
from scipy import optimize, special, stats
from scipy.integrate import odeint
from timing import table

import fastepi as fe

IN_BED = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], range(1, 15))
START = {"S": 762, "E": 0, "I": 1}
TRUE = {"beta": 3.5, "sigma": 1.3, "gamma": 0.5}
FALL = stats.chi2.ppf(0.95, 1) / 2
PARTICLES = 20_000


def rates(S: float, E: float, I: float, beta: float, sigma: float, gamma: float) -> tuple:
    new = beta * S * I / 763
    return -new, new - sigma * E, sigma * E - gamma * I


seir = fe.ode(states=tuple(START))(rates)


@fe.model(states=tuple(START))
def daily(S: float, E: float, I: float, beta: float, sigma: float, gamma: float) -> tuple:
    new = beta * S * I / 763
    return S - new + 0.01 * (763 - S), E + new - sigma * E, I + sigma * E - gamma * I


@fe.model(states=tuple(START))
def by_chance(S: float, E: float, I: float, dt: float) -> tuple:
    (new,) = fe.exits(S, dt, 4 * I / 763)
    (ill,) = fe.exits(E, dt, 1.2)
    (well,) = fe.exits(I, dt, 0.5)
    return S - new, E + new - ill, I + ill - well


def density(seen: Any, I: Any) -> Any:
    return stats.poisson.logpmf(seen, I + 0.1)


def _ratio(ours: Callable[[], Any], theirs: Callable[[], Any], rounds: int, rtol: float) -> float:
    """Return the ratio of the least CPU times, once the two are seen to agree."""
    np.testing.assert_allclose(ours(), theirs(), rtol)
    return float(np.divide(*np.min([(cpu(ours), cpu(theirs)) for _ in range(rounds)], axis=0)))


def _odeint(parameters: Any) -> np.ndarray:
    start, days = list(START.values()), np.arange(15)
    return odeint(lambda x, t: rates(*x, *parameters), start, days, rtol=1e-9, atol=1e-9)[1:, 2]  # type: ignore[call-arg]


def call() -> float:
    def ours() -> np.ndarray:
        return fe.simulate(seir(**TRUE), START, t_end=14, save_at=IN_BED.index).I.values

    return _ratio(ours, lambda: _odeint(TRUE.values()), rounds=100, rtol=1e-6)


def summary(build: Callable[..., Any], t_end: float, beta: float) -> float:
    seasons = fe.Seasonal(fe.axis("beta", np.linspace(0.5, 1, 2**14) * beta), 0.2, 200**0.5)
    model = build(beta=seasons, sigma=0.3, gamma=0.2)
    return _ratio(
        lambda: fe.summary(model, START, ("S", "I"), t_end=t_end).S_last.values,
        lambda: fe.simulate(model, START, t_end=t_end, save_at=[t_end]).S.values[:, 0],
        rounds=7,
        rtol=1e-6,
    )


def _scipy_fit() -> np.ndarray:
    """Nelder-Mead from a good guess, and each end of each interval by Brent's method."""

    def cost(x: np.ndarray) -> float:
        return float(-density(IN_BED.values, _odeint(np.exp(x))).sum())

    def least(f: Callable, x: np.ndarray) -> Any:
        return optimize.minimize(f, x, method="Nelder-Mead", tol=1e-4)

    def end(k: int, side: int) -> float:
        def fall(x: float) -> float:
            rest = least(lambda y: cost(np.insert(y, k, x)), np.delete(best.x, k))
            return float(rest.fun - best.fun - FALL)

        return float(optimize.brentq(fall, best.x[k], best.x[k] + side, xtol=1e-4))

    best = least(cost, np.log(list(TRUE.values())))
    return np.exp([best.x, *([end(k, side) for k in range(3)] for side in (-1, 1))])


def fit() -> float:
    observed = fe.Observed(IN_BED, density)

    def ours() -> np.ndarray:
        best = fe.fit(
            lambda **p: fe.likelihood(seir(**p), START, observed).log_likelihood,
            dict.fromkeys(TRUE, (0.1, 20)),
            seed=1,
        )
        return np.array([best.estimate, best.lower, best.upper])

    return _ratio(ours, _scipy_fit, rounds=2, rtol=2e-3)


def _numpy_filter() -> float:
    rng, total = np.random.default_rng(1), 0.0
    S, E, I = (np.full(PARTICLES, x) for x in START.values())
    for seen in IN_BED:
        for _ in range(10):
            flows = zip((S, E, I), (4 * I / 763, 1.2, 0.5), strict=True)
            new, ill, well = (rng.binomial(n, -np.expm1(-0.1 * rate)) for n, rate in flows)
            S, E, I = S - new, E + new - ill, I + ill - well
        weights = density(seen, I)
        total += special.logsumexp(weights) - np.log(PARTICLES)
        edges = np.exp(weights - weights.max()).cumsum()
        kept = np.searchsorted(edges, edges[-1] * (rng.random() + np.arange(PARTICLES)) / PARTICLES)
        S, E, I = S[kept], E[kept], I[kept]
    return total


def particles() -> float:
    def ours() -> float:
        observed = fe.Observed(IN_BED, density)
        found = fe.likelihood(by_chance(), START, observed, h=0.1, particles=PARTICLES, seed=1)
        return float(found.log_likelihood)

    return _ratio(ours, _numpy_filter, rounds=3, rtol=0.02)


def fitting() -> None:
    cases: dict[str, Callable[[], float]] = {
        "building a small model and solving it once ÷ `odeint`": call,
        "`summary` of two states, solved ÷ `simulate` of the last state": lambda: summary(
            seir, 365, 1
        ),
        "the same for a map": lambda: summary(daily, 2000, 0.6),
        "`fit` of 3 parameters, with intervals ÷ SciPy's from a good guess": fit,
        "a filter of 20,000 particles ÷ NumPy's": particles,
    }
    table(["CPU time ÷ its baseline's", "measured"], ((name, f()) for name, f in cases.items()))
