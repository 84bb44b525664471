"""Sweeps in which every cell has its own clock, against the same cells run one by one."""

import math
import re
import warnings

import numpy as np
import pytest
import xarray as xr
from cases import DELAY_START, ECO_START, continuous_delay, ecoepi, gamma3, same_bits
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi.engine import driver, lanes

CELLS = 37
U, V, W = (xr.DataArray(x, dims="draw") for x in np.random.default_rng(0).uniform(size=(3, CELLS)))
SWEEPS = {
    "h alone": lambda u, v, w: (ecoepi(), ECO_START, dict(h=0.1 + u)),
    "period and phase": lambda u, v, w: (
        ecoepi(beta=fe.Seasonal(2, 0.7, 5 + 9 * u, phase=6 * v)), ECO_START, dict(h=0.5 + w, t0=-7)
    ),
    "a cycle": lambda u, v, w: (
        ecoepi(beta=fe.Cycle([3, v, 2, v], dt=0.2 + u)), ECO_START, dict(h=0.1, scheme="rk4")
    ),
    "a lag": lambda u, v, w: (continuous_delay(delay=fe.Lag(9 * u)), DELAY_START, dict(h=0.2 + v)),
    "a lag under RK4": lambda u, v, w: (
        continuous_delay(delay=fe.Lag(u)), DELAY_START, dict(h=0.05 + v / 9, scheme="rk4")
    ),
    "a distributed delay": lambda u, v, w: (
        continuous_delay(delay=fe.Delay(gamma3, 1 + 5 * u)), DELAY_START, dict(h=0.2 + v)
    ),
}  # fmt: skip


@pytest.fixture
def kernels(monkeypatch):
    used = []
    monkeypatch.setattr(lanes, "compiled", lambda k: used.append(k) or driver.compiled(k))
    return used


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_each_cell_is_as_if_it_ran_alone(name, kernels):
    times = dict(t_end=60, save_at=[0, 0.05, 7, 7.01, 31, 60])
    model, start, options = SWEEPS[name](U, V, W)
    result = fe.simulate(model, start, **options, **times)
    same_bits(result, fe.simulate(model, start, **options, **times, chunks=5))
    for kernel in set(kernels):
        assert kernel.own_clocks
        assert re.search(r"fdiv[a-z ]*<\d+ x double>", driver.llvm_code(kernel))
    for k in range(0, CELLS, 4):
        model, start, options = SWEEPS[name](U[k], V[k], W[k])
        assert_allclose(result.I[k], fe.simulate(model, start, **options, **times).I, rtol=1e-10)


def test_a_run_may_be_cut_into_windows(monkeypatch):
    model, start, options = SWEEPS["a lag"](U, V, W)
    whole = fe.simulate(model, start, **options, t_end=100, save_every=9)
    cut = lanes.next_window
    monkeypatch.setattr(lanes, "next_window", lambda *args: cut(*args[:3], 500, *args[4:]))
    same_bits(whole, fe.simulate(model, start, **options, t_end=100, save_every=9))


@pytest.mark.slow
@pytest.mark.parametrize("verb", [fe.threshold_map, fe.attractor])
@pytest.mark.parametrize("name", ["period and phase", "a lag"])
def test_the_other_verbs(verb, name, kernels):
    model, start, options = SWEEPS[name](U, V, W)
    result = verb(model, start, **options, t_end=3000)
    assert any(kernel.own_clocks for kernel in kernels) and all(k.width > 1 for k in kernels)
    model, start, options = SWEEPS[name](U[5], V[5], W[5])
    alone = verb(model, start, **options, t_end=3000)
    for variable in {"I", "I_mean", "growth_rate", "lyapunov", "outcome", "period"} & set(alone):
        assert_allclose(result[variable][5], alone[variable], rtol=1e-6, atol=1e-9)


def test_a_calendar_clock_saves_each_step_once():
    @fe.model(states="n")
    def count(n):
        return n + 1

    for t0, h in (2020, 1e-4), (1.7e9, 0.01), (-44.5, 1 / 3650):
        result = fe.simulate(count(), {"n": 0}, h=h, t0=t0, t_end=t0 + 1000 * h)
        assert_array_equal(result.n, np.arange(1001))


def test_a_long_sweep_that_cannot_use_the_lanes_says_why():
    @fe.model(states="x")
    def special(x, a):
        return math.gamma(x) * a

    def run(model, start, t_end, **options):
        fe.simulate(model, start, t_end=t_end, save_at=[t_end], lazy=True, **options)

    data = ecoepi(beta=fe.Series([0, 1], [1, 2], outside="hold"))
    with pytest.warns(UserWarning, match="one cell at a time.*calls gamma") as caught:
        run(special(a=U), {"x": 1}, 1e7)
    assert len(caught) == 1
    with pytest.warns(UserWarning, match="one cell at a time.*beta is a Series"):
        run(data, ECO_START, 1e7, h=1 + U)
    with warnings.catch_warnings(action="error"):
        run(special(a=U), {"x": 1}, 100)
        run(data, ECO_START | {"I": U}, 1e7)
        run(ecoepi(f=lambda S, I, P: S / (1 + S)), ECO_START, 1e7, h=1 + U)
