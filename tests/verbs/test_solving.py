"""`simulate(h=0)` against closed forms and SciPy, and the warning on a long step."""

import warnings

import numpy as np
import pytest
import xarray as xr
from cases import ECO_START, ecoepi
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import fastepi as fe

START = {"S": 999, "I": 1}


def field(S, I, beta, gamma=0.5):
    return -beta * S * I / 1000, beta * S * I / 1000 - gamma * I


sir = fe.ode(states=("S", "I"), infected="I")(field)


def test_eight_digits_at_uneven_times_under_any_chunks():
    times, means = [3, 3.7, 12, 40.1], [0.3, 1, 9]
    model = sir(beta=fe.Seasonal(fe.axis("mean", means), 0.5, fe.axis("period", [7, 0.9])))
    run = fe.simulate(model, START, t0=3, t_end=41, h=0, save_at=times)
    for mean in means:

        def forced(t, x, mean=mean):
            return field(*x, mean * (1 + 0.5 * np.cos(2 * np.pi * t / 0.9)))

        exact = solve_ivp(forced, (3, 41), [999, 1], "DOP853", times, rtol=1e-12, atol=1e-20).y
        assert_allclose(run.sel(mean=mean, period=0.9).to_array(), exact, rtol=1e-8, atol=1e-10)
    again = fe.simulate(model, START, t0=3, t_end=41, h=0, save_at=times, chunks=1)
    xr.testing.assert_identical(again, run)


def test_jumps_pulses_and_counters_beside_other_steps():
    @fe.ode(
        states=("x", "total"), counters="total", pulses={"cull": lambda x, total: (x / 2, total)}
    )
    def culled(x, total, r):
        return r * x, r

    model = culled(r=fe.Cycle([1, 0], dt=np.pi / 4), cull=fe.At([0.3, 2]))
    run = fe.simulate(model, {"x": 1}, t_end=3, h=[0, 2**-10], save_every=1, per_interval="total")
    grown = np.array([0, np.pi / 4, 2 - np.pi / 4, np.pi / 2])
    assert_allclose(run.x[0], np.exp(grown) / [1, 2, 4, 4], rtol=1e-8)
    assert_allclose(run.total[0], np.diff(grown, prepend=0), rtol=1e-8)
    assert_allclose(run.x[1], run.x[0], rtol=1e-2)


def test_a_delay_by_the_method_of_steps():
    model = fe.ode(states="x", delays={"past": lambda x: x})(lambda x, past: -past)(past=fe.Lag(1))
    for t in np.array([0.5, 1, 2]), np.array([1 / np.e, np.pi / 2]):
        run = fe.simulate(model, {"x": 1}, t_end=2, h=0, save_at=t)
        assert_allclose(run.x, 1 - t + np.maximum(t - 1, 0) ** 2 / 2, atol=1e-8)
    run = fe.simulate(model, {"x": 1}, t_end=1, h=0, save_at=[1], history={"x": np.exp})
    assert_allclose(run.x, np.exp(-1), rtol=2e-8)
    run = fe.simulate(model, {"x": 1}, t_end=3, h=0, save_at=[2.5], history={"x": lambda t: 0})
    assert_allclose(run.x, 1 - 1.5 + 0.5**2 / 2, rtol=1e-8)


@pytest.mark.filterwarnings("ignore:.*jump with a state")
def test_two_runs_that_agree_by_chance_are_not_believed():
    model = fe.ode(states="x")(lambda x, edge: 1 if x < edge else 0.25)
    edge = fe.axis("edge", [1.01, 1.37, 2.2])
    run = fe.simulate(model(edge=edge), {"x": 0}, t_end=3, h=0, save_at=[3])
    assert not (abs(run.x - edge - (3 - edge) / 4) > 1e-6).any()


def test_a_published_system():
    run = fe.simulate(ecoepi(2), ECO_START, t_end=20, h=0, save_every=5)
    fine = fe.simulate(ecoepi(2), ECO_START, t_end=20, h=1e-3, save_every=5, scheme="rk4")
    assert_allclose(run.I, fine.I, rtol=1e-8)


def test_a_stiff_cell_is_nan():
    model = sir(beta=1, gamma=fe.axis("gamma", [1, 1e9]))
    with pytest.warns(RuntimeWarning, match="1 cell.*stiff"):
        run = fe.simulate(model, START, t_end=10, h=0, save_every=5)
    assert run.I[0].notnull().all() and run.I[1].isnull().all()


def test_bad_input():
    with pytest.raises(ValueError, match="give save_every or save_at"):
        fe.simulate(sir(beta=1), START, t_end=1, h=0)
    with pytest.raises(TypeError, match="or h=0"):
        fe.simulate(sir(beta=1), START, t_end=1)
    with pytest.warns(UserWarning, match="h = 0.3 does not divide"):
        fe.simulate(sir(beta=1), START, t_end=2, h=[0.1, 0.3], save_every=1)


def test_a_long_step_gets_a_warning_even_in_a_corner_of_a_sweep():
    model = sir(beta=fe.axis("beta", np.append(np.linspace(0.1, 1, 300), 4)))
    with pytest.warns(UserWarning, match="h = 1 is too long a step"):
        fe.simulate(model, START, t_end=60, h=[0.1, 1], save_at=[60], lazy=True)


def test_a_step_of_whole_seasons_gets_one():
    with pytest.warns(UserWarning, match="too long"):
        fe.simulate(sir(beta=fe.Seasonal(0.09, 0.5, 7), gamma=0.1), START, t_end=560, h=28)


def test_a_fair_step_gets_none_even_in_chaos():
    @fe.ode(states=("x", "y", "z"))
    def lorenz(x, y, z):
        return 10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z

    with warnings.catch_warnings(action="error"):
        fe.simulate(sir(beta=1.5), START, t_end=60, h=0.5)
        fe.simulate(lorenz(), {"x": 1, "y": 1, "z": 20}, t_end=100, h=0.01)
