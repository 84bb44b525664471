"""More families for the audit: ordinary models that only their code tells apart from easy ones."""

import numpy as np
from families import Draws, Rates, Sample, each, largest_root
from scipy.optimize import brentq
from scipy.special import i0

import fastepi as fe


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def hunted(
    S: float, I: float, r: float, K: float, cull: float, closed: float, beta: float, loss: float
) -> Rates:
    return r * S * (1 - S / K) - cull * (1 - closed) * S - beta * S * I, (beta * S - loss) * I


def closed_season(draw: Draws) -> Sample:
    """animals that are culled for half of each year, in some cells not at all"""
    K, r, loss = draw.size(), draw.rate(0.2, 3), draw.rate(0.1, 2)
    cull = r * draw.between(0.05, 1.5) * (draw.between(1, 4) > 2)
    gain = draw.R0() * loss
    closed = fe.Cycle([0, 1], dt=0.5 / draw.per_time)
    model = hunted(r=r, K=K, cull=cull, closed=closed, beta=gain / K, loss=loss)
    return Sample(model, (gain * (1 - cull / (2 * r)) - loss).values)


def _bitten(x: float, y: float, T: float, bites: float) -> float:
    return bites * x * (1 - y) * max(0, (T - 22) * (30 - T) / 16)


@fe.ode(states=("x", "y"), infected=("x", "y"), transmission="m", delays={"bitten": _bitten})
def malaria(x: float, y: float, bitten: float, m: float, r: float, g: float) -> Rates:
    return m * y * (1 - x) - r * x, bitten - g * y


def thermal_window(draw: Draws) -> Sample:
    """a delayed incubation that happens only between two temperatures"""
    r, g, bites = draw.rate(0.005, 0.05), draw.rate(0.07, 0.3), draw.rate(0.02, 0.3)
    T, lag = draw.between(22.2, 29.8), draw.between(3, 15) / draw.per_time
    loop = draw.R0() * r * g

    def truth(r: float, g: float, loop: float, lag: float) -> float:
        ends = -r, float(largest_root(r, g, loop)) + r
        return brentq(lambda s: (s + r) * (s + g) - loop * np.exp(-s * lag), *ends, xtol=1e-300)

    m = loop / (bites * (T - 22) * (30 - T) / 16)
    model = malaria(bitten=fe.Lag(lag), m=m, r=r, g=g, T=T, bites=bites)
    return Sample(model, each(truth, r, g, loop, lag))


@fe.model(states=("S", "I"), infected="I", transmission="beta")
def school(S: float, I: float, N: float, beta: float, closed: float, stays: float) -> Rates:
    cases = S * (1 - np.exp(-beta * (1 - closed) * I / N))
    return S - cases + 0.01 * (N - S), stays * I + cases


def weekends(draw: Draws) -> Sample:
    """a map with `1 - exp(-x)` and no contact at weekends"""
    stays, h = draw.between(0.3, 0.95), 1 / draw.per_time
    beta = draw.R0() * (1 - stays)
    closed = fe.Cycle([0, 0, 0, 0, 0, 1, 1], dt=h)
    truth = (5 * np.log(stays + beta) + 2 * np.log(stays)) / (7 * h)
    return Sample(
        school(N=draw.size(), beta=beta, closed=closed, stays=stays), truth.values, {"h": h}
    )


@fe.ode(states=("S", "I", "R"), infected="I", transmission="beta")
def balanced(S: float, I: float, R: float, b: float, d: float, beta: float, gamma: float) -> Rates:
    return b * (S + I + R) - d * S - beta * S * I, (beta * S - gamma - d) * I, gamma * I - d * R


def balanced_births(draw: Draws) -> Sample:
    """seasonal births that balance deaths, from a given state"""
    S, d, gamma, swing = draw.size(), draw.rate(0.1, 3), draw.rate(2, 40), draw.between(0.1, 1)
    gain = draw.R0() * (gamma + d)
    model = balanced(b=fe.Seasonal(d, swing, 1 / draw.per_time), d=d, beta=gain / S, gamma=gamma)
    truth = gain * i0(d * swing / (2 * np.pi * draw.per_time)) - gamma - d
    return Sample(model, truth.values, {"infection_free": {"S": S, "R": 0}})


@fe.ode(states=("S", "E", "I", "R", "D", "cases"), infected=("E", "I", "R", "D"))
def seird(
    S: float, E: float, I: float, R: float, D: float, cases: float,
    N: float, mu: float, beta: float, sigma: float, gamma: float,
) -> Rates:  # fmt: skip
    new = beta * S * I
    leaving = gamma * I
    return (
        mu * (N - S) - new,
        new - sigma * E,
        sigma * E - leaving,
        0.9 * leaving - mu * R,
        0.1 * leaving,
        new,
    )


def overlisted(draw: Draws) -> Sample:
    """SEIR with the recovered and the dead listed as infected, and a running total"""
    N, sigma, gamma, R0 = draw.size(), draw.rate(0.1, 2), draw.rate(0.05, 1), draw.R0()
    model = seird(N=N, mu=draw.rate(3e-5, 1e-2), beta=R0 * gamma / N, sigma=sigma, gamma=gamma)
    return Sample(model, largest_root(sigma, gamma, R0 * sigma * gamma))


@fe.ode(states=("S", "I1", "I2"), infected="I2", transmission="beta")
def one_beta(
    S: float, I1: float, I2: float, N: float, mu: float, beta: float, k1: float, k2: float
) -> Rates:
    return mu * (N - S) - beta * S * (I1 + I2), (beta * S - k1) * I1, (beta * S - k2) * I2


def shared_transmission(draw: Draws) -> Sample:
    """R0 of a second strain, where a resident has the same transmission"""
    N, k1, R0, resident = draw.size(), draw.rate(1, 100), draw.R0(), draw.between(1.2, 15)
    model = one_beta(N=N, mu=draw.rate(0.01, 0.5), beta=resident * k1 / N, k1=k1, k2=k1 / R0)
    return Sample(model, R0.values, is_R0=True)


SUBTLE = closed_season, thermal_window, weekends, balanced_births, overlisted, shared_transmission
