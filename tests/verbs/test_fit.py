"""`fe.fit`, against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import optimize, stats
from scipy.integrate import odeint

import fastepi as fe
from fastepi.analysis.search.overall import minimum
from fastepi.verbs import objective

IN_BED = pd.Series([3, 8, 26, 76, 225, 298, 258, 233, 189, 128, 68, 29, 14, 4], range(1, 15))
FALL = stats.chi2.ppf(0.95, 1) / 2


def rates(S, I, beta, gamma):
    return -beta * S * I, beta * S * I - gamma * I


sir = fe.ode(states=("S", "I"))(rates)


@pytest.mark.parametrize("people", [1, 1e7])
def test_the_schools_outbreak_in_any_head_count(people):
    def cost(x):
        run = odeint(lambda y, t: rates(*y, *np.exp(x)), [762, 1], np.arange(15), rtol=1e-11)
        return -stats.poisson.logpmf(IN_BED, run[1:, 1]).sum()

    def profile(beta):
        return -optimize.minimize_scalar(lambda x: cost([np.log(beta), x]), (-1, -0.5)).fun

    true = optimize.minimize(cost, np.log([2e-3, 0.5]), method="Nelder-Mead", tol=1e-9)
    observed = fe.Observed(IN_BED, lambda seen, I: stats.poisson.logpmf(seen, I / people))
    start = {"S": 762 * people, "I": people}
    best = fe.fit(
        lambda **p: fe.likelihood(sir(**p), start, observed).log_likelihood,
        {"beta": (1e-13, 1e-2), "gamma": (0.05, 2)},
        seed=1,
    )
    assert_allclose(best.estimate * [people, 1], np.exp(true.x), 1e-4)
    assert_allclose(best.log_likelihood, -true.fun, atol=1e-4)
    beta = best.sel(parameter="beta").dropna("point")
    ends = [profile(float(x) * people) for x in (beta.lower, beta.upper)]
    assert_allclose(ends, -true.fun - FALL, atol=5e-3)
    assert_allclose(
        beta.profile[::3], [profile(x * people) for x in beta.value.values[::3]], atol=5e-3
    )
    assert (beta.value.diff("point") > 0).all() and beta.sizes["point"] > 8


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_a_normal_likelihood_in_each_cell(level):
    sd, r = fe.axis("sd", [1e-4, 1, 30]), 0.999

    def normal(a, b):
        return -((a / sd) ** 2 - 2 * r * a / sd * (b - 5) + (b - 5) ** 2) / (2 - 2 * r * r)

    best = fe.fit(normal, {"a": (-200, 300), "b": (-20, 20)}, level=level, seed=1)
    z, unit = stats.norm.ppf((1 + level) / 2), np.transpose([sd, np.ones(3)])
    for name, true in ("lower", -z), ("estimate", 0), ("upper", z):
        assert_allclose((best[name] - [0, 5]) / unit, true, atol=4e-3)


def test_a_likelihood_with_kinks_and_one_with_stairs():
    best = fe.fit(lambda a, b: -abs(a - 1) - 3 * abs(b - a), {"a": (-9, 9), "b": (-9, 9)}, seed=1)
    assert_allclose([best.lower, best.upper], [[1 - FALL] * 2, [1 + FALL] * 2], atol=0.01)
    best = fe.fit(lambda day: -((np.floor(day) - 20) ** 2) / 2, {"day": (0, 100)}, seed=1)
    assert_allclose([best.lower, best.upper], [[19], [22]], atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_what_the_data_cannot_tell_has_no_finite_interval(seed):
    def product(a, b, c, unused):
        return -(((a * b - 2) / 0.01) ** 2) / 2 - (c - 1) ** 2 / 2 + 0 * unused

    ranges = {"a": (0.1, 50), "b": (0.3, 4), "c": (-9, 9), "unused": (0, 1)}
    with pytest.warns(RuntimeWarning) as told:
        best = fe.fit(product, ranges, seed=seed)
    assert "upper of a: NaN, since another parameter" in str(told[-1].message)
    ends = xr.concat([best.lower, best.upper], "side")
    assert ends.sel(parameter=["a", "b", "unused"]).isnull().all()
    assert_allclose(ends.sel(parameter="c"), [1 - 1.96, 1 + 1.96], atol=0.01)


def test_an_estimate_on_its_bound():
    with pytest.warns(RuntimeWarning, match="lower of rate: NaN, since the data allow"):
        best = fe.fit(lambda rate: -10 * rate, {"rate": (0, 5)}, seed=1)
    assert_allclose([best.estimate, best.upper], [[0], [FALL / 10]], atol=1e-4)


def test_a_failed_solve_rejects_its_point_and_not_the_fit():
    @fe.ode(states="x")
    def blows_up(x, a):
        return a * x * x

    data = pd.Series([1 / 0.9, 1 / 0.8], [1, 2])
    observed = fe.Observed(data, lambda seen, x: stats.norm.logpdf(seen, x, 0.01))

    def score(a):
        return fe.likelihood(blows_up(a=a), {"x": 1}, observed).log_likelihood

    assert_allclose(fe.fit(score, {"a": (0, 9)}, seed=1).estimate, 0.1, 1e-4)
    with pytest.warns(RuntimeWarning, match="upper of a: NaN, since the likelihood is 0 or NaN"):
        best = fe.fit(lambda a: score(a).where(a < 0.101), {"a": (0, 9)}, seed=1)
    assert best.upper.isnull() and best.lower < 0.1


def test_a_profile_that_finds_a_better_optimum_starts_again(monkeypatch):
    def two_peaks(a):
        return -(a**2) / 2 + 3 * np.exp(-((a - 1.2) ** 2) / 0.1)

    def blind(cost, *arguments):  # it sees only the lower peak, at 0
        return minimum(lambda z: cost(z) + 9 * (cost.values(z)[..., 0] > 0.1), *arguments)

    monkeypatch.setattr(objective, "minimum", blind)
    true = optimize.minimize_scalar(lambda a: -two_peaks(a), (1, 1.2))
    assert_allclose(fe.fit(two_peaks, {"a": (-9, 9)}, seed=1).estimate, true.x, 1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_the_intervals_span_all_optima_that_fit_about_as_well(seed):
    def two_peaks(x, y):  # the lower one, at x = 3, leaves y far more room
        return np.maximum(-50 * ((x + 2) ** 2 + y**2), -0.5 - 50 * (x - 3) ** 2 - y**2 / 2)

    with pytest.warns(UserWarning, match="another optimum"):
        best = fe.fit(two_peaks, {"x": (-9, 9), "y": (-9, 9)}, seed=seed)
    reach = np.sqrt(2 * (FALL - 0.5))
    assert_allclose(
        [best.lower, best.upper], [[-2.196, -reach], [3 + reach / 10, reach]], atol=0.01
    )
    y = best.sel(parameter="y").dropna("point")
    assert_allclose(y.profile, np.maximum(-50 * y.value**2, -0.5 - y.value**2 / 2), atol=0.3)


def test_a_rate_at_0_leaves_the_other_intervals():
    def pressed(a, k):
        return -((a - k - 1) ** 2) / 2 - 10 * k

    with pytest.warns(RuntimeWarning, match="^lower of k: NaN"):
        best = fe.fit(pressed, {"a": (-9, 9), "k": (0, 5)}, seed=1)
    assert_allclose([best.lower[0], best.upper[0]], [-0.96, 2.96], atol=0.01)
