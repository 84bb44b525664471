"""`elasticities`, `sample` and `prcc`, against closed forms and SciPy."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import fastepi as fe

AT = {"beta": 3, "gamma": 0.9, "mu": 0.1}
RANGES = {"beta": (1, 4), "gamma": stats.lognorm(0.3), "mu": (0.05, 0.3)}


@fe.ode(states=("S", "I"), infected="I", transmission="beta")
def sir(S, I, beta, gamma, mu):
    return mu - mu * S - beta * S * I, (beta * S - gamma - mu) * I


def test_elasticities_of_R0_and_the_growth_rate_over_an_axis():
    gamma = fe.axis("gamma", [0, 0.9, 5])
    of_R0 = fe.elasticities(sir, AT | {"gamma": gamma})
    assert of_R0.dims == ("gamma", "parameter") and list(of_R0.parameter) == list(AT)
    assert_allclose(of_R0.T, [[1] * 3, -gamma / (gamma + 0.1), -0.1 / (gamma + 0.1)], atol=1e-8)
    of_rate = fe.elasticities(sir, AT | {"gamma": gamma}, "growth_rate")
    assert_allclose(of_rate.T * (2.9 - gamma), [[3] * 3, -gamma, [-0.1] * 3], atol=1e-7)


def test_elasticities_of_any_answer():
    def prevalence(model):
        return fe.equilibria(model).I.isel(equilibrium=1)

    found = fe.elasticities(sir, AT, prevalence)  # it is mu / (gamma + mu) - mu / beta
    assert_allclose(found, [0.5, -1.35, 0.85], rtol=1e-7)


def test_a_share_of_1_is_varied_downwards_and_the_rest_is_passed_on():
    def build(amplitude, beta):
        rates = dict(Lambda=0.5, mu=0.3, p=0.6, eta=0.05, alpha=0.05, gamma=0.3, sigma=0)
        return fe.SIRVS(**rates, beta=fe.Seasonal(2, amplitude, beta.period))

    at = {"amplitude": 1, "beta": fe.Seasonal(1, 0, 4)}
    assert_allclose(fe.elasticities(build, at, h=0), [0], atol=1e-6)


def test_a_sharp_bend_is_resolved_and_a_kink_is_nan():
    def answer(a, b):
        return np.sqrt((1.01 - a).where(a < 1.01)) * np.maximum(b, 1)

    with pytest.warns(RuntimeWarning, match="1 elasticities, to b, are NaN"):
        found = fe.elasticities(answer, {"a": 1, "b": 1}, of=lambda x: x)
    assert_allclose(found, [-50, np.nan], rtol=1e-6)


def test_stairs_and_zero_growth_are_nan():
    for found in (
        lambda: fe.elasticities(lambda a: np.round(a), {"a": 300.2}, of=lambda x: x),
        lambda: fe.elasticities(lambda a: np.round(a), {"a": 3}, of=lambda x: x),
        lambda: fe.elasticities(sir, AT | {"beta": np.array(1.0)}, "growth_rate"),
    ):
        with pytest.warns(RuntimeWarning, match="are NaN"):
            assert found().isnull().all()


def test_a_sample_is_a_latin_hypercube():
    draws = fe.sample(RANGES, 50, seed=1)
    for shares in (draws["beta"] - 1) / 3, RANGES["gamma"].cdf(draws["gamma"]):
        assert_array_equal(np.sort(np.floor(50 * shares)), range(50))
    xr.testing.assert_identical(draws["mu"], fe.sample(RANGES, 50, seed=1)["mu"])


def by_regression(values, names, name):
    ranks = {x: stats.rankdata(values[x]) for x in names}
    others = np.transpose([np.ones(len(values)), *(ranks[x] for x in names if x != name)])
    pair = ranks[name], stats.rankdata(values)
    r = stats.pearsonr(*(x - others @ np.linalg.lstsq(others, x)[0] for x in pair)).statistic
    freedom = len(values) - len(names) - 1
    return r, 2 * stats.t(freedom).sf(abs(r) * np.sqrt(freedom / (1 - r * r)))


def test_prcc_over_time_and_without_nans(tmp_path):
    draws = fe.sample(RANGES | {"unused": (0, 1)}, 60, seed=2)
    model = sir(beta=draws["beta"] * draws["gamma"], gamma=draws["gamma"], mu=draws["mu"])
    run = fe.simulate(
        model, {"S": 1, "I": 0.01}, t_end=2, h=0.1, save_every=1, out=tmp_path / "a.nc"
    )
    I = run.I.where((run.draw > 2) | (run.time < 2))
    with pytest.warns(RuntimeWarning, match="3 of the 60 draws"):
        found = fe.prcc(I)
    assert found.prcc.dims == ("time", "parameter") and found.prcc[0].isnull().all()
    for t in 1, 2:
        expected = [by_regression(I.sel(time=t).dropna("draw"), draws, name) for name in draws]
        assert_allclose(found.sel(time=t).to_array().T, expected, rtol=1e-9)

    ax = fe.plot.sensitivity(found.sel(time=1))
    widths = [bar.get_width() for bar in ax.patches]
    assert widths == sorted(found.prcc[1].values, key=abs)
    assert ax.patches[0].get_facecolor() == (1, 1, 1, 1)
    plt.close("all")


def test_a_sampled_name_gives_way_to_the_results():
    draws = fe.sample({"R0": (1, 3), "gamma": (1, 2)}, 20, seed=0)
    R0 = fe.reproduction_number(
        sir(beta=draws["R0"] * (draws["gamma"] + 1), gamma=draws["gamma"], mu=1)
    ).R0
    assert fe.prcc(R0).prcc.to_series().to_dict() == {"R0_value": pytest.approx(1), "gamma": 0}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: fe.elasticities(sir, AT, "peak"), "of is 'peak'"),
        (lambda: fe.elasticities(sir, [1]), "give a dict"),
        (lambda: fe.elasticities(sir, AT, lambda m: fe.thresholds(m)), "one variable"),
        (lambda: fe.elasticities(sir, AT, lambda m: fe.thresholds(m).doubt.max()), "has lost"),
        (lambda: fe.sample({"a": (2, 1)}, 9), "low end first"),
        (lambda: fe.sample({"a": stats.norm}, 9), "frozen distribution"),
        (lambda: fe.sample(RANGES, 0), "n is 0"),
        (lambda: fe.prcc(fe.axis("x", [1, 2])), "no parameters"),
        (lambda: fe.prcc(fe.sample(RANGES, 4)["mu"]), "4 draws for 3"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
