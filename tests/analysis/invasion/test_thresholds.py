"""Growth rates against independent values, and when a theorem may be claimed."""

import numpy as np
import pytest
import xarray as xr
from cases import DELAY_START, ECO_START, continuous_delay, delayed, ecoepi, gamma3, plankton, sirvs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import fastepi as fe
from fastepi import Region

X, Z = 0.409414802251, 1.581882960450  # EcoEpi's infection-free orbit


def log_factor(beta, eta, h, S=X, P=Z):
    return np.log((1 + h * beta * S) / (1 + h * (0.18 + eta * P))) / h


def mean_log(mean, swing):
    """Of mean + swing * cos, over all phases."""
    return np.log((mean + np.sqrt(mean**2 - swing**2)) / 2)


def all_phases(beta0, h, amplitude=0.7):
    gain, loss = h * beta0 * X, h * 0.3 * Z
    return (mean_log(1 + gain, amplitude * gain) - mean_log(1 + 0.18 * h + loss, 0.7 * loss)) / h


@pytest.mark.parametrize("h", [3.3333, 10.0001, 4.99999, 10 / 23 + 1e-7, 0.0707106, np.pi, 97.531])
@pytest.mark.parametrize(("beta0", "amplitude"), [(2.2, 0.7), (40, 1)])
def test_the_error_covers_the_truth_near_resonance(h, beta0, amplitude):
    result = fe.thresholds(ecoepi(beta=fe.Seasonal(beta0, amplitude, 10)), h=h)
    assert abs(result.growth_rate - all_phases(beta0, h, amplitude)) <= result.growth_error + 2e-12
    assert result.growth_error < (1e-9 if amplitude < 1 else 1e-2)


@pytest.mark.slow
@given(h=st.floats(0.05, 20), beta0=st.floats(0, 5))
def test_growth_for_any_h(h, beta0):
    h *= 1.0000001 ** np.sqrt(2)  # never a whole share of the period
    result = fe.thresholds(ecoepi(beta0), h=h)
    assert abs(result.growth_rate - all_phases(beta0, h)) <= result.growth_error + 2e-12 < 1e-8


@pytest.mark.parametrize("h", [2**0.5, 0.5 + 1e-5 * 2**0.5, 0.01234567])
def test_a_cycle_that_h_does_not_divide(h):
    values = np.array([1, 4, 0.5])
    result = fe.thresholds(ecoepi(beta=fe.Cycle(values), eta=0.3), h=h)
    assert (
        abs(result.growth_rate - log_factor(values, 0.3, h).mean()) <= result.growth_error + 2e-12
    )
    assert result.growth_error < 1e-3


def test_two_periods_with_no_common_one():
    eta = 0.3 * (1 + 0.7 * np.cos(2 * np.pi * np.arange(10) / 10))  # h = 1 meets only these
    result = fe.thresholds(ecoepi(beta=fe.Seasonal(2.2, 0.7, 200**0.5)))
    truth = mean_log(1 + 2.2 * X, 0.7 * 2.2 * X) - np.log(1.18 + eta * Z).mean()
    assert_allclose(result.growth_rate, truth, atol=1e-10)
    assert_allclose(result.R_lower, np.exp(200**0.5 * truth), rtol=1e-8)


def test_a_forced_orbit_at_an_irrational_step():
    model = sirvs(Lambda=fe.Seasonal(0.5, 0.9, 4, 1), p=fe.Seasonal(0.6, 0.5, 2))
    h, n = 0.5**0.5, 20000
    run = fe.simulate(model, dict(S=1, I=0, R=0, V=1), h=h, t_end=n * h)
    beta = 0.9 * (1 + 0.3 * np.cos(np.pi * h * np.arange(n) / 2))
    logs = np.log((1 + h * beta * (run.S + run.V).values[1:]) / (1 + 0.65 * h)) / h
    weights = np.kaiser(n, 40)
    assert_allclose(
        fe.thresholds(model, h=h).growth_rate, logs @ weights / weights.sum(), atol=1e-10
    )


@pytest.mark.parametrize("h", [0.25, 1, 3])
def test_a_delay_grows_at_the_root_of_its_characteristic_equation(h):
    edges = np.minimum((np.arange(round(12 / h) + 2) - 0.5) * h, 12).clip(0)
    p = np.diff(gamma3(edges)) / gamma3(12)
    factor = brentq(
        lambda z: z * (1 + 3.5 * h) - 1 - 10 * h * p @ z ** -np.arange(len(p)), 1, 9, xtol=1e-14
    )
    result = fe.thresholds(continuous_delay(), h=h)
    assert abs(result.growth_rate - np.log(factor) / h) <= result.growth_error < 1e-9


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "unmet"),
    [
        (lambda b: ecoepi(b), 0),
        (lambda b: ecoepi(b, f=fe.RatioDependent(1)), 0),
        (lambda b: ecoepi(b, c=0.09), 16),
        (lambda b: ecoepi(b, c=fe.Seasonal(0.18, 0.5, 10)), 16),
        (lambda b: ecoepi(b, c=fe.Seasonal(0.11, 0.5, 10), mu=fe.Seasonal(0.1, 0.5, 10)), 0),
        (lambda b: ecoepi(b, r=fe.Seasonal(0.3, 1, 10)), 8),
        (lambda b: ecoepi(b, f=lambda S, I, P: S), 2),
        (lambda b: sirvs(b, incidence=fe.Saturated(1)), 0),
        (lambda b: sirvs(b, p=0), 8),
        (lambda b: sirvs(b, incidence=fe.NonMonotone(1, -1, 1)), 32),
        (lambda b: delayed(beta=b, mu3=0.3), 16),
        (lambda b: plankton(alpha=b), 1),
    ],
)
def test_a_theorem_needs_its_hypotheses(model, unmet):
    result = fe.thresholds(model(fe.axis("b", [0.02, 30])))
    assert_array_equal(result.unmet, unmet)
    assert_array_equal(result.region, [1, 3] if unmet else [0, 4])


def test_hypotheses_are_checked_cell_by_cell():
    result = fe.thresholds(ecoepi(0.05, c=fe.axis("c", [0.09, 0.1, 0.2])))
    assert_array_equal(
        result.region, [Region.LOCAL_EXTINCTION, Region.EXTINCTION, Region.EXTINCTION]
    )


def test_coefficients_without_a_period_are_judged_on_the_second_half():
    def beta(t):
        return 2 + np.sin(np.sqrt(2) * t) + 30 / (1 + t)

    model = ecoepi(beta=fe.Function(beta), eta=0.3)
    with pytest.raises(ValueError, match="t_end is missing, and beta has no period"):
        fe.thresholds(model)
    logs = log_factor(beta(np.arange(500.0, 1000)), 0.3, 1)
    result = fe.thresholds(model, t_end=1000)
    assert_allclose([result.growth_rate, np.log(result.R_lower)], logs.mean(), atol=1e-11)
    assert (result.region, result.unmet) == (Region.INVASION, 4)
    windowed = fe.thresholds(model, t_end=1000, window=4)
    assert_allclose(
        np.log(windowed.R_lower), np.convolve(logs, np.ones(5), "valid").min(), atol=1e-10
    )


def test_windows_off_the_period_and_in_continuous_time():
    theta, h = np.linspace(0, 10, 20001)[:, None], 2**0.5
    w = 1 + 0.7 * np.cos(2 * np.pi * (theta + h * np.arange(3)) / 10)
    least = (h * log_factor(2.2 * w, 0.3 * w, h)).sum(axis=1).min()
    assert_allclose(np.log(fe.thresholds(ecoepi(), h=h, window=2).R_lower), least, atol=1e-6)

    result = fe.thresholds(sirvs(0.9), h=0, window=1.3)
    mean, swing = 1.3 * 0.85, 0.45 * 4 / np.pi * np.sin(np.pi * 1.3 / 4)
    assert_allclose(
        np.log([result.R_lower, result.R_upper]), [mean - swing, mean + swing], atol=1e-7
    )


@pytest.mark.slow
def test_a_users_responses_give_the_built_in_numbers():
    def f(I, alpha2):
        return 2 / (1 + alpha2 * I + I * I)

    built_in = fe.threshold_map(delayed(-1), DELAY_START, t_end=500)
    own = fe.threshold_map(delayed(incidence=fe.Response(f, -1)), DELAY_START, t_end=500)
    for name in ("R_lower", "R_upper", "R_upper_refined", "growth_rate", "I_mean"):
        assert_allclose(own[name], built_in[name], rtol=1e-9)
    assert own.region == Region.INVASION
    model = delayed(recovery=lambda I: 1 + 20 / (I + 10), k0=None, k1=None, beds=None)
    own = fe.threshold_map(model, DELAY_START, t_end=500)
    assert_allclose([own.R_lower, own.R_lower_refined], [1.8885448916, 1.9108949261], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("h", [1, 0.7**0.5])
def test_an_own_response_is_read_over_the_whole_of_a_long_period(h):
    """The least recovery comes after 10,000 steps or more."""
    wave = fe.Seasonal(2, 0.5, period=20_000)
    own = fe.Response(lambda I, k: k, wave)
    model = continuous_delay(recovery=own, k0=None, k1=None, beds=None, incidence=None)
    result = fe.thresholds(model, h=h)
    assert_allclose([result.R_lower, result.R_upper], [5 / (0.5 + 3), 5 / (0.5 + 1)], rtol=1e-6)


@pytest.mark.slow
def test_an_unbounded_orbit_has_no_growth_rate():
    with pytest.warns(RuntimeWarning, match="UNBOUNDED"):
        result = fe.thresholds(sirvs(mu=0))
    assert result.region == Region.UNDEFINED
    assert np.isnan([result.growth_rate, result.R_lower, result.R_upper]).all()
    with pytest.warns(RuntimeWarning, match="UNBOUNDED"):
        assert np.isnan(fe.reproduction_number(sirvs(mu=0)).R0)


def test_a_given_start_on_another_orbit_withholds_the_theorems():
    P = fe.axis("P0", [0, 1])
    result = fe.thresholds(ecoepi(2.2, eta=0.3, beta=2.2), infection_free=dict(S=1, P=P))
    assert_allclose(result.growth_rate, [log_factor(2.2, 0.3, 1, 3, 0), log_factor(2.2, 0.3, 1)])
    assert_array_equal(result.region, [Region.INVASION, Region.PERSISTENCE])


@pytest.mark.slow
def test_plankton_on_a_cycle_and_in_chaos():
    """Without grazers S follows the Ricker map, whose mean is 1 on any attractor."""
    model = plankton(r1=fe.axis("r1", [1.5, 2.3, 2.6, 3]), a=0, alpha=0.25)
    result = fe.thresholds(model)
    assert (abs(result.growth_rate - 0.15) <= result.growth_error).all()
    assert (result.growth_error < [1e-9, 1e-9, 1e-9, 0.02]).all()
    with pytest.warns(RuntimeWarning, match="NOT_CONVERGED"):  # S underflows
        assert fe.thresholds(plankton(r1=40, a=0, alpha=0.25)).region == Region.UNDEFINED


def test_critical_is_nan_where_not_bracketed_and_follows_other_axes():
    c = fe.axis("c", [0.18, 0.5, 50])
    found = fe.critical(
        lambda beta: ecoepi(beta=beta, eta=0.3, c=c), (0.1, 5), h=fe.axis("h", [0.5, 2])
    )
    assert found.dims == ("c", "h")
    assert_allclose(found[:2], xr.broadcast((c[:2] + 0.3 * Z) / X, found[:2])[0], rtol=1e-10)
    assert np.isnan(found[2]).all()


def test_R0_is_nan_where_no_transmission_stops_growth():
    with pytest.warns(RuntimeWarning, match=r"1 cell\(s\) have the doubt NO_R0"):
        result = fe.reproduction_number(plankton(r2=fe.axis("r2", [0.6, 3])))
    assert_allclose(result.R0[0], 0.25 / (0.25 + 0.0177419355), rtol=1e-8)
    assert np.isnan(result.R0[1]) and np.isnan(result.R0_upper).all()


def test_a_variable_has_only_its_own_dimensions():
    start = ECO_START | {"I": fe.axis("I0", [0.1, 0.2])}
    result = fe.threshold_map(ecoepi(fe.axis("beta0", [1, 2])), start, t_end=100)
    assert result.region.dims == ("beta0",) and result.outcome.dims == ("beta0", "I0")
    assert all("long_name" in x.attrs for x in result.variables.values())
    assert result.region.dtype == result.outcome.dtype == result.unmet.dtype == np.int8
    assert result.outcome.flag_meanings == "extinct persistent unresolved failed"
    assert_array_equal(result.unmet.flag_masks, [1, 2, 4, 8, 16, 32, 64])


@pytest.mark.slow
@pytest.mark.parametrize("h", [2**0.5 / 10, 2**0.5 / 100, 0])
@pytest.mark.parametrize(("width", "high"), [(0.75, 2), (0.123, 2), (0.002, 250)])
def test_a_function_with_jumps(width, high, h):
    beta = fe.Function(lambda t: np.where((t - 0.4) % 1 < width, high, 0.1), period=1)
    result = fe.thresholds(sirvs(beta=beta, sigma=beta), h=h)
    gain = np.array([high, 0.1]) * 5 / 3
    rates = np.log((1 + h * gain) / (1 + h * 0.65)) / h if h else gain - 0.65
    assert abs(result.growth_rate - rates @ [width, 1 - width]) <= result.growth_error < 0.05


def test_slow_demography_with_data():
    mu, beta = 1 / (70 * 365), fe.Series([0, 3650], [3e-8, 3e-8])
    model = sirvs(Lambda=mu * 1e7, mu=mu, p=0, eta=0, alpha=0, gamma=0.2, sigma=0, beta=beta)
    assert_allclose(fe.reproduction_number(model, t_end=3650).R0, 0.3 / (0.2 + mu), rtol=1e-8)
    assert fe.thresholds(model, t_end=3650).region == Region.INVASION
    with pytest.warns(RuntimeWarning, match="UNBOUNDED"):
        assert fe.thresholds(sirvs(mu=0, beta=beta), t_end=3650).region == Region.UNDEFINED


def test_small_steps_and_slow_rates_still_settle():
    assert_allclose(fe.thresholds(sirvs(beta=0.9, sigma=0.9), h=0, window=1).R_lower, np.exp(0.85))
    result = fe.thresholds(continuous_delay(), h=0)
    assert_allclose([result.R_lower, result.R_upper], [10 / 3.5, 10 / 1.5])
    slow = dict.fromkeys(["Lambda", "mu1", "mu2", "mu3"], 4e-5)
    result = fe.thresholds(delayed(**slow, k0=0.1, k1=0.2, beta=0.25), h=0.1)
    assert result.region == Region.PERSISTENCE
    assert_allclose(result.R_lower, 0.5 / 0.20004)


def test_a_fixed_delay_in_continuous_time():
    result = fe.thresholds(continuous_delay(delay=fe.Delay(lambda t: t >= 2.3, 12)), h=0)
    truth = brentq(lambda x: x + 3.5 - 10 * np.exp(-2.3 * x), 0, 1, xtol=1e-14)
    assert abs(result.growth_rate - truth) <= result.growth_error < 1e-7
