"""Axes, coefficients, time, and the same bits however a sweep is cut."""

import json
import pickle
import sys
import time
from types import SimpleNamespace

import dask
import numpy as np
import pytest
import xarray as xr
from cases import (
    DELAY_START,
    ECO_START,
    SYSTEMS,
    continuous_delay,
    delayed,
    ecoepi,
    gamma3,
    same_bits,
    state_at,
)
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe


@fe.model(states="x")
def echo(x, value):
    return value


def read(coefficient, h, steps, t0=0):
    """What a step sees at each of the first `steps` times."""
    run = fe.simulate(echo(value=coefficient), {"x": 0}, h=h, t0=t0, t_end=t0 + steps * h)
    return run.x.values[..., 1:]


def test_axis_snaps_only_rounding():
    assert fe.axis("x", np.linspace(0.05, 3, 296)).values.tolist() == [
        k / 100 for k in range(5, 301)
    ]
    assert fe.axis("x", np.linspace(-0.3, 0.4, 8)).values.tolist() == [k / 10 for k in range(-3, 5)]
    kept = [1 / 3, 2**0.5, 0.3 + 1e-15, 1.2345678901234e-200, 0.0, 1e300]
    assert fe.axis("x", kept).values.tolist() == kept


def test_coefficients_follow_their_formulas():
    t = 0.4 + 0.3 * np.arange(50)
    assert_allclose(
        read(fe.Seasonal(2, 3, 1.7, 0.5), 0.3, 50, 0.4),
        2 + 6 * np.cos(2 * np.pi * t / 1.7 + 0.5),
        atol=1e-12,
    )
    assert_allclose(
        read(fe.Function(np.multiply, fe.axis("k", [1, -2])), 0.3, 50, 0.4), [t, -2 * t]
    )
    assert_allclose(
        read(fe.Series([0, 4, 20], [1, 5, -3], scale=2), 0.3, 50, 0.4),
        2 * np.interp(t, [0, 4, 20], [1, 5, -3]),
        atol=1e-13,
    )
    assert_array_equal(
        read(fe.Cycle([1, fe.axis("v", [5, 7])], 2, 3), 1, 4), [[3, 3, 15, 15], [3, 3, 21, 21]]
    )
    assert_array_equal(read(fe.Series([1, 2], [5, 7], "previous", "hold"), 1, 4), [5, 5, 7, 7])


@pytest.mark.parametrize("t0", [0, 2012])
def test_monthly_steps_read_the_right_month(t0):
    months = np.arange(1200)
    assert_array_equal(read(fe.Cycle(range(12), dt=1 / 12), 1 / 12, 1200, t0), months % 12)
    assert_array_equal(
        read(fe.Series(t0 + months / 12, months, "previous"), 1 / 12, 1200, t0), months
    )


def test_a_table_longer_than_a_window():
    t = 0.01 * np.arange(40_000)
    assert_allclose(
        read(fe.Seasonal(1, 1, np.e, 1), 0.01, 40_000),
        1 + np.cos(2 * np.pi * t / np.e + 1),
        atol=1e-12,
    )


def test_time_is_physical():
    result = fe.simulate(ecoepi(), ECO_START, h=fe.axis("h", [0.1, 0.25]), t_end=1, save_every=0.3)
    assert result.time.values.tolist() == [0, 0.3, 0.6, 0.9]
    assert_array_equal(result.step, [[0, 3, 6, 9], [0, 1, 2, 3]])
    assert_allclose(result.I.sel(h=0.25, time=0.6), state_at(ecoepi(), ECO_START, 0.5, h=0.25)[1])
    assert fe.simulate(ecoepi(), ECO_START, h=[0.5, 2], t_end=5).time.values.tolist() == [0, 2, 4]


def test_any_number_can_be_swept():
    names = "beta0", "swing", "T", "phase", "mu", "S0", "tau", "past", "h"
    values = [0.9, 1], [0.2, 0.5], [4, 5.5], [0, 1], [0.2, 0.3], [1, 3], [2, 7], [0, 2], [0.5, 0.3]

    def run(beta0, swing, T, phase, mu, S0, tau, past, h):
        beta = fe.Seasonal(beta0, swing, T, phase)
        model = continuous_delay(beta=beta, mu1=mu, delay=fe.Delay(gamma3, tau))
        start = DELAY_START | {"S": S0, "I_past": [0.5, past]}
        return fe.simulate(model, start, h=h, t_end=9, save_at=[9]).I

    swept = run(*map(fe.axis, names, values))
    for index in np.random.default_rng(1).integers(0, 2, (12, len(names))):
        point = [own[k] for own, k in zip(values, index, strict=True)]
        assert_allclose(swept.sel(dict(zip(names, point, strict=True))), run(*point), rtol=1e-12)


def test_one_dimension_pairs_up_and_is_recorded():
    beta0, h = (xr.DataArray(x, dims="draw") for x in ([1.0, 2, 3], [0.5, 1, 0.5]))
    result = fe.thresholds(ecoepi(beta0), h=h)
    assert result.growth_rate.dims == ("draw",)
    assert_array_equal([result.beta, result.h], [beta0, h])
    assert_allclose(result.growth_rate[2], fe.thresholds(ecoepi(3), h=0.5).growth_rate, rtol=1e-13)
    spec = json.loads(result.fastepi_spec)
    assert spec["verb"] == "thresholds" and spec["model"]["arguments"]["mu"] == 0.1


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_full_blocks_agree_with_packs_and_keep_their_bits_under_any_chunks(name):
    build, start = SYSTEMS[name]
    beta0, options = fe.axis("beta0", np.linspace(0.05, 3, 301)), dict(h=[0.5, 0.9], t_end=40)
    for verb in fe.simulate, fe.threshold_map:
        whole = verb(build(beta0), start, **options)
        same_bits(whole, verb(build(beta0), start, **options, chunks=47))
        few = verb(build(beta0[::30]), start, **options)
        xr.testing.assert_allclose(whole.isel(beta0=slice(None, None, 30)), few, 1e-12, 1e-300)


@pytest.mark.slow
@pytest.mark.parametrize("name", SYSTEMS)
def test_the_same_bits_under_any_chunks(name):
    build, start = SYSTEMS[name]
    model, h = build(fe.axis("beta0", np.linspace(0.05, 3, 37))), fe.axis("h", [0.5, 2**-0.5, 1])
    start = start | {"I": fe.axis("I0", [0.01, 0.5])}
    whole = fe.threshold_map(model, start, h=h, t_end=3000)
    same_bits(whole, fe.threshold_map(model, start, h=h, t_end=3000, chunks=17))
    same_bits(
        whole, fe.threshold_map(model, start, h=h, t_end=3000, chunks=50, lazy=True).compute()
    )
    model = build(fe.axis("beta0", [0.05, 1.7, 3]))
    for verb in (fe.threshold_map, fe.simulate, fe.attractor):
        with dask.config.set(scheduler="synchronous"):
            single = verb(model, start, h=h, t_end=300, chunks=1)
        same_bits(single, verb(model, start, h=h, t_end=300))


@given(chunks=st.integers(1, 400), cells=st.integers(1, 400))
def test_any_cut_of_any_grid(chunks, cells):
    model, h = ecoepi(fe.axis("beta0", np.linspace(1, 3, cells))), fe.axis("h", [0.3, 1])
    options = dict(h=h, t_end=20, save_every=5)
    same_bits(*(fe.simulate(model, ECO_START, **options, chunks=n) for n in (None, chunks)))


def test_lazy_computes_only_what_is_asked():
    seen = set()

    def beta(t, mean):
        seen.add(mean)
        return mean + 0 * t

    model = ecoepi(beta=fe.Function(beta, fe.axis("mean", np.arange(40.0))))
    result = fe.simulate(model, ECO_START, t_end=5, lazy=True, chunks=10)
    seen.clear()
    assert result.step.values.tolist() == list(range(6)) and not seen
    assert_allclose(result.I.sel(mean=25, time=5), state_at(ecoepi(beta=25), ECO_START, 5)[1])
    assert seen == set(range(20, 30))


def test_a_lazy_result_keeps_the_values_that_its_function_saw():
    runs = []
    for k in (1.0, 2.0):
        value = fe.Function(lambda t: k + 0 * t)  # noqa: B023
        runs.append(fe.simulate(echo(value=value), {"x": 0}, t_end=1, lazy=True))
    assert [run.x.values[-1] for run in runs] == [1, 2]


def test_a_lazy_graph_holds_no_grid():
    beta0, mu, S0 = (fe.axis(name, np.linspace(0.1, 2, 1000)) for name in ("beta0", "mu", "S0"))
    result = fe.simulate(ecoepi(beta0, mu=mu), ECO_START | {"S": S0}, t_end=2000, lazy=True)
    assert result.I.size == 2001 * 10**9
    assert max(map(len, result.I.chunks)) <= 1000
    expected = state_at(ecoepi(2, mu=0.1), ECO_START | {"S": 2}, 2000)[1]
    assert_allclose(result.I.sel(beta0=2, mu=0.1, S0=2, time=2000), expected, rtol=1e-12)


@pytest.mark.parametrize("verb", [fe.thresholds, fe.consistency, fe.reproduction_number])
@pytest.mark.parametrize("beta0", [2.2, fe.axis("beta0", [1, 1.62, 2])], ids=["one", "swept"])
def test_lazy_gives_the_eager_result(verb, beta0):
    h = 1 if isinstance(beta0, float) else fe.axis("h", [0.1, 1])
    same_bits(verb(ecoepi(beta0), h=h), verb(ecoepi(beta0), h=h, lazy=True, chunks=2).compute())


def test_models_are_immutable_readable_and_picklable():
    values = fe.axis("beta0", [1.0, 2.0])
    model = ecoepi(values)
    values.values[:] = -1
    assert "beta=Seasonal(mean=<beta0: 2 values, 1 to 2>, amplitude=0.7" in repr(model)
    with pytest.raises(AttributeError):
        model.mu = 1
    assert repr(pickle.loads(pickle.dumps(delayed()))) == repr(delayed())


def test_progress_is_silent_when_piped_unless_asked(capsys):
    fe.simulate(ecoepi(), ECO_START, t_end=10)
    assert capsys.readouterr() == ("", "")
    fe.simulate(ecoepi(fe.axis("b", [1, 2, 3])), ECO_START, t_end=10, progress=True, chunks=1)
    assert "simulate: 100%" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.parametrize("place", ["terminal", "notebook"])
def test_long_work_shows_a_bar_by_itself(place, capsys, monkeypatch):
    if place == "terminal":
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    else:
        shell = SimpleNamespace(kernel=None)
        monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
        monkeypatch.setattr("fastepi.sweep.progress.find_spec", lambda name: None)

    pauses = iter([0, 1.3])  # the first call only checks the function

    def slow(t):
        time.sleep(next(pauses, 0))
        return 1 + 0 * t

    fe.simulate(ecoepi(beta=fe.Function(slow)), ECO_START, t_end=10, h=1)
    assert "simulate: 100%" in capsys.readouterr().err
