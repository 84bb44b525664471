"""What a user's own mathematics costs: exp and a power, and responses that need a root find."""

import dataclasses
from collections.abc import Iterator
from functools import partial

import numpy as np
from peers import c_loop
from timing import Runner, race, table
from workloads import ECOEPI, PERIOD, STEPS, WORKLOADS, ecoepi, final_I, model, season

import fastepi as fe


@fe.model(states=("S", "I"))
def tsir(S: float, I: float, beta: float, alpha: float) -> tuple[float, float]:
    cases = S * (1 - np.exp(-beta * I**alpha / 3.3e6))
    return S + 2200 - cases, cases


def _ratio(own: Runner, baseline: Runner, same_model: bool = True) -> float:
    best = race({"own": own, "baseline": baseline}, 1e-7 if same_model else None, rounds=3)
    return best["own"] / best["baseline"]


def _power() -> float:
    beta0 = np.linspace(20, 40, 2**15)
    measles = tsir(beta=fe.Seasonal(fe.axis("beta0", beta0), 0.2, PERIOD), alpha=0.97)
    own = partial(final_I, measles, dict(S=1.5e5, I=1000))
    return _ratio(own, c_loop("tsir", beta0, season(0.2, np.arange(STEPS))))


def _rows() -> Iterator[tuple[str, float]]:
    yield "`power`: `np.exp` and I**0.97 ÷ C with its vector library", _power()

    prey = ecoepi(fe.axis("beta0", np.linspace(0.1, 3, 2**14)))
    own, built_in = (
        partial(final_I, dataclasses.replace(prey, f=f), ECOEPI.start)
        for f in (lambda S, I, P: S / (0.5 + S), fe.Holling2(0.5))
    )
    yield "`response`: EcoEpi's f = S / (0.5 + S) ÷ `Holling2`", _ratio(own, built_in)

    linear, curved, built_in = (
        partial(final_I, dataclasses.replace(model("sirvs"), incidence=F), WORKLOADS["sirvs"].start)
        for F in (
            lambda X, I, N: X * I / (1 + 0.5 * I),
            lambda X, I, N: X * I / (1 + 0.5 * X),
            fe.Saturated(0.5),
        )
    )
    yield "SIRVS's F = X I / (1 + 0.5 I) ÷ `Saturated`", _ratio(linear, built_in)
    yield "SIRVS's F = X I / (1 + 0.5 X) ÷ `Saturated`", _ratio(curved, built_in, False)


def own_functions() -> None:
    table(["a user's function: time ÷ its baseline's", "measured"], _rows())
