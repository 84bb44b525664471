"""What a step could pass over unseen: gaps in a series, corners, narrow peaks and twin switches."""

import _thread
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

import fastepi as fe

pytestmark = pytest.mark.slow
still = fe.ode(states="x")(lambda x: 0 * x)()


def integral(f, t_end):
    model = fe.ode(states="x")(lambda x, t: f(t))()
    return fe.simulate(model, {"x": 1}, t_end=t_end).x[-1].item() - 1


def test_a_summary_follows_a_function_that_changes_faster_than_the_states():
    found = fe.summary(still, {"x": 1}, {"y": lambda t: np.sin(t) ** 2}, t_end=365)
    assert_allclose([found.y_integral, found.y_max], [365 / 2 - np.sin(730) / 4, 1], rtol=1e-9)


def test_a_summary_of_values_that_underflow_or_run_out():
    of = {"steep": lambda t: np.sin(t) ** 100, "blunt": lambda t: abs(np.sin(t)) ** 0.5}
    found = fe.summary(still, {"x": 1}, of, t_end=3 * np.pi)
    expected = 3 * special.beta([50.5, 0.75], 0.5)
    assert_allclose([found.steep_integral, found.blunt_integral], expected, rtol=1e-7)


def test_a_series_with_gaps():
    def rate(t):
        return 2 + np.cos((t - 5) ** 4 if t > 5 else 0) + np.cos(t**3 if t < 2 else 8)

    expected = integrate.quad(rate, 0, 7, points=[2, 5], epsabs=1e-11)[0]
    assert_allclose(integral(rate, 7), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("rate", "t_end", "expected"),
    [
        (lambda t: np.arcsin(np.sin(t)), 9 * np.pi, np.pi**2 / 4),
        (lambda t: 4 + np.arctan2(np.sin(t), np.cos(t)), 20 * np.pi, 80 * np.pi),
        (lambda t: 1 / (1 + np.exp(10 * (t - 100))), 1000, 100),
    ],
    ids=["triangle", "sawtooth", "logistic"],
)
def test_corners_jumps_and_overflows_within_a_function(rate, t_end, expected):
    assert_allclose(integral(rate, t_end), expected, rtol=2e-8)


def test_a_narrow_peak_in_a_stiff_model():
    @fe.ode(states=("x", "y"))
    def stiff(x, y, t, width):
        return 1e6 * (1 - x), x * np.exp(-(((t - 200) / width) ** 2)) / width + 0.01

    run = fe.simulate(stiff(width=fe.axis("w", [1, 0.1, 1e-3])), {"x": 0, "y": 1}, t_end=365)
    assert_allclose(run.y[:, -1], 4.65 + np.pi**0.5, rtol=2e-8)


def test_a_slide_along_one_threshold_in_several_spellings():
    @fe.ode(states=("S", "V", "W", "cost"))
    def doses(S, V, W, cost):
        pace = 10 if S > 5 else -1 if S < 5 else 77
        return 3 - pace, -1 if S < 5 else 10, 10 if S / 5 >= 1 else -1, pace**2

    last = fe.simulate(doses(), {"S": 12, "V": 0, "W": 0, "cost": 0}, t_end=11).isel(time=-1)
    assert_allclose(last.to_array(), [5, 40, 40, 100 + 10 * (4 * 100 + 7) / 11], rtol=1e-5)


@fe.ode(states="x", delays={"before": lambda x: x})
def lagged(x, before):
    return 0.5 * before * (1 - x) - 0.2 * x


def test_a_lag_that_is_all_but_0():
    run = fe.simulate(lagged(before=fe.Lag(1e-9)), {"x": 0.1}, t_end=10)
    assert_allclose(run.x, 0.6 / (1 + 5 * np.exp(-0.3 * run.time)), rtol=1e-8)


def test_ctrl_c_is_heard_among_very_many_intervals():
    model, start = lagged(before=fe.Lag(1e-5)), {"x": fe.axis("x0", np.linspace(0.1, 1, 2000))}
    fe.simulate(lagged(before=fe.Lag(1)), start, t_end=1)
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        fe.simulate(model, start, t_end=1000, chunks=2000)  # a quarter of an hour


@pytest.mark.parametrize("lag", [False, True])
def test_a_summary_sees_neither_side_of_a_slide_alone(lag):
    def plain(x):
        return 1 if x < 5 else -3

    def delayed(x, before):
        return 1 + 0 * before if x < 5 else -3

    options = {"delays": {"before": lambda x: x}} if lag else {}
    model = fe.ode(states="x", **options)(delayed if lag else plain)
    model, of = model(**dict.fromkeys(options.get("delays", ()), fe.Lag(3))), {"rate": plain}
    for since, highest in (0, 1), (6, 0):
        found = fe.summary(model, {"x": 0}, of, t_end=20, since=since)
        values = [found.rate_last, found.rate_min, found.rate_max, found.rate_integral]
        assert_allclose(values, [0, 0, highest, 5 * highest], atol=2e-4)


@pytest.mark.parametrize(
    "has_room",
    [lambda H: max(0, 5 - H) > 0, lambda H: min(H, 5) < 5, lambda H: not np.clip(H, 0, 5) >= 5],
)
def test_a_slide_along_a_limit_that_is_clipped(has_room):
    model = fe.ode(states=("H", "admitted"))(lambda H, admitted: (3 * has_room(H) - 1, has_room(H)))
    last = fe.simulate(model(), {"H": 1, "admitted": 0}, t_end=11).isel(time=-1)
    assert_allclose(last.to_array(), [5, 5], rtol=1e-7)


def test_a_hazard_that_acts_within_a_rounding_of_the_time():
    @fe.ode(states="V")
    def waning(V, t, k):
        return -k / 100 * ((t - 30) / 100) ** (k - 1) * V if t > 30 else 0.0

    with pytest.warns(RuntimeWarning, match="2 cell"):
        run = fe.simulate(waning(k=fe.axis("k", [0.2, 0.3, 0.6, 0.8])), {"V": 1}, t_end=400)
    assert_allclose(run.V[:, -1], np.exp(-(3.7**run.k)).where(run.k > 0.5), rtol=1e-7)


def test_a_summary_across_a_pole_has_no_value():
    model = fe.ode(states="x")(lambda x, r: -r * x)(r=fe.axis("r", np.linspace(0.5, 3, 40)))
    of = {"pole": lambda x: 1 / (x - 0.5), "near": lambda x: 1e-6 / (1e-12 + (x - 0.5) ** 2)}
    with pytest.warns(RuntimeWarning, match="pole is NaN"):
        found = fe.summary(model, {"x": 1}, of, t_end=2)
    assert found.pole_integral.isnull().all() and found.pole_max.isnull().all()
    assert_allclose(found.near_integral, 2 * np.pi / found.r, rtol=1e-4)


def test_a_summary_of_a_trough_too_deep_for_floats():
    model = fe.ode(states=("x", "y"))(lambda x, y, t: (np.sign(t - 800) * x, np.sign(t - 800) * y))
    of = {"log": lambda x: np.log(x), "root": lambda x: x**0.5, "ratio": lambda x, y: x / y}
    with pytest.warns(RuntimeWarning, match="log is NaN"):
        found = fe.summary(model(), {"x": 1, "y": 2}, of, t_end=1600)
    assert found.log_min.isnull()
    assert_allclose([found.root_integral, found.ratio_mean], [4, 0.5], rtol=1e-7)


def test_a_summary_reads_a_faint_state_to_the_end():
    model = fe.ode(states="x")(lambda x: -x)()
    found = fe.summary(model, {"x": 1}, {"log": lambda x: np.log(x), "x": "x"}, t_end=600)
    assert_allclose([found.log_last, found.log_min, found.x_last], [-600, -600, 0], rtol=1e-8)
