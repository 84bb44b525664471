"""Models for the tests of equilibria and bifurcations, which so share their compiled code."""

import numpy as np

import fastepi as fe


@fe.ode(states=("V", "I"), infected="I")
def vaccine(V, I, beta, leak=0.02):
    S = 1 - V - I
    return 0.1 * S - leak * beta * V * I - 0.01 * V, beta * (S + leak * V) * I - 1.01 * I


@fe.ode(states=("S", "E", "I"), infected=("E", "I"))
def seir(S, E, I, beta, sigma=35.84, gamma=100, mu=0.02):
    infections = beta * S * I
    return mu - mu * S - infections, infections - (sigma + mu) * E, sigma * E - (gamma + mu) * I


def measles(amplitude):
    return seir(beta=fe.Seasonal(1800, amplitude, period=1))


@fe.model(states="x")
def ricker(x, r):
    return x * np.exp(r * (1 - x))


@fe.ode(states="N", delays={"past": lambda N: N})
def hutchinson(N, past, r, K=1):
    return r * N * (1 - past / K)


@fe.ode(states=("S", "I", "R"), infected="I")
def closed(S, I, R, beta, waning=0.1):
    infections = beta * S * I / (S + I + R)
    return waning * R - infections, infections - I, I - waning * R
