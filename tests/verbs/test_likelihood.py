"""`fe.Observed` and `fe.likelihood`, against closed forms, SciPy and Kalman's filter."""

import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import logsumexp

import fastepi as fe

logpmf = stats.poisson.logpmf


@fe.ode(states=("I", "C"), counters="C")
def fading(I, C, rate=0.1):
    return -rate * I, rate * I


@fe.model(states=("I", "C"), counters="C")
def fading_daily(I, C, rate=0.1):
    return I * np.exp(-rate), C - I * np.expm1(-rate)


def cases(first, last, rate=0.1, I0=1000):
    return -I0 * np.exp(-rate * np.array(first)) * np.expm1(-rate * np.subtract(last, first))


def counted(data, **parameters):
    def density(seen, C, rho=1):
        return logpmf(seen, rho * C)

    return fe.Observed(data, density, per_interval="C", **parameters)


def score(model, observed, start={"I": 1000}, **options):  # noqa: B006
    return fe.likelihood(model, start, observed, **options).log_likelihood


BOTH = pytest.mark.parametrize("model", [fading, fading_daily])


@BOTH
def test_the_first_interval_holds_no_burn_in(model):
    observed = counted(pd.Series([60, 35, 10], [27, 34, 41]))
    true = logpmf([60, 35, 10], cases([20, 27, 34], [27, 34, 41])).sum()
    assert_allclose(score(model(), observed), true, 1e-7)
    late = logpmf([60, 35, 10], cases([0, 4, 11], [4, 11, 18])).sum()
    assert_allclose(score(model(), observed, t0=23), late, 1e-7)


@BOTH
def test_a_gap_is_no_0_and_widens_no_interval(model, tmp_path):
    (tmp_path / "weekly.csv").write_text("day,cases\n7,500\n14,\n21,120\n28,\n")
    read = fe.Series.from_csv(tmp_path / "weekly.csv", time="day", value="cases", missing="drop")
    shares = logpmf([500, 120], cases([0, 14], [7, 21]))
    for data in pd.Series([500, None, 120, None], [7, 14, 21, 28]), read:
        found = fe.likelihood(model(), {"I": 1000}, counted(data), pointwise=True)
        assert_allclose(found.pointwise, [shares[0], 0, shares[1], 0], 1e-7)
        assert_allclose(found.log_likelihood, shares.sum(), 1e-7)
        assert found.time.values.tolist() == [7, 14, 21, 28]


@BOTH
def test_one_late_case_is_not_impossible(model):
    observed = counted(pd.Series([0, 1], [600, 607]))
    true = logpmf([0, 1], cases([593, 600], [600, 607])).sum()
    assert_allclose(score(model(), observed), true, 1e-8)


def test_a_late_case_after_a_delay():
    @fe.ode(states=("I", "C"), counters="C", delays={"earlier": lambda I: I})
    def reported(I, C, earlier):
        return -0.1 * I, 0.1 * earlier

    found = score(reported(earlier=fe.Lag(5)), counted(pd.Series([0, 1], [500, 507])))
    assert_allclose(found, logpmf([0, 1], cases([488, 495], [495, 502])).sum(), 1e-7)


def test_several_sets_with_their_own_times_and_numbers():
    rho, rate = fe.axis("rho", [0.5, 1]), fe.axis("rate", [0.1, 0.2, 0.3])
    weekly, monthly = pd.Series([300, 100], [7, 14]), pd.Series([800, 30], [30, 60])
    totals = fe.Observed(monthly, lambda seen, C, rate, t: -((seen - C * rate - t) ** 2))
    observed = [counted(weekly, rho=rho), counted(monthly, rho=0.9), totals]
    found = score(fading(rate=rate), observed)
    for a, b in (0.1, 0.5), (0.3, 1):
        true = logpmf(weekly, b * cases([0, 7], [7, 14], a)).sum()
        true += logpmf(monthly, 0.9 * cases([0, 30], [30, 60], a)).sum()
        true -= ((monthly - a * cases(0, [30, 60], a) - monthly.index) ** 2).sum()
        assert_allclose(found.sel(rate=a, rho=b), true, 1e-7)


def test_dates_go_on_the_models_calendar():
    weeks = pd.date_range("2020-01-06", periods=9, freq="7D")
    rate = fe.Series.from_pandas(pd.Series(0.1, weeks), unit="week")
    dated = counted(pd.Series([80, 70], weeks[3:5]))
    assert_allclose(score(fading(rate=rate), dated), logpmf([80, 70], cases([2, 3], [3, 4])).sum())
    in_days = logpmf([80, 70], cases([0, 7], [7, 14])).sum()
    assert_allclose(score(fading(), dated, t0=-7), in_days)
    other = fe.Series.from_pandas(pd.Series([80, 70], weeks[3:5]), origin="2020-01-01")
    with pytest.raises(ValueError, match="origin"):
        score(fading(rate=rate), counted(other))


@fe.ode(states=("I", "C"), counters="C", dims=dict.fromkeys(("I", "C", "rate"), "age"))
def by_age(I, C, rate):
    return -rate * I, rate * I


RATES = pd.Series({"young": 0.1, "old": 0.2})


def test_a_column_for_each_group():
    data = pd.DataFrame({"old": [700, np.nan], "young": [250, 120]}, [7, 14])
    found = score(by_age(rate=RATES), counted(data, rho=pd.Series({"old": 1, "young": 0.5})))
    young = logpmf([250, 120], 0.5 * cases([0, 7], [7, 14])).sum()
    assert_allclose(found, young + logpmf(700, cases(0, 7, 0.2)), 1e-7)
    with pytest.raises(ValueError, match="sum the state"):
        score(by_age(rate=RATES), counted(data.young))


@pytest.mark.parametrize(
    "density",
    [
        lambda seen, I, rate: logpmf(seen, (rate * I).sum()),
        lambda seen, I, rate: logpmf(seen, np.sum(rate * I, axis=-1)),
        lambda seen, I: logpmf(seen, 0.1 * I[0] + 0.2 * I[1]),
        lambda seen, I: logpmf(seen, I @ [0.1, 0.2]),
        lambda seen, I: logpmf(seen, max(0.1 * I[..., 0] + 0.2 * I[..., 1], 0)),
        lambda seen, I: logpmf(seen, 0.1 * I.max() + 0.2 * I.min()),
    ],
)
def test_a_density_is_written_for_one_observation(density):
    observed, I0 = fe.Observed(pd.Series([100, 35], [7, 14]), density), np.array([900, 1000])
    found = score(by_age(rate=RATES), observed, {"I": fe.axis("I0", I0)})
    flow = I0[:, None] * sum(x * np.exp(-x * np.array([7, 14])) for x in RATES)
    assert_allclose(found, logpmf([100, 35], flow).sum(axis=1), 1e-7)


def test_other_columns_are_swept():
    towns = pd.DataFrame([[500, 400], [250, 300]], [7, 14], pd.Index(["a", "b"], name="town"))
    found = score(fading(), counted(towns))
    assert_allclose(found.sel(town="b"), logpmf(towns.b, cases([0, 7], [7, 14])).sum(), 1e-7)


def test_what_cannot_be_scored_is_named():
    dated = pd.Series([0, 2, 3], pd.date_range("2014-03-01", periods=3))
    with pytest.warns(RuntimeWarning, match=r"I0 = 0\).*-inf.*observation 2 at t = 1 \(2014-03-02"):
        found = score(fading(), counted(dated), {"I": fe.axis("I0", [9, 0])}, t0=-1)
    assert np.isfinite(found[0]) and found[1] == -np.inf
    with pytest.warns(RuntimeWarning, match="no number for the observation 0 at t = 0"):
        assert np.isnan(score(fading(), counted(dated, rho=-1), t0=-1))
    with pytest.warns(RuntimeWarning, match=r"t0 = 1\).*before t0"):
        assert score(fading(), counted(dated), t0=[-1, 1, 5]).isnull().values.tolist() == [0, 1, 1]
    with pytest.raises(ValueError, match="before t0"):
        score(fading(), counted(dated), t0=1)


def test_chunks_files_and_lazy_results_change_no_bit(tmp_path):
    observed = counted(pd.Series([400, 250, 100], [7, 14, 21]), rho=fe.axis("rho", [0.7, 1]))
    model, options = fading(rate=fe.axis("rate", [0.1, 0.2])), dict(t0=[-2, 0, 3], pointwise=True)
    whole = fe.likelihood(model, {"I": 1000}, observed, **options)
    for how in {"chunks": 5}, {"lazy": True}, {"out": tmp_path / "surface.nc", "chunks": 3}:
        found = fe.likelihood(model, {"I": 1000}, observed, **options, **how)
        xr.testing.assert_identical(found.compute(), whole)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda data: fe.Observed([1, 2], lambda seen, I: 0), "data is"),
        (lambda data: fe.Observed(data, 3), "log_density is 3"),
        (lambda data: fe.Observed(data, lambda seen, I: 0, rho=1), "no argument 'rho'"),
        (lambda data: fe.Observed(data, lambda seen, i: 0), "did you mean 'I'"),
        (lambda data: fe.Observed(data, lambda seen, I: 0, "I"), "no counter"),
        (lambda data: data, "observed is"),
    ],
)
def test_bad_input(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        score(fading(), build(pd.Series([1, 2], [1, 2])))


# The particle filter.


@fe.model(states="x")
def drifting(x, a):
    return a * x + np.random.normal(0, 1)


NOISY = pd.Series(np.random.default_rng(1).normal(0, 1.5, 40), np.arange(1, 41))
NOISY[[5, 6]] = np.nan
BLURRED = fe.Observed(NOISY, lambda seen, x: stats.norm.logpdf(seen, x, 0.8))


def kalman(a):
    mean = variance = 0
    for seen in NOISY:
        mean, variance = a * mean, a * a * variance + 1
        yield np.nan_to_num(stats.norm.logpdf(seen, mean, np.sqrt(variance + 0.64)))
        gain = 0 if np.isnan(seen) else variance / (variance + 0.64)
        mean, variance = mean + gain * np.nan_to_num(seen - mean), (1 - gain) * variance


def test_the_filter_agrees_with_kalmans():
    model = drifting(a=fe.axis("a", [0.3, 0.8]))
    found = fe.likelihood(model, {"x": 0}, BLURRED, particles=20_000, seed=1, pointwise=True)
    true = np.array([list(kalman(a)) for a in (0.3, 0.8)])
    assert_allclose(found.pointwise, true, atol=0.15)
    assert_allclose(found.log_likelihood, true.sum(axis=1), atol=0.3)
    assert_allclose(found.effective_particles.sel(time=[5, 6]), 20_000)
    density = stats.norm.pdf(NOISY[1], stats.norm.ppf((np.arange(999) + 0.5) / 999), 0.8)
    share = density.mean() ** 2 / (density**2).mean()
    assert_allclose(found.effective_particles.sel(time=1), 20_000 * share, 0.02)
    few = score(drifting(a=0.3), BLURRED, {"x": 0}, particles=100, seed=2, repeats=400)
    assert_allclose(logsumexp(few) - np.log(400), true[0].sum(), atol=0.25)  # it is unbiased


def test_the_filter_gives_the_same_bits_under_any_chunks_and_threads():
    model, options = drifting(a=fe.axis("a", [0.3, 0.5, 0.8])), dict(particles=301, seed=1)
    whole = score(model, BLURRED, {"x": 0}, **options)
    assert_array_equal(score(model, BLURRED, {"x": 0}, chunks=1, **options), whole)
    for workers in 1, 5:
        with dask.config.set(num_workers=workers):
            assert_array_equal(score(model, BLURRED, {"x": 0}, chunks=3, **options), whole)


def test_the_filter_carries_counters_and_delays():
    @fe.model(states=("n", "C"), counters="C", delays={"earlier": lambda n: n})
    def arrivals(n, C, earlier):
        return np.random.poisson(1), C + earlier

    data = pd.Series([3, np.nan, 0, 2], [10, 12, 14, 16])
    found = score(arrivals(earlier=fe.Lag(3)), counted(data), {"n": 0}, particles=40_000, seed=1)
    n = np.arange(40)[:, None]
    true = np.log((stats.poisson.pmf(n, 2) * stats.poisson.pmf([3, 0, 2], n)).sum(axis=0)).sum()
    assert_allclose(found, true, atol=0.03)


def test_a_model_that_draws_needs_particles_and_is_not_fitted():
    with pytest.raises(TypeError, match="particles is missing"):
        score(drifting(a=0.5), BLURRED, {"x": 0})
    with pytest.raises(ValueError, match="too noisy"):
        fe.fit(lambda a: score(drifting(a=a), BLURRED, {"x": 0}, particles=9), {"a": (0, 1)})
