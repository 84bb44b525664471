"""Data, lags and cycles that differ between groups, and code that does not grow with them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import fastepi as fe
from fastepi.engine import driver, lanes

AGES = ["child", "adult", "old"]
TIMES, DOSES = [0, 2, 4, 8], np.array([[0, 1, 9], [2, 1, 5], [6, 3, 1], [2, 7, 0.0]])
COVERED = np.cumsum([np.interp(range(8), TIMES, column) for column in DOSES.T], axis=1)
TABLE = xr.DataArray(DOSES, {"time": TIMES, "age": AGES}).isel(age=[2, 0, 1])
DATED = TABLE.assign_coords(time=pd.Timestamp("2021-03-01") + pd.to_timedelta(TIMES, "D"))


@fe.model(states="x", dims={"x": "age", "doses": "age"}, coords={"age": AGES})
def covered(x, doses):
    return x + doses


@pytest.mark.parametrize(
    "doses",
    [
        fe.Series(TIMES, DOSES),
        fe.Series(TIMES, TABLE.T),
        fe.Series(TIMES, TABLE.rename(time="day").T),
        fe.Series(TIMES, TABLE.to_pandas()),
        fe.Series(TIMES, DOSES / [1, 2, 4], scale=[1, 2, 4]),
        fe.Series.from_pandas(DATED.T),
        fe.Series.from_pandas(DATED.to_pandas().iloc[::-1]),
    ],
)
def test_a_series_for_each_group(doses):
    assert_allclose(fe.simulate(covered(doses=doses), {"x": 0}, t_end=8).x[:, 1:], COVERED)


def test_further_dimensions_of_a_series_are_swept():
    doses = fe.Series(TIMES, TABLE ** fe.axis("power", [1, 0]))
    run = fe.simulate(covered(doses=doses), {"x": 0}, t_end=8)
    assert set(run.coords) == {"power", "age", "time", "step"}
    assert_allclose(run.x[..., 1:], [COVERED, np.tile(np.arange(1, 9), (3, 1))])


def dated(days, **options):
    data = pd.Series(np.arange(60.0), pd.date_range("2021-01-01", periods=60))
    return fe.Series.from_pandas(data.iloc[days:], **options)


@fe.model(states="gap")
def compare(gap, rain, heat):
    return rain - heat


@pytest.mark.parametrize("options", [{}, {"origin": "2020-12-30"}])
def test_dated_series_share_a_calendar(options):
    run = fe.simulate(
        compare(rain=dated(10), heat=dated(0, **options)), {"gap": 0}, t0=12, t_end=20
    )
    assert_allclose(run.gap, 0, atol=1e-12)


def test_calendars_that_the_user_has_set_apart_are_refused():
    with pytest.raises(ValueError, match="rain has the unit day and heat has week"):
        compare(rain=dated(0), heat=dated(0, unit="week"))
    with pytest.raises(ValueError, match="rain has the origin 2021-01-01.*same origin"):
        compare(rain=dated(0, origin="2021-01-01"), heat=dated(0, origin="2021-01-02"))


@pytest.mark.parametrize(
    "lags",
    [
        [1, 2, 4],
        pd.Series([4, 2, 1], AGES[::-1]),
        xr.DataArray([2, 1, 4], {"age": ["adult", "child", "old"]}),
    ],
)
def test_a_lag_for_each_group(lags):
    @fe.model(states="x", dims={"x": "age"}, coords={"age": AGES}, delays={"past": lambda x: x})
    def breed(x, past):
        return x + past

    run = fe.simulate(breed(past=fe.Lag(lags)), {"x": 1}, t_end=10)
    for age, lag in zip(AGES, [1, 2, 4], strict=True):
        x = [1] * (lag + 1)
        for _ in range(10):
            x.append(x[-1] + x[-1 - lag])
        assert_allclose(run.x.sel(age=age), x[lag:], rtol=1e-12)


def test_a_lag_may_give_the_labels():
    system = fe.model(states="x", dims={"x": "age"}, delays={"past": lambda x: x})
    model = system(lambda x, past: x + past)(past=fe.Lag(pd.Series([1, 2, 4], AGES)))
    assert list(fe.simulate(model, {"x": 1}, t_end=1).age) == AGES


def test_a_lag_for_each_group_needs_a_value_for_each():
    @fe.model(
        states="x", dims={"x": "age"}, coords={"age": AGES}, delays={"past": lambda x: x.sum()}
    )
    def breed(x, past):
        return x + past

    with pytest.raises(ValueError, match="past has a tau for each group"):
        breed(past=fe.Lag([1, 2, 3]))


@pytest.mark.slow
def test_lags_by_group_in_a_threshold():
    """Each group infects the next, so that z + 1 = beta exp(-z * the mean lag)."""
    names = dict(states=("S", "I"), infected="I", transmission="beta")
    dims, bitten = {"S": "age", "I": "age"}, lambda S, I, beta: beta * S * np.roll(I, 1)

    @fe.ode(**names, dims=dims, delays={"ripe": bitten})
    def relay(S, I, ripe):
        return 1 - S, ripe - I

    lags = fe.axis("scale", [1, 2]) * xr.DataArray([0.5, 1, 3], {"age": AGES})
    found = fe.thresholds(relay(beta=2, ripe=fe.Lag(lags))).growth_rate
    truth = [brentq(lambda z, x=x: z + 1 - 2 * np.exp(-z * x), 0, 1) for x in (1.5, 3)]
    assert_allclose(found, truth, rtol=1e-5)


TERM, HOLIDAY = np.random.default_rng(0).random((2, 40, 40)) / 20


@fe.model(
    states=("S", "x"),
    infected="x",
    transmission="contacts",
    dims={"x": "age", "contacts": ("age", "contact")},
)
def spread(S, x, contacts):
    return 1.0, S * contacts @ x


def test_term_and_holiday_contacts_among_40_groups():
    lengths = fe.axis("dt", range(1, 11))
    model = spread(contacts=fe.Cycle([TERM, HOLIDAY, TERM, 0], dt=lengths, scale=1.5))
    found = fe.simulate(model, {"S": 1, "x": 1}, t_end=10).x[..., -1]
    for own, length in zip(found, lengths.values, strict=True):
        x = np.ones(40)
        for day in range(10):
            x = 1.5 * (TERM, HOLIDAY, TERM, 0 * TERM)[day // length % 4] @ x
        assert_allclose(own, x, rtol=1e-10)


@pytest.mark.slow
def test_their_growth_rate():
    found = fe.thresholds(spread(contacts=fe.Cycle([TERM, HOLIDAY], dt=3))).growth_rate
    year = np.linalg.matrix_power(HOLIDAY, 3) @ np.linalg.matrix_power(TERM, 3)
    assert float(found) == pytest.approx(np.log(max(abs(np.linalg.eigvals(year)))) / 6, rel=1e-7)


def _ring(S, I, ripe, cured, beta):
    return 0.1 * (1 - S + cured) - beta * S * I, ripe - 0.2 * I


def towns(n):
    """They do not meet, so each runs as it would with any others."""
    own = np.linspace(0, 1, 120)[:n]
    system = fe.ode(
        states=("S", "I"),
        dims={"S": "town", "I": "town", "beta": "town"},
        delays={"ripe": lambda S, I, beta: beta * S * I, "cured": lambda I: I},
        pulses={"cull": lambda S, I, beta: (S / (1 + beta), I)},
    )(_ring)
    return system(
        beta=fe.Seasonal(1 + own, 0.3, 5, own),
        ripe=fe.Lag(1 + own),
        cured=fe.Lag(1),
        cull=fe.Every(0.8),
    )


@pytest.mark.slow
@pytest.mark.parametrize("h", [0.25, np.linspace(0.2, 0.3, 8)], ids=["table", "own clocks"])
def test_many_towns_run_in_loops_and_as_few_do(h, monkeypatch):
    def run(n):
        used = []
        monkeypatch.setattr(lanes, "compiled", lambda k: used.append(k) or driver.compiled(k))
        result = fe.simulate(towns(n), {"S": 0.9, "I": 0.1}, h=h, t_end=6)
        return result.I, sum(driver.llvm_code(x).count("\n") for x in set(used))

    (few, _), (many, lines), (more, more_lines) = run(2), run(70), run(120)
    assert_allclose(many.isel(town=[0, 1]), few, rtol=1e-12)
    assert_allclose(more.isel(town=slice(70)), many, rtol=1e-12)
    assert 0 < more_lines < 1.2 * lines
