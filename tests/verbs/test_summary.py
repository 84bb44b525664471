"""`fe.summary` and a swept `t0`, against closed forms, SciPy and whole trajectories."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.special import lambertw

import fastepi as fe

START = {"S": 1, "I": 1e-4}


@fe.ode(states=("S", "I", "C"), counters="C")
def sir(S, I, C, beta, gamma=0.1, beds=0.1):
    return -beta * S * I, beta * S * I - gamma * I, beta * S * I


@fe.model(states=("S", "I", "C"), counters="C")
def stepped(S, I, C, beta, dt):
    new = -S * np.expm1(-beta * I * dt)
    return S - new, I + new - 0.1 * dt * I, C + new


def test_the_peak_its_time_and_the_days_above_capacity():
    betas = [0.2, 0.3, 0.9]
    of = {"I": "I", "S": "S", "over": lambda I, beds: beds < I}
    found = fe.summary(sir(beta=fe.axis("beta", betas)), START, of, t_end=365)
    for beta in betas:
        own = found.sel(beta=beta)
        events = lambda t, x, beta=beta: beta * x[0] - 0.1, lambda t, x: x[1] - 0.1

        def field(t, x, beta=beta):
            return -beta * x[0] * x[1], (beta * x[0] - 0.1) * x[1]

        true = solve_ivp(field, (0, 365), [1, 1e-4], "DOP853", events=events, rtol=1e-12, atol=0)
        assert_allclose(own.I_max, 1 + 1e-4 - 0.1 / beta * (1 + np.log(beta / 0.1)), 1e-8)
        assert_allclose(own.I_max_time, true.t_events[0][0], 1e-7)
        assert_allclose(own.over_integral, np.ptp(true.t_events[1]), 1e-7)
        assert_allclose(own.over_max_time, true.t_events[1][0], 1e-7)
        assert_allclose([own.S_last, own.S_min], true.y[0, -1], 1e-7)
        assert_allclose(own.I_integral, -np.log(true.y[0, -1]) / beta, 1e-7)
        assert_allclose(own.I_mean * 365, own.I_integral)
        assert (own.S_max, own.S_max_time) == (1, 0)


def test_the_highest_of_many_ripples():
    @fe.ode(states="x")
    def rippled(x, t, size):
        return -2e-4 * (t - 20.3) + size * 7 * np.cos(7 * t)

    size = fe.axis("size", np.geomspace(1e-6, 1, 25))
    found = fe.summary(rippled(size=size), {"x": 1}, "x", t_end=40)
    t = xr.DataArray(np.linspace(19, 22, 300_001), dims="t")
    x = 1 - 1e-4 * ((t - 20.3) ** 2 - 20.3**2) + size * np.sin(7 * t)
    assert_allclose(found.x_max, x.max("t"), 1e-8)
    assert_allclose(found.x_max_time, t[x.argmax("t")], atol=1e-4)


@pytest.mark.parametrize("h", [0, 0.01])
def test_since_and_pulses(h):
    @fe.ode(states="x", pulses={"dose": lambda x: x + 1})
    def drug(x):
        return -x

    model, rtol = drug(dose=fe.At([1, 2])), 1e-8 + 2 * h
    found = fe.summary(model, {"x": 5}, "x", t_end=3, since=1, h=h)
    peak = 5 / np.e + 1
    assert_allclose([found.x_max, found.x_max_time], [peak, 1], 1e-8)
    assert_allclose(found.x_integral, (peak + peak / np.e + 1) * (1 - 1 / np.e), rtol)
    later = fe.summary(model, {"x": 5}, "x", t_end=2, since=1.505, h=h)
    assert_allclose(later.x_last, peak / np.e + 1, 1e-8)
    assert_allclose([later.x_max, later.x_max_time], [peak / np.e + 1, 2], 1e-8)
    assert_allclose(later.x_min, peak / np.e, rtol)
    falling = fe.summary(model, {"x": 5}, "x", t_end=0.777, since=0.123, h=h)
    assert_allclose([falling.x_max, falling.x_last], 5 * np.exp([-0.123, -0.777]), 1e-8)
    assert_allclose(falling.x_integral, 5 * (np.exp(-0.123) - np.exp(-0.777)), 1e-8 + h * h)


@pytest.mark.parametrize(("since", "t_end"), [(None, 200), (30, 200), (30.3, 99.9), (7.1, 7.2)])
def test_a_map_holds_its_state_until_its_next_step(since, t_end):
    model = stepped(beta=fe.Seasonal(fe.axis("beta", [0.05, 0.3, 0.6]), 0.3, 20))
    of = {"I": "I", "force": lambda I, beta, t: beta * I + 1e-6 * t}
    found = fe.summary(model, START, of, t_end=t_end, since=since, h=0.5)
    run = fe.simulate(model, START, t_end=t_end, h=0.5)
    force = run.beta * (1 + 0.3 * np.cos(np.pi * run.time / 10)) * run.I + 1e-6 * run.time
    weight = (np.minimum(run.time + 0.5, t_end) - np.maximum(run.time, since or 0)).clip(min=0)
    for name, x in ("I", run.I), ("force", force):
        seen = x.where(run.time + 0.5 > (since or 0))
        assert_allclose(found[f"{name}_max"], seen.max("time"))
        assert_allclose(found[f"{name}_max_time"], seen.idxmax("time").clip(min=since or 0))
        assert_allclose(found[f"{name}_min"], seen.min("time"))
        assert_allclose(found[f"{name}_integral"], (x * weight).sum("time"))
        assert_allclose(found[f"{name}_last"], x.isel(time=-1))


def test_a_long_run_that_skips_its_cycles():
    @fe.model(states="x")
    def logistic(x, r):
        return r * x * (1 - x)

    found = fe.summary(logistic(r=3.2), {"x": 0.3}, "x", t_end=10**9, since=1000)
    assert_allclose(found.x_mean, (3.2 + 1) / 3.2 / 2)
    assert found.x_max_time < 1005


def test_arrays_are_summed_and_functions_keep_their_defaults():
    @fe.ode(states="x", dims={"x": "age", "rate": "age"})
    def ages(x, rate):
        return -rate * x

    of = {"x": "x", "flow": lambda x, rate: rate * x, "old": lambda x, k=2: x[k]}
    found = fe.summary(ages(rate=[1, 2, 4]), {"x": 1}, of, t_end=50)
    assert_allclose([found.x_integral, found.flow_integral, found.old_integral], [1.75, 3, 0.25])


def test_a_delay_with_a_history():
    @fe.ode(states="x", delays={"past": lambda x: x})
    def swing(x, past):
        return -np.pi / 2 * past

    history = {"x": lambda t: np.sin(np.pi / 2 * t)}
    found = fe.summary(swing(past=fe.Lag(1)), {"x": 0}, "x", t_end=3.5, since=0.3, history=history)
    assert_allclose([found.x_max, found.x_max_time, found.x_min], [1, 1, -1], 1e-6)
    assert_allclose(found.x_integral, 2 / np.pi * (np.cos(0.15 * np.pi) - 0.5**0.5), 1e-6)


def test_a_stiff_peak():
    @fe.ode(states=("a", "b"))
    def chain(a, b, fast):
        return -fast * a, fast * a - b

    found = fe.summary(chain(fast=1e6), {"a": 1, "b": 0}, "b", t_end=30)
    assert_allclose([found.b_max_time, found.b_integral], [np.log(1e6) / (1e6 - 1), 1], 1e-6)


def test_draws_are_those_of_simulate():
    @fe.model(states="I")
    def generations(I, R):
        return np.random.poisson(R * I)

    model, options = generations(R=fe.axis("R", [0.9, 1.1])), dict(t_end=30, repeats=40, seed=3)
    found, run = (
        fe.summary(model, {"I": 5}, "I", **options),
        fe.simulate(model, {"I": 5}, **options),
    )
    assert_array_equal(found.I_max, run.I.max("time"))
    assert_array_equal(found.I_max_time, run.I.idxmax("time"))


def test_chunks_files_and_lazy_results_change_no_bit(tmp_path):
    model = sir(beta=fe.Series([0, 40, 90], [0.3, 0.2, 0.5], scale=fe.axis("s", [0.8, 1, 1.3])))
    of = {"I": "I", "late": lambda I, t: I * (t > 50)}
    options = dict(t_end=90, t0=np.linspace(0, 30, 11), h=[0, 0.5])
    whole = fe.summary(model, START, of, **options)
    for how in {"chunks": 4}, {"lazy": True}, {"out": tmp_path / "peaks.nc", "chunks": 7}:
        xr.testing.assert_identical(fe.summary(model, START, of, **options, **how).compute(), whole)


def test_a_failed_cell_is_nan_with_its_cause():
    @fe.ode(states="x")
    def blows_up(x, a):
        return a * x * x

    with pytest.warns(RuntimeWarning, match="1 cell.*a = 1.*t = 1 "):
        found = fe.summary(blows_up(a=fe.axis("a", [-1, 1])), {"x": 1}, "x", t_end=3)
    assert found.sel(a=1).to_dataarray().isnull().all()
    assert_allclose(found.x_last.sel(a=-1), 0.25)


@pytest.mark.parametrize(
    ("of", "options", "message"),
    [
        ("H", {}, "no state 'H'"),
        ((), {}, "of is"),
        ({"x": 3}, {}, "no state '3'"),
        ({"x": lambda I, bed: bed < I}, {}, "did you mean 'beds'"),
        ({"x": lambda I: np.random.poisson(I)}, {}, "draws random"),
        ("I", {"since": 11}, "since is 11"),
        ("I", {"t0": [0, 12]}, "t_end is 10"),
    ],
)
def test_bad_input(of, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fe.summary(sir(beta=0.3), START, of, t_end=10, **options)


@fe.ode(states=("S", "I", "C"), counters="C", delays={"ends": lambda S, I, beta: beta * S * I})
def lagged(S, I, C, ends, beta):
    return -beta * S * I, beta * S * I - 0.1 * I - 0.1 * ends, beta * S * I


@pytest.mark.parametrize(
    ("build", "h"),
    [(sir, 0), (sir, 0.4), (stepped, 1), (lambda beta: lagged(beta=beta, ends=fe.Lag(3)), 0)],
)
def test_t0_as_an_axis(build, h):
    model, starts = build(beta=fe.Seasonal(0.3, 0.5, 40)), np.linspace(-4, 20, 9)
    options = dict(t_end=60, save_at=np.arange(20, 61, 5.0), h=h, per_interval="C")
    runs = fe.simulate(model, START, t0=starts, **options)
    peaks = fe.summary(model, START, "I", t0=starts, t_end=60, since=10, h=h)
    for t0 in starts[::4]:
        alone = fe.simulate(model, START, t0=t0, **options)
        xr.testing.assert_allclose(runs.sel(t0=t0, drop=True), alone, rtol=1e-6)
        peak = fe.summary(model, START, "I", t0=t0, t_end=60, since=10, h=h)
        xr.testing.assert_allclose(peaks.sel(t0=t0, drop=True), peak, rtol=1e-6)
    early = fe.simulate(model, START, t0=starts, t_end=60, save_every=2, h=h)
    assert_array_equal(early.I.isnull(), early.t0 > early.time)


@pytest.mark.parametrize(("model", "h"), [(sir, 0), (sir, 0.3), (stepped, 1)])
def test_an_increase_keeps_its_digits_in_the_tail(model, h):
    options = dict(t_end=801, save_at=[10, 800, 801], h=h)
    run = fe.simulate(model(beta=0.5), START, per_interval="C", **options)
    assert 0 < run.C[-1] < 1e-30
    assert_allclose(run.C[-1], 0.5 * run.S[-1] * run.I[-2:].mean(), 0.06 if h == 1 else 1e-3)
    assert_allclose(run.C.sum(), 1 - run.S[-1], 1e-8)


def test_equal_peaks_give_the_first_time():
    @fe.ode(states="x", pulses={"cut": lambda x: x / 2})
    def sawtooth(x):
        return x

    model = sawtooth(cut=fe.When("x", above=fe.axis("level", np.linspace(2, 9, 20))))
    found = fe.summary(model, {"x": 1}, "x", t_end=50)
    assert_allclose(found.x_max_time, np.log(found.level), 1e-7)


@fe.ode(states=("S", "I"))
def held(S, I, beta):
    new = (0.1 if I > 0.05 else beta) * S * I
    return -new, new - 0.2 * I


def test_a_slide_ends_on_time_and_mixes_what_is_summed_up():
    beta = fe.axis("beta", np.linspace(0.35, 0.8, 10))
    of = {"S": "S", "new": lambda S, I, beta: (0.1 if I > 0.05 else beta) * S * I}
    found = fe.summary(held(beta=beta), START, of, t_end=900)
    run = fe.simulate(held(beta=beta), START, t_end=900, save_at=[900])
    # It leaves the level at S = 0.2 / beta, and is a plain epidemic from there.
    leaves = 0.2 / beta.values
    final = -leaves * lambertw(-np.exp(-1 - 0.05 / leaves)).real
    assert_allclose([found.S_last, run.S[:, 0]], [final, final], 3e-8)
    assert_allclose(found.new_integral, 1 - final, 2e-6)


def test_a_quantity_without_a_value_is_named():
    with pytest.warns(RuntimeWarning, match="root is NaN, since"):
        found = fe.summary(
            stepped(beta=0.5), START, {"I": "I", "root": lambda S: (S - 0.5) ** 0.5}, t_end=99
        )
    assert found.root_max.isnull() and found.I_max > 0
