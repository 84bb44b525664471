"""Models for the tests of chance, which so share their compiled code."""

import numpy as np

import fastepi as fe

START = {"S": 600, "I": 8}


@fe.model(states=("S", "I"), infected="I", transmission="beta")
def town(S, I, dt, beta, N=1e4, gamma=1 / 13, mu=1 / 18250):
    infected, died = fe.exits(S, dt, beta * I / N, mu)
    removed = np.random.binomial(I, -np.expm1(-(gamma + mu) * dt))
    return S + np.random.poisson(mu * N * dt) - infected - died, I + infected - removed


def seasonal_town(mean=1.25):
    return town(beta=fe.Seasonal(mean, 0.2, 365))


@fe.model(states="I", infected="I", transmission="birth")
def branching(I, dt, birth, death):
    return I + np.random.poisson(birth * I * dt) - np.random.binomial(I, -np.expm1(-death * dt))
