"""`fastepi.kernels`, called from a user's own `@njit` loop."""

import inspect

import numpy as np
import pytest
from cases import DELAY_START, ECO_START, PLANKTON_START, SIRVS_START, delayed, ecoepi, state_at
from hypothesis import given
from hypothesis import strategies as st
from numba import njit
from numpy.testing import assert_allclose

import fastepi as fe
from fastepi import kernels
from fastepi.kernels import delayed_sirs_step, ecoepi_step, plankton_step, ring_sum, sirvs_step


@njit
def wave(amplitude, period, t):
    return 1 + amplitude * np.cos(2 * np.pi * t / period)


def test_ecoepi_reaches_the_reference_state():
    @njit
    def run(S, I, P):
        for n in range(100):
            w = wave(0.7, 10, n)
            rates = 0.3, 0.1, 0.4, 2.2 * w, 0.3 * w, 0.18, 0.3, 0.2, 0.1, 0.9
            S, I, P = ecoepi_step(S, I, P, *rates, 1.0)
        return S, I, P

    assert_allclose(
        run(1.5, 0.1, 0.2), [0.316260494191, 0.077269271601, 1.669848422623], rtol=1e-10
    )


def test_sirvs_reaches_the_reference_state():
    @njit
    def run(x):
        for n in range(40):
            b = 0.9 * wave(0.3, 4, 0.5 * n)
            x = sirvs_step(*x, 0.5, 0.3, 2 / 3, 0.05, 0.05, 0.3, b, b, 0.55)
        return x

    expected = [0.386115643395, 0.423980360554, 0.425408665316, 0.360371709202]
    assert_allclose(run((1.0, 0.1, 0.1, 0.5)), expected, rtol=1e-10)


def test_plankton_reaches_the_reference_orbit():
    @njit
    def run(x):
        for n in range(12_000):
            x = plankton_step(*x, wave(0.7, 12, n), 0.6, 1.0, 0.5, 0.22, 0.1, 0.45, 1.0)
        return x

    assert_allclose(run((0.5, 0.3, 0.2)), [0.514426961966, 0.247025394207, 0.268699054431], 1e-9)


def test_delayed_sirs_with_its_ring_reaches_the_reference_state():
    @njit
    def run(S, I, R, weights):
        ring = np.full(3, 2 * I / (1 + 0.3 * I + I * I))
        for n in range(20):
            head = -n % 3
            ring[head] = 2 * I / (1 + 0.3 * I + I * I)
            Lambda, mu, mu2 = (1.2, 0.4, 0.8) if n % 2 else (1.0, 0.2, 0.5)
            past = ring_sum(ring, head, weights)
            S, I, R = delayed_sirs_step(S, I, R, past, Lambda, 1, mu, mu2, mu, 0.3, 1, 3, 10, 1)
        return S, I, R

    expected = [1.978077949762, 0.227434836619, 1.116718957534]
    assert_allclose(run(3.0, 1.0, 0.5, np.array([0.2, 0.3, 0.5])), expected, rtol=1e-10)
    assert_allclose(state_at(delayed(), DELAY_START, 20), expected, rtol=1e-10)


@given(length=st.integers(1, 9), count=st.integers(0, 20), head=st.integers(-30, 30))
def test_ring_sum_is_its_formula(length, count, head):
    ring, weights = np.sqrt(np.arange(length) + 2), np.cos(np.arange(count))
    expected = sum(w * ring[(head + j) % length] for j, w in enumerate(weights))
    assert ring_sum(ring, head, weights) == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(
    ("step", "system", "start"),
    [
        (ecoepi_step, fe.EcoEpi, ECO_START),
        (sirvs_step, fe.SIRVS, SIRVS_START),
        (delayed_sirs_step, fe.DelayedSIRS, [*DELAY_START, "delayed"]),
        (plankton_step, fe.Plankton, PLANKTON_START),
    ],
)
def test_a_step_takes_the_states_then_the_constructors_rates_then_dt(step, system, start):
    rates = [name for name in inspect.signature(system).parameters if name not in system._others]
    assert list(inspect.signature(step.py_func).parameters) == [*start, *rates, "dt"]


def test_a_sweep_runs_the_public_step_itself():
    assert (
        ecoepi()._equations().equations.step.make.__self__.fn.__code__
        is kernels.ecoepi_step.py_func.__code__
    )
