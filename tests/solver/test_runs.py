"""Solved runs, against closed forms and SciPy."""

import _thread
import math
import threading

import numpy as np
import pytest
import xarray as xr
from cases import ECO_START, ecoepi
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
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


def test_a_published_system():
    run = fe.simulate(ecoepi(2), ECO_START, t_end=20, h=0, save_every=5)
    fine = fe.simulate(ecoepi(2), ECO_START, t_end=20, h=1e-3, save_every=5, scheme="rk4")
    assert_allclose(run.I, fine.I, rtol=1e-8)


@pytest.mark.parametrize(("people", "day"), [(1e-9, 1e-6), (1e12, 1e8)])
def test_any_units_and_a_tiny_infection(people, day):
    model = fe.ode(states="I")(lambda I, r, N: r * I * (1 - I / N))(r=0.5 / day, N=people)
    run = fe.simulate(model, {"I": 1e-30 * people}, t_end=200 * day)
    assert_allclose(run.I, people / (1 + 1e30 * np.exp(-0.5 * run.time / day)), rtol=1e-7)


@pytest.mark.parametrize(
    ("t0", "t_end", "every"), [(0, 365, 1), (0.25, 10, 0.02), (2020, 2023.5, 0.01)]
)
def test_a_few_hundred_round_times_are_saved_by_default(t0, t_end, every):
    times = fe.simulate(sir(beta=1), START, t0=t0, t_end=t_end).time.values
    assert (times[0], times[-1]) == (t0, t_end)
    assert_allclose(np.diff(times)[1:-1], every)


def test_a_run_of_no_length_is_its_start():
    assert fe.simulate(sir(beta=fe.Function(np.exp)), START, t_end=0).S.values.tolist() == [999]


FUNCTIONS = {
    "powers": lambda x, t: x**0.7 - x**2.5 + 2**-x + x**-2 - x**6 / 50 + np.cbrt(x - 5) + x**t / 9,
    "logarithms": lambda x, t: np.log(2 + t) - np.log1p(x) * np.exp(-x) + np.logaddexp(x, t) / 9,
    "angles": lambda x, t: (
        np.sin(3 * t) * np.cos(x) + np.arctan(x) - np.tanh(x) + np.hypot(x, t) / 9
    ),
    "no series": lambda x, t: np.arctan2(t, x) - math.gamma(x) / 3,
    "kinks": lambda x, t: abs(np.sin(3 * t)) - max(x, 1.2) + min(t, 1) + np.clip(t - x, 0, 0.3),
}


@pytest.mark.parametrize("name", FUNCTIONS)
def test_each_function_has_its_series(name):
    field = FUNCTIONS[name]
    run = fe.simulate(fe.ode(states="x")(field)(), {"x": 1}, t_end=2, save_every=0.1)
    exact = solve_ivp(
        lambda t, x: field(x[0], t), (0, 2), [1], "DOP853", run.time.values, rtol=1e-12, atol=1e-14
    )
    assert_allclose(run.x, exact.y[0], rtol=5e-8)


def test_a_loop_that_cannot_be_read():
    def root(y):
        x = 1.0
        while abs(x * x - y) > 1e-15 * y:
            x = (x + y / x) / 2
        return x

    run = fe.simulate(fe.ode(states="y")(lambda y: root(y))(), {"y": 1}, t_end=4)
    assert_allclose(run.y, (1 + run.time / 2) ** 2, rtol=2e-8)


PEAKS = {
    "a bell": (lambda t: np.exp(-(((t - 300) / 0.01) ** 2)), 0.01 * math.sqrt(math.pi)),
    "a steep rise": (lambda t: 1 / (1 + np.exp(-50 * (t - 300))), 700),
    "a power of a sine": (
        lambda t: np.sin(np.pi * t / 1000) ** 100,
        1000 * math.comb(100, 50) / 2**100,
    ),
    "a high power": (lambda t: (t / 1000) ** 30, 1000 / 31),
}


@pytest.mark.parametrize("name", PEAKS)
@pytest.mark.parametrize("given", ["in the model", "as a Function"])
def test_a_narrow_peak_is_not_passed_over(name, given):
    peak, area = PEAKS[name]
    if given == "in the model":
        model = fe.ode(states="x")(lambda x, t: peak(t))()
    else:
        model = fe.ode(states="x")(lambda x, rate: rate)(rate=fe.Function(peak))
    with np.errstate(over="ignore"):
        run = fe.simulate(model, {"x": 1}, t_end=1000, save_at=[1000])
    assert_allclose(run.x, 1 + area, rtol=2e-8)


def test_a_long_chain_of_empty_stages():
    @fe.ode(states="E", dims={"E": "stage"}, coords={"stage": range(40)})
    def chain(E):
        return np.concatenate([[0], E[:-1]]) - E

    run = fe.simulate(chain(), {"E": np.eye(40)[0]}, t_end=60, save_at=[5, 20, 60])
    assert_allclose(run.E, stats.poisson.pmf(np.arange(40)[:, None], run.time), rtol=1e-7)


def test_age_groups_with_school_terms_and_data_for_each():
    rng = np.random.default_rng(0)
    school, holiday = rng.uniform(0, 0.2, (2, 9, 9))
    days, care = np.arange(61.0), rng.uniform(0.1, 0.3, (61, 9))

    def field(S, I, C, gamma, beta):
        new = S * (beta * C @ I)
        return -new, new - gamma * I

    def by_hand(t, x, day):
        gamma = care[day] + (t - day) * (care[day + 1] - care[day])
        return np.ravel(
            field(*x.reshape(2, 9), holiday if day // 7 % 2 else school, gamma, 1 + 0.3 * np.cos(t))
        )

    x = np.repeat([1, 1e-3], 9)
    for day in range(60):
        x = solve_ivp(by_hand, (day, day + 1), x, "DOP853", args=(day,), rtol=1e-12, atol=0).y[
            :, -1
        ]
    dims = {"S": "age", "I": "age", "gamma": "age", "C": ("age", "other")}
    model = fe.ode(states=("S", "I"), dims=dims)(field)(
        C=fe.Cycle([school, holiday], 7),
        gamma=fe.Series(days, care),
        beta=fe.Seasonal(1, 0.3, 2 * np.pi),
    )
    assert_allclose(
        fe.simulate(model, {"S": 1, "I": 1e-3}, t_end=60, save_at=[60]).I[:, 0], x[9:], rtol=2e-8
    )


def test_each_cell_may_have_its_own_phase_terms_and_function():
    own = fe.axis("own", np.linspace(1, 3, 21))
    model = fe.ode(states="x")(lambda x, a, b, c: a + b + c)(
        a=fe.Seasonal(1, 1, 2 * np.pi, own), b=fe.Cycle([own, 0], own), c=fe.Function(np.less, own)
    )
    run = fe.simulate(model, {"x": 0}, t_end=4, save_at=[4])
    on = np.minimum(own, 4) + np.clip(4 - 2 * own, 0, own)
    assert_allclose(run.x[:, 0], 4 + np.sin(4 + own) - np.sin(own) + own * on + own, rtol=1e-8)
    xr.testing.assert_identical(run, fe.simulate(model, {"x": 0}, t_end=4, save_at=[4], chunks=5))


def test_a_function_with_jumps_and_corners_is_fitted():
    rng = np.random.default_rng(1)
    knots, values = np.sort(rng.uniform(0, 100, 200)), rng.uniform(0, 1, 200)
    rate = fe.Function(lambda t: np.interp(t, knots, values) + (t % 7 < 5) + np.sqrt(t))
    run = fe.simulate(
        fe.ode(states="x")(lambda x, r: r)(r=rate), {"x": 0}, t_end=100, save_at=[100]
    )
    lines = np.trapezoid(np.r_[values[0], values, values[-1]], np.r_[0, knots, 100])
    assert_allclose(run.x, lines + 72 + 2000 / 3, rtol=1e-9)


def test_a_file_has_the_bits_of_a_result_in_memory(tmp_path):
    model = sir(beta=fe.axis("beta", np.linspace(0.1, 3, 70)))
    stored = fe.simulate(model, START, t_end=50, out=tmp_path / "run.nc", chunks=16)
    assert_array_equal(stored.I, fe.simulate(model, START, t_end=50).I)


def test_ctrl_c_is_heard_within_one_cell():
    model = fe.ode(states=("x", "y"))(lambda x, y: (y, -x))()
    fe.simulate(model, {"x": 0, "y": 1}, t_end=1)
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fe.simulate(
            model, {"x": fe.axis("x0", np.arange(64)), "y": 1}, t_end=2e8, save_at=[2e8], chunks=64
        )


FAILURES = {
    "at t = 1 a state or its rate blows up": lambda x, t: x * x,
    "at t = 1.5 a state or its rate (blows up|was not finite)": lambda x, t: 1 / (t - 1.5) ** 2,
    "at t = 0.5 .* root": lambda x, t: np.sqrt(0.5 - t),
    "at t = .* over a hundred million steps": lambda x, t: 1e10 * np.cos(1e10 * t),
}


@pytest.mark.parametrize("message", FAILURES)
def test_a_cell_that_cannot_be_solved_is_nan_from_then_on(message):
    field = FAILURES[message]
    model = fe.ode(states="x")(lambda x, t, is_hard: field(x, t) if is_hard else -x)
    with pytest.warns(RuntimeWarning, match=f"1 cell.*is_hard = 1.*{message}"):
        run = fe.simulate(model(is_hard=fe.axis("is_hard", [0, 1])), {"x": 1}, t_end=2)
    assert_allclose(run.x[0], np.exp(-run.time), rtol=1e-8)
    assert run.x[1, 0] == 1 and run.x[1, -1].isnull()


def test_too_many_pulses_are_refused():
    model = fe.ode(states="x", pulses={"dose": lambda x: x + 1})(lambda x: -x)(dose=fe.Every(1e-9))
    with pytest.raises(ValueError, match="how often dose"):
        fe.simulate(model, {"x": 0}, t_end=100)


def test_eulers_scheme_needs_a_step():
    with pytest.raises(TypeError, match="h is missing"):
        fe.simulate(sir(beta=1), START, t_end=1, scheme="euler")


def test_a_time_between_two_steps_has_its_own_state():
    model = fe.ode(states="x", pulses={"cull": lambda x: x / 2})(lambda x, t: np.cos(t))(
        cull=fe.At([])
    )
    run = fe.simulate(model, {"x": 0}, t_end=3, h=[0.07, 0.1], save_every=0.25)
    assert_allclose(run.x, np.sin(run.time).broadcast_like(run.x), atol=1e-7)
    lagged = fe.ode(states="x", delays={"past": lambda x: x})(lambda x, past: -past)(past=fe.Lag(1))
    assert_allclose(fe.simulate(lagged, {"x": 1}, t_end=1, h=0.1, save_at=[0.25]).x, 0.75)
