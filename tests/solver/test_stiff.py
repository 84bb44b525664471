"""Stiff equations, and states that are too small for a float."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import fastepi as fe


def agrees_with_radau(field, names, start, times, rtol):
    run = fe.simulate(
        fe.ode(states=names)(field)(),
        dict(zip(names, start, strict=True)),
        t_end=times[-1],
        save_at=times,
    )
    exact = solve_ivp(
        lambda t, x: field(*x), (0, times[-1]), start, "LSODA", times, rtol=1e-12, atol=1e-30
    )
    assert_allclose(run.to_array(), exact.y, rtol=rtol, atol=1e-15)


def test_robertsons_reactions():
    def field(a, b, c):
        return 1e4 * b * c - 0.04 * a, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b

    agrees_with_radau(field, ("a", "b", "c"), [1, 0, 0], 10.0 ** np.arange(-5, 12), 1e-7)


def test_van_der_pols_oscillator():
    agrees_with_radau(
        lambda x, y: (y, 1e6 * ((1 - x * x) * y - x)), ("x", "y"), [2, 0], np.arange(1, 12.0), 1e-6
    )


def test_a_fast_state_follows_its_forcing_between_steps_too():
    model = fe.ode(states="x")(lambda x, t, k: np.cos(t) - k * (x - 2 - np.sin(t)))
    k = fe.axis("k", [0, 1, 1e3, 1e6, 1e12])
    run = fe.simulate(model(k=k), {"x": 2}, t_end=50)
    assert_allclose(run.x, (2 + np.sin(run.time)).broadcast_like(run.x), rtol=2e-8)
    assert_array_equal(run.x, fe.simulate(model(k=k), {"x": 2}, t_end=50, chunks=2).x)


def test_a_stiff_model_with_doses_and_a_window():
    @fe.ode(states=("drug", "V", "area"), pulses={"dose": lambda drug: {"drug": drug + 1}})
    def host(drug, V, area, t):
        return -drug, 1e8 * (drug - V), V * (2.5 <= t < 2.501)

    run = fe.simulate(
        host(dose=fe.Every(1)), {"drug": 0, "V": 0, "area": 0}, t_end=5, save_at=[4.5]
    )
    assert_allclose(run.V, np.exp(-np.arange(0.5, 4)).sum(), rtol=3e-8)
    assert_allclose(run.area, np.exp([-0.5, -1.5]).sum() * -np.expm1(-0.001), rtol=3e-8)


def test_a_fast_decay_ends_at_0():
    run = fe.simulate(
        fe.ode(states=("x", "y"))(lambda x, y: (-1e6 * x * y, 0))(), {"x": 1, "y": 1}, t_end=1e3
    )
    assert (run.x[1:] == 0).all()


def test_an_infection_comes_back_from_1e_minus_2000():
    model = fe.ode(states=("E", "I"))(
        lambda E, I, t: (I - (1 + 46 * np.sign(100 - t)) * E, E - (1 + 46 * np.sign(100 - t)) * I)
    )
    run = fe.simulate(model(), {"E": 1, "I": 1}, t_end=200, save_every=50)
    assert_allclose(run.I, [1, 0, 0, 0, 1], rtol=1e-5)


def test_two_strains_that_underflow_apart_cannot_come_back():
    model = fe.ode(states=("a", "b"))(
        lambda a, b, t: (-40 * np.sign(100 - t) * a, -10 * np.sign(100 - t) * b)
    )
    assert not fe.simulate(model(), {"a": 1, "b": 1}, t_end=100, save_at=[100]).to_array().any()
    with pytest.warns(RuntimeWarning, match="came back from below"):
        assert fe.simulate(model(), {"a": 1, "b": 1}, t_end=200, save_at=[200]).b.isnull()
