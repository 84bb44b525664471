"""Delays at h = 0, against the method of steps and chains of stages."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import special, stats
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import fastepi as fe


@fe.ode(
    states=("S", "E", "I"), infected=("E", "I"), delays={"ripe": lambda S, I, beta: beta * S * I}
)
def seir(S, E, I, ripe, beta):
    return -beta * S * I, beta * S * I - ripe, ripe - 0.2 * I


START, NO_PAST = {"S": 1, "E": 0, "I": 1e-3}, {"I": 0}


def test_a_delay_by_the_method_of_steps():
    model = fe.ode(states="x", delays={"past": lambda x: x})(lambda x, past: -past)(past=fe.Lag(1))
    for t in np.array([0.5, 1, 2]), np.array([1 / np.e, np.pi / 2]):
        run = fe.simulate(model, {"x": 1}, t_end=2, h=0, save_at=t)
        assert_allclose(run.x, 1 - t + np.maximum(t - 1, 0) ** 2 / 2, atol=1e-8)
    run = fe.simulate(model, {"x": 1}, t_end=1, h=0, save_at=[1], history={"x": np.exp})
    assert_allclose(run.x, np.exp(-1), rtol=2e-8)
    run = fe.simulate(model, {"x": 1}, t_end=3, h=0, save_at=[2.5], history={"x": lambda t: 0})
    assert_allclose(run.x, 1 - 1.5 + 0.5**2 / 2, rtol=1e-8)


def test_a_gamma_delay_is_a_chain_of_stages():
    def chain(t, x):
        S, *E, I = x
        return -0.6 * S * I, 0.6 * S * I - E[0], E[0] - E[1], E[1] - E[2], E[2] - 0.2 * I

    model = seir(beta=0.6, ripe=fe.Delay(stats.gamma(3).cdf, 40))
    run = fe.simulate(model, START, t_end=100, history=NO_PAST)
    exact = solve_ivp(
        chain, (0, 100), [1, 0, 0, 0, 1e-3], "DOP853", run.time.values, rtol=1e-12, atol=1e-20
    )
    assert_allclose(run.I, exact.y[-1], rtol=3e-8)


def test_an_exponential_delay_reads_the_present_too():
    model = fe.ode(states="x", delays={"past": lambda x: x})(lambda x, past: -past)
    run = fe.simulate(
        model(past=fe.Delay(stats.expon.cdf, 30)), {"x": 1}, t_end=5, history={"x": 0}
    )
    w = 0.75**0.5  # x'' + x' + x = 0, from rest
    assert_allclose(
        run.x,
        np.exp(-run.time / 2) * (np.cos(w * run.time) + np.sin(w * run.time) / 2 / w),
        atol=1e-8,
    )


@pytest.mark.parametrize("lag", [0, 7, 4.321, np.pi])
def test_a_lockdown_and_a_pulse_come_out_of_the_delay_whole(lag):
    @fe.ode(
        states=("I", "out"),
        delays={"late": lambda I, t: I * (t < 20)},
        pulses={"cull": lambda I: {"I": I / 2}},
    )
    def model(I, out, late):
        return 0.1 * I, late

    run = fe.simulate(
        model(late=fe.Lag(lag), cull=fe.At([10])),
        {"I": 1, "out": 0},
        t_end=40,
        save_every=1,
        history=NO_PAST,
    )
    t = np.clip(run.time - lag, 0, 20)
    exact = 10 * (np.exp(np.minimum(t, 10) / 10) - 1 + (np.exp(np.maximum(t, 10) / 10) - np.e) / 2)
    assert_allclose(run.out, exact, rtol=5e-8, atol=1e-10)


def test_swept_lags_have_the_same_bits_under_any_chunks():
    model = seir(beta=0.6, ripe=fe.Lag(fe.axis("lag", np.linspace(0, 9, 19))))
    run, again = (fe.simulate(model, START, t_end=50, history=NO_PAST, chunks=n) for n in (19, 3))
    xr.testing.assert_identical(run, again)
    assert_allclose(
        run.S + run.E + run.I + 0.2 * run.I.cumulative_integrate("time"), 1.001, rtol=1e-4
    )


def test_a_run_goes_on_from_an_earlier_one():
    model = seir(beta=0.6, ripe=fe.Lag(4))
    first, whole = (
        fe.simulate(model, START, t_end=end, history=NO_PAST, save_every=0.25) for end in (40, 60)
    )
    assert_allclose(fe.simulate(model, first, t0=40, t_end=60).I[-1], whole.I[-1], rtol=1e-7)
    with pytest.raises(ValueError, match="history is too coarse"):
        fe.simulate(model, first.isel(time=slice(None, None, 16)), t0=40, t_end=60)


@pytest.mark.slow
def test_chaos_with_a_delay():
    """Mackey and Glass (1977). The exponent is that of Farmer (1982)."""
    blood = fe.ode(states="x", delays={"past": lambda x: x})(
        lambda x, past: 0.2 * past / (1 + past**10) - 0.1 * x
    )
    found = fe.attractor(blood(past=fe.Lag(fe.axis("lag", [3, 10, 17]))), {"x": 0.9}, t_end=20_000)
    assert found.motion.values.tolist() == [
        fe.Motion.PERIODIC,
        fe.Motion.LIMIT_CYCLE,
        fe.Motion.CHAOTIC,
    ]
    assert_allclose(found.lyapunov[2], 0.0055, rtol=0.3)
    assert_allclose(
        found.lyapunov[0], (special.lambertw(-0.4 * 3 * np.exp(0.3)).real - 0.3) / 3, rtol=1e-2
    )


PASTS = {  # each with its integral over the last 14 days
    "a jump": (lambda t: float(t >= -1.234), 1.234),
    "a brief window": (lambda t: float(-5.3 <= t < -5.2), 0.1),
    "quick waves": (lambda t: np.sin(10 * t), (np.cos(140) - 1) / 10),
}


@pytest.mark.parametrize("name", PASTS)
def test_all_of_a_history_counts(name):
    past, integral = PASTS[name]
    model = fe.ode(states="x", delays={"z": lambda x: x})(lambda x, z: z)(z=fe.Lag(14))
    run = fe.simulate(model, {"x": 0}, t_end=14, save_at=[14], history={"x": past})
    assert_allclose(run.x, integral, rtol=1e-8)


def test_a_history_is_read_with_the_terms_of_its_time():
    model = fe.ode(states="x", delays={"z": lambda x, b: b * x})(lambda x, z: z)
    model = model(z=fe.Lag(3), b=fe.Cycle([1, 0], dt=0.77))
    run = fe.simulate(model, {"x": 0}, t_end=3, save_at=[3], history={"x": 1})
    assert_allclose(run.x, 0.77 + 3 - 3 * 0.77, rtol=1e-8)


def test_a_density_without_bound():
    """The Laplace transform of a gamma distribution of shape 1/2 is 1 / sqrt(1 + rate)."""
    model = fe.ode(states="I", infected="I", delays={"z": lambda I: I})(
        lambda I, z: 0.5 * z - 0.2 * I
    )(z=fe.Delay(stats.gamma(0.5).cdf, 40))
    rate = float(fe.thresholds(model).growth_rate)
    assert_allclose(0.5 / np.sqrt(1 + rate) - 0.2, rate, rtol=1e-8)
    run = fe.simulate(model, {"I": 1}, t_end=110, save_at=[100, 110])
    assert_allclose(run.I[1] / run.I[0], np.exp(10 * rate), rtol=1e-7)


def test_a_solution_with_a_delay_slides():
    model = fe.ode(states="S", delays={"z": lambda S: S})(
        lambda S, z: 0.01 * z + 1 - (10 if S > 0 else 0)
    )
    run = fe.simulate(model(z=fe.Lag(20)), {"S": 100}, t_end=100, save_at=[5, 10, 50, 100])
    assert_allclose(run.S, [60, 20, 0, 0], atol=1e-7)


@pytest.mark.parametrize(("period", "h"), [(None, 0), (None, 1), (365, 0)])
def test_the_growth_rate_with_a_delay_far_longer_than_the_infection(period, h):
    @fe.ode(states="x", infected="x", transmission="a", delays={"before": lambda x: x})
    def dormant(x, before, a):
        return a * before - 0.2 * x

    a = fe.Seasonal(0.4, 0.01, period) if period else 0.4
    found = fe.thresholds(dormant(a=a, before=fe.Lag(365)), h=h, scheme="euler" if h else None)
    true = brentq(lambda r: 0.4 * np.exp(-365 * r) - 0.2 - (np.expm1(r) if h else r), 0, 1)
    assert abs(found.growth_rate - true) < found.growth_error + 2e-12 < 1e-9
