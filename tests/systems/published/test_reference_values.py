"""The values that docs/papers.md lists, each recomputed with SciPy from the printed equations."""

import numpy as np
import pytest
from cases import (
    DELAY_START,
    ECO_START,
    PLANKTON_START,
    SIRVS_START,
    continuous_delay,
    delayed,
    ecoepi,
    example_10,
    phi,
    plankton,
    sirvs,
    state_at,
)
from general_ecoepi import conjecture, example, lotka_volterra
from measles_france import START as MEASLES_START
from measles_france import build as measles
from numpy.testing import assert_allclose, assert_array_equal
from plankton import papers_example, seasonal

import fastepi as fe
from fastepi import Outcome, Region


def close(actual, expected, digits=9):
    assert_allclose(actual, expected, rtol=0, atol=10.0**-digits)


class TestEcoEpi:
    h = fe.axis("h", [1, 2**0.5, 10])

    def test_thresholds(self):
        low, high = (fe.thresholds(ecoepi(beta0), h=self.h) for beta0 in (0.17, 2.2))
        close(low.R_upper, [0.4436288418, 0.4858121093, 0.9253588517])
        close(high.R_lower, [3.3269391702, 2.7009384359, 1.5009854019])
        close(high.growth_rate, [0.1202052713, 0.0993599281, 0.0406121827])
        assert (low.region == Region.EXTINCTION).all() and (high.region == Region.PERSISTENCE).all()

    def test_infection_free_orbits(self):
        start = ECO_START | {"I": 0}
        close(state_at(ecoepi(), start, 1000), [0.409414802251, 0, 1.581882960450], 11)
        close(state_at(ecoepi(a=0), start, 1000), [3, 0, 1.5], 11)

    @pytest.mark.slow
    def test_critical_values(self):
        close(fe.critical(ecoepi, (0.1, 3), h=self.h), [1.6400022066, 1.6503984659, 1.4177485472])
        close(fe.critical(ecoepi, (0.1, 3), h=0), 1.5987816868, 7)
        close(fe.critical(ecoepi, (0.1, 3), on="R_upper"), 0.2154433763)
        close(fe.critical(ecoepi, (0.1, 3), on="R_lower"), 1.6400022066)

    def test_reproduction_numbers(self):
        result = fe.reproduction_number(ecoepi(2.2))
        close([result.R0, result.R0_upper], [1.3414616098, 2.2 / 0.2154433763], 8)

    def test_window(self):
        close(fe.thresholds(ecoepi(2.2), window=3).R_lower, 1.0632072208)
        close(fe.thresholds(ecoepi(0.17), window=3).R_upper, 0.8201119842)

    def test_constant_rates_and_no_predation(self):
        close(fe.thresholds(ecoepi(beta=0.17, eta=0.3)).R_upper, 0.92638, 5)
        close(fe.thresholds(ecoepi(beta=2.2, eta=0.3)).R_lower, 1.14877, 5)
        result = fe.thresholds(ecoepi(fe.axis("beta0", [0.17, 0.29]), a=0))
        close([result.R_lower, result.R_upper], [[0.4436288418, 3.2934022880]] * 2)

    @pytest.mark.parametrize(
        ("h", "f", "expected"),
        [
            (1, None, [0.316260494191, 0.077269271601, 1.669848422623]),
            (0.5, None, [0.305219191720, 0.081222414120, 1.677553027118]),
            (1, fe.Holling2(2), [0.313112198357, 0.243587286819, 1.846833878800]),
            (1, lambda S, I, P: S / (2 + S), [0.313112198357, 0.243587286819, 1.846833878800]),
        ],
    )
    def test_trajectory(self, h, f, expected):
        close(state_at(ecoepi(f=f), ECO_START, 100, h=h), expected, 11)


class TestSIRVS:
    b = fe.axis("b", [0.3, 0.9])

    def test_thresholds(self):
        result = fe.thresholds(sirvs(self.b), h=fe.axis("h", [4, 2, 1, 0.5, 0]), phi=phi)
        expected = [
            [1, 0.7021276596, 0.6445673498, 0.6005102106],
            [2.6478873239, 3.2005935315, 5.8950970527, 10.2824828982],
        ]
        close([result.R_lower[:, :4], result.R_upper[:, :4]], [expected] * 2)
        close(np.log(result.R_lower.sel(h=0)), [-0.6, 3.4], 7)
        assert_array_equal(result.region, [[2, 0, 0, 0, 0], [4] * 5])

    def test_consistency(self):
        result = fe.consistency(sirvs(self.b), h=fe.axis("h", [4, 2, 1, 0.5]), phi=phi)
        assert_array_equal(result.agrees, [[0, 1, 1, 1], [1, 1, 1, 1]])
        assert_array_equal(result.h_safe, [2, 4])
        close(result.h_max, [0.5092958179, 0.9620032116], 7)

    @pytest.mark.parametrize(
        ("incidence", "expected"),
        [
            (None, [0.386115643395, 0.423980360554, 0.425408665316, 0.360371709202]),
            (fe.Saturated(0.7), [0.432318115390, 0.343771988928, 0.345469554581, 0.487639904692]),
        ],
    )
    def test_trajectory(self, incidence, expected):
        close(state_at(sirvs(incidence=incidence), SIRVS_START, 20, h=0.5, phi=phi), expected, 11)

    def test_standard_incidence_gets_no_theorem(self):
        rates = dict(Lambda=1, mu=0.02, p=0.6, eta=0.01, alpha=1, gamma=0.02, beta=11.5, sigma=0.3)
        model = fe.SIRVS(**rates, incidence=fe.Standard())
        result = fe.threshold_map(model, SIRVS_START | {"I": 1}, t_end=4000)
        close([result.R_upper, result.I_mean], [0.8987, 0.9148], 4)
        assert result.region == Region.LOCAL_EXTINCTION and result.unmet == 32
        assert result.outcome == Outcome.PERSISTENT and result.bistable

    def test_example_10(self):
        with pytest.warns(RuntimeWarning, match="SKIPPED_FORCING"):
            result = fe.thresholds(example_10(), h=fe.axis("h", [1 / 6, 0]))
        close(np.log(result.R_lower), [0, 0.45], 7)
        assert_array_equal(result.region, [Region.CRITICAL, Region.PERSISTENCE])
        start = SIRVS_START | {"S": 0.3}
        with pytest.warns(RuntimeWarning, match="miss"):
            run = fe.simulate(example_10(), start, h=1 / 6, t_end=1000, save_at=[10, 100, 1000])
        close(run.I, [0.041267960967, 0.006693974818, 0.000749362450], 11)
        with pytest.warns(RuntimeWarning, match="SKIPPED_FORCING"):
            result = fe.threshold_map(example_10(), start, h=1 / 6, t_end=1000)
        assert result.outcome == Outcome.UNRESOLVED
        result = fe.consistency(example_10(), h=[1 / 48, 1 / 6, 0.2])
        assert_array_equal(result.agrees, [1, 0, 1])
        assert result.h_safe == 1 / 48 and 0 < result.h_max < 1 / 48

    def test_measles(self):
        run = fe.simulate(measles(), MEASLES_START, t_end=59, save_at=[5, 12, 59])
        close(run.I, [236.5322623009, 19.9632054945, 10.4287816255])


class TestDelayedSIRS:
    @pytest.mark.parametrize(
        ("alpha2", "k0", "k1", "region", "expected"),
        [
            (0.3, 8, 9, 0, [0.8996539792, 0.8049535604, 0.7322929172, 0.7322929172, -0.1080143115]),
            (0.3, 1, 3, 4, [5.0980392157, 2.2149415296, 1.8885448916, 1.9108949261, 0.2910245566]),
            (-1, 9, 10, 1, [1.0732714138, 0.9710550887, 0.6644880174, 0.6644880174, -0.1481834909]),
            (-1, 2, 4, 4, [4.0784313725, 2.2863721252, 1.4950980392, 1.5071046844, 0.1919881162]),
        ],
    )
    def test_thresholds(self, alpha2, k0, k1, region, expected):
        result = fe.threshold_map(delayed(alpha2, k0=k0, k1=k1), DELAY_START, t_end=2000)
        names = "R_upper", "R_upper_refined", "R_lower", "R_lower_refined", "growth_rate"
        close([result[name] for name in names], expected)
        assert result.region == region

    def test_trajectory_and_infection_free_orbit(self):
        close(
            state_at(delayed(), DELAY_START, 20),
            [1.978077949762, 0.227434836619, 1.116718957534],
            11,
        )
        run = fe.simulate(delayed(), DELAY_START | {"I": 0}, t_end=301, save_at=[300, 301])
        close(np.sort(run.S), [61 / 17, 65 / 17], 12)

    def test_no_theorem_when_k0_is_above_k1(self):
        result = fe.threshold_map(delayed(k0=8, k1=3), DELAY_START, t_end=2000)
        close(result.R_upper, 0.8997, 4)
        assert (result.region, result.unmet, result.outcome) == (
            Region.INVASION,
            16,
            Outcome.PERSISTENT,
        )

    def test_bistability(self):
        def build(beta):
            return delayed(k0=0.5, k1=4, beds=0.05, beta=beta)

        start = DELAY_START | {"I": fe.axis("I0", [0.001, 0.01, 0.1, 1])}
        result = fe.threshold_map(build(fe.axis("beta", [0.3, 0.5, 0.7])), start, t_end=2000)
        close(result.growth_rate.sel(beta=0.5), -0.0886035032)
        assert_array_equal(result.outcome, [[0, 0, 0, 0], [0, 0, 1, 1], [1, 1, 1, 1]])
        assert_array_equal(result.bistable, [[0, 0, 0, 0], [0, 0, 1, 1], [0, 0, 0, 0]])
        close(fe.critical(build, (0.3, 0.7)), 0.6269516789)
        numbers = fe.reproduction_number(build(0.5))
        close(numbers.R0, 0.5 / 0.6269516789)
        assert np.isnan(numbers.R0_upper)

    @pytest.mark.slow
    def test_continuous(self):
        result = fe.thresholds(continuous_delay(), h=0)
        assert abs(result.growth_rate - 0.3722114507) <= result.growth_error <= 1e-7


class TestPlankton:
    @pytest.mark.slow
    def test_the_papers_example_has_no_positive_orbit(self):
        model = papers_example()
        close(
            state_at(model, PLANKTON_START, 1000),
            [0.497411945463, 0.287505120386, 0.157031744720],
            11,
        )
        result = fe.thresholds(model)
        close(result.growth_rate, -0.0001)
        assert np.isnan(result.R_lower) and np.isnan(result.R_upper)
        assert result.region == Region.LOCAL_EXTINCTION
        orbit = fe.attractor(model, PLANKTON_START, t_end=400_000)
        close([orbit[name][-1] for name in "SIZ"], [1, 0, 0])
        assert orbit.period == 1
        close(orbit.floquet, np.exp(-0.0004), 7)

    def test_growth(self):
        close(state_at(plankton(), PLANKTON_START | {"I": 0}, 5000)[0], 0.5806451613)
        close(fe.thresholds(plankton()).growth_rate, -0.0177419355)

    def test_positive_periodic_orbit(self):
        orbit = fe.attractor(seasonal(0.22), PLANKTON_START, t_end=6000)
        expected = [0.514426961966, 0.247025394207, 0.268699054431]
        close([orbit[name] for name in "SIZ"], np.repeat([expected], 64, axis=0).T, 11)
        assert orbit.period == 1
        close([orbit.floquet, np.exp(12 * orbit.lyapunov)], 0.742386, 6)


@pytest.mark.slow
class TestGeneralEcoEpi:
    @pytest.mark.parametrize(
        ("number", "beta0", "R0_upper", "R0"),
        [
            (1, [0.075, 0.09], 0.875, 1.05),
            (2, [1, 1], 3.76344, 0.75301),
            (3, [0.07, 0.6], 0.81667, 2.2753),
            (4, [0.08, 0.25], 0.93333, 2.91667),
            (5, [0.01, 0.5], 1.16667, 1.12179),
        ],
    )
    def test_examples(self, number, beta0, R0_upper, R0):
        model = example(number, fe.axis("beta0", beta0))
        result = fe.reproduction_number(model)
        assert_allclose([result.R0_upper[0], result.R0[1]], [R0_upper, R0], rtol=2e-5)
        region = fe.thresholds(model).region
        assert (region[0] == Region.EXTINCTION) == (R0_upper < 1)
        assert (region[1] == Region.PERSISTENCE) == (R0 > 1)

    def test_example_6_dies_out_and_has_no_upper_bound(self):
        model = example(6, 0.5)
        numbers = fe.reproduction_number(model, t_end=2000)
        close(numbers.R0, 0.88384, 4)
        result = fe.threshold_map(model, dict(S=3.889, I=0.15, P=2.334), h=0.01, t_end=400)
        assert np.isnan(numbers.R0_upper) and np.isnan(result.R_upper)
        assert (result.region, result.outcome) == (Region.LOCAL_EXTINCTION, Outcome.EXTINCT)

    def test_trajectory(self):
        state = state_at(example(2, 1.4), dict(S=0.6, I=0.16, P=0.46), 20, h=0.002)
        close(state, [0.700127880696, 0.000421269718, 1.379101806334])

    def test_lotka_volterra(self):
        result = fe.thresholds(lotka_volterra())
        close(result.R_lotka_volterra, 0.121667, 6)
        assert np.isnan(result.R_lower) and np.isnan(result.R_upper)
        assert result.region == Region.PERSISTENCE and result.unmet & 64
        assert np.isnan(fe.thresholds(example(2, 1.4)).R_lotka_volterra)

    def test_the_conjecture_meets_no_persistent_run(self):
        report = conjecture(2, small=True)
        assert "0.2657 to 1.3280" in report and " 0 persistent" in report
