"""Solved runs against closed forms and SciPy: `python benchmarks/solver_audit.py [cases] [seed]`.

Each case has a unit of time of its own, from 1e-6 to 1e6, and of each state, from 1e-12 to 1e12.
An error is relative to the true value, but for one below a millionth of its state's greatest.
"""

import sys
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.integrate import solve_ivp
from timing import table

import fastepi as fe

SHARES = np.linspace(0, 1, 41)[1:]  # of a run, at which it is compared


class Case(NamedTuple):
    field: Callable[..., Any]  # of the states as one array, the time and the parameters p
    p: Any
    start: Sequence[float]
    times: np.ndarray
    truth: np.ndarray  # (state, time)
    floor: float = 1e-6


def lsoda(field: Any, p: Any, start: Any, times: Any) -> Any:
    def rates(t: float, x: Any) -> Any:
        return field(x, t, p)

    options = {"rtol": 1e-13, "atol": 1e-30, "first_step": 1e-12}
    return solve_ivp(rates, (0, times[-1]), start, "LSODA", times, **options).y


def scipy(field: Any, p: Any, start: Any, times: Any, breaks: Any = ()) -> Any:
    """SciPy's solution, started again at each saved time and at each of the `breaks`."""
    x, found = start, {}
    for a, b in pairwise(np.unique([0, *times, *breaks])):
        inside = np.nextafter([a, b], (a + b) / 2)

        def rates(t: float, x: Any, inside: Any = inside) -> Any:
            return field(x, np.clip(t, *inside), p)

        found[b] = x = solve_ivp(
            rates, (a, b), x, "DOP853", rtol=1e-13, atol=1e-40, first_step=1e-9 * (b - a)
        ).y[:, -1]
    return np.transpose([found[t] for t in times])


def logistic(rng: Any) -> Case:
    """An infection of 1e-30 takes off."""
    r, times = rng.uniform(0.5, 2), 200 * SHARES
    truth = 1 / (1 + 1e30 * np.exp(-r * times))
    return Case(lambda x, t, p: p[0] * x * (1 - x), [r], [1e-30], times, truth[None], 0)


def stages(rng: Any) -> Case:
    """A cohort passes through twenty stages, nineteen of which start empty."""
    rate, times = rng.uniform(0.2, 2), 30 * SHARES
    truth = stats.poisson.pmf(np.arange(20)[:, None], rate * times)
    return Case(
        lambda x, t, p: p[0] * (np.append(0, x[:-1]) - x), [rate], [1] + [0] * 19, times, truth
    )


def seasons(rng: Any) -> Case:
    """Ten years of a seasonal SIRS."""

    def field(x: Any, t: Any, p: Any) -> Any:
        new = p[0] * (1 + p[1] * np.cos(2 * np.pi * t / 365)) * x[0] * x[1]
        return np.array([(1 - x[0] - x[1]) / p[2] - new, new - x[1] / 7])

    case = field, rng.uniform([0.2, 0, 100], [0.8, 0.1, 400]), [0.5, 1e-3], 3650 * SHARES
    return Case(*case, scipy(*case))


def robertson(rng: Any) -> Case:
    """Robertson's reactions, over sixteen decades of time."""

    def field(x: Any, t: Any, p: Any) -> Any:
        slow, fast = p[0] * x[0] - p[1] * x[1] * x[2], p[2] * x[1] ** 2
        return np.array([-slow, slow - fast, fast])

    p = np.array([0.04, 1e4, 3e7]) * rng.uniform(0.5, 2, 3)
    case = field, p, [1, 0, 0], np.logspace(-5, 11, 17)
    return Case(*case, lsoda(*case))


def van_der_pol(rng: Any) -> Case:
    """Van der Pol's oscillator, with a stiffness of 1e2 to 1e6."""

    def field(x: Any, t: Any, p: Any) -> Any:
        return np.array([x[1], p[0] * ((1 - x[0] ** 2) * x[1] - x[0])])

    case = field, [10 ** rng.uniform(2, 6)], [2, 0], 2 * SHARES[9::10]
    return Case(*case, lsoda(*case))


def windows(rng: Any) -> Case:
    """An SEIR with weekends, a lockdown, and a campaign of as little as a minute."""

    def field(x: Any, t: Any, p: Any) -> Any:
        contact = (0.3 if p[1] <= t < p[1] + p[2] else 1) * (1 if t % 7 < 5 else 0.6)
        doses = 0.5 / p[4] * x[0] if p[3] < t < p[3] + p[4] else 0
        new = contact * p[0] * x[0] * x[2]
        return np.array([-new - doses, new - x[1] / 3, x[1] / 3 - x[2] / 5])

    p = [*rng.uniform([0.4, 10, 1, 5], [1.2, 60, 50, 90]), 10 ** rng.uniform(-3, 1)]
    breaks = [p[1], p[1] + p[2], p[3], p[3] + p[4], *range(0, 140, 7), *range(5, 140, 7)]
    case = field, p, [1, 0, 1e-5], 140 * SHARES
    return Case(*case, scipy(*case, breaks))


def levels(rng: Any) -> Case:
    """Contact falls above one level of prevalence, and treatment is full above another."""

    def field(x: Any, t: Any, p: Any, is_high: Any = None) -> Any:
        is_high = x[2] > p[1] if is_high is None else is_high
        new = (0.8 if is_high else 1) * p[0] * x[0] * x[2]
        return np.array([-new, new - x[1] / 3, x[1] / 3 - x[2] / 5 - 0.1 * min(x[2], p[2])])

    p, times = rng.uniform([0.9, 1e-3, 1e-3], [1.5, 0.02, 0.05]), 100 * SHARES
    t, x, is_high, found = 0.0, [1, 0, 1e-5], False, []
    while t < times[-1]:

        def level(t: float, x: Any, *_: Any) -> float:
            return x[2] - p[1]

        vars(level).update(terminal=True, direction=-1 if is_high else 1)
        options = {
            "events": level,
            "rtol": 1e-13,
            "atol": 1e-30,
            "max_step": 0.25,
            "args": (is_high,),
        }
        part = solve_ivp(
            lambda t, x, on: field(x, t, p, on),
            (t, times[-1]),
            x,
            "DOP853",
            dense_output=True,
            first_step=1e-6,
            **options,
        )
        found += [part.sol(own) for own in times if t < own <= part.t[-1]]
        t, x, is_high = part.t[-1], part.y[:, -1], not is_high
    return Case(field, p, [1, 0, 1e-5], times, np.transpose(found))


def sliding(rng: Any) -> Case:
    """A roll-out runs out of people, and then keeps up with the waning."""

    def field(x: Any, t: Any, p: Any) -> Any:
        doses = p[0] if x[0] > 0 else 0
        return np.array([p[1] * x[1] - doses, doses - p[1] * x[1], doses])

    (capacity, waning), times = rng.uniform([0.02, 1e-3], [0.1, 0.01]), 200 * SHARES
    done = -np.log1p(-waning / capacity) / waning
    V = -capacity / waning * np.expm1(-waning * np.minimum(times, done))
    doses = capacity * np.minimum(times, done) + waning * np.maximum(times - done, 0)
    return Case(field, [capacity, waning], [1, 0, 0], times, np.array([1 - V, V, doses]), 1e-2)


def error(case: Case, rng: Any) -> float:
    """The worst error of a case that is solved in units of its own."""
    field, day, people = (
        case.field,
        10 ** rng.uniform(-6, 6),
        10 ** rng.uniform(-12, 12, len(case.start)),
    )

    @fe.ode(states="x", dims={"x": "state", "people": "state", "p": "parameter"})
    def model(x: Any, t: Any, p: Any, day: Any, people: Any) -> Any:
        return field(x / people, t / day, p) * people / day

    times = case.times * day
    run = fe.simulate(
        model(p=case.p, day=day, people=people),
        {"x": case.start * people},
        t_end=times[-1],
        save_at=times,
    )
    size = np.abs(case.truth)
    off = np.abs(run.x.values / people[:, None] - case.truth)
    return (off / (size + case.floor * size.max(axis=1, keepdims=True))).max()


def audit(cases: int = 50, seed: int = 0) -> None:
    def row(family: Callable[[Any], Case]) -> list[str]:
        rng = np.random.default_rng(seed)
        errors = np.array([error(family(rng), rng) for _ in range(cases)])
        figures = (f"{x:.0e}" for x in (np.nanmedian(errors), np.nanmax(errors)))
        return [str(family.__doc__).rstrip("."), *figures, str(np.isnan(errors).sum())]

    families = logistic, stages, seasons, robertson, van_der_pol, windows, levels, sliding
    table([f"{cases} cases of each", "median error", "worst", "NaN"], map(row, families))


if __name__ == "__main__":
    audit(*map(int, sys.argv[1:]))
