import numpy as np
import pytest
import seir
import term_time
from cases import DELAY_START, ECO_START, delayed, ecoepi, same_bits, sirvs
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import fastepi as fe


@fe.model(states="x")
def logistic(x, r):
    return r * x * (1 - x)


def test_the_logistic_map():
    r = fe.axis("r", [0.5, 2, 2.8, 3.2, 3.5, 3.83, 4])
    result = fe.attractor(logistic(r=r), {"x": 0.3141}, t_end=200_000)
    assert_array_equal(result.period, [1, 1, 1, 2, 4, 3, 0])
    assert_allclose(result.floquet[:4], [0.5, 0, 0.8, abs(4 + 2 * 3.2 - 3.2**2)], atol=1e-8)
    assert_allclose(result.lyapunov.sel(r=[2.8, 4]), np.log([0.8, 2]), atol=1e-3)
    assert np.isnan(result.floquet.sel(r=4))


def test_an_orbit_that_is_still_settling_has_no_period():
    result = fe.attractor(
        logistic(r=fe.axis("r", 3 - np.geomspace(1e-4, 1e-1, 60))), {"x": 0.3}, t_end=4000
    )
    assert set(result.period.values) == {0, 1}


def test_the_henon_map():
    @fe.model(states=("x", "y"))
    def henon(x, y, a, b):
        return 1 - a * x * x + y, b * x

    assert fe.attractor(
        henon(a=1.4, b=0.3), dict(x=0, y=0), t_end=400_000
    ).lyapunov == pytest.approx(0.4192, abs=3e-3)


@pytest.mark.parametrize("delay", [[0.2, 0.3, 0.5], np.full(300, 1 / 300)])
def test_where_a_delayed_infection_dies_the_multiplier_is_its_growth(delay):
    model = delayed(k0=8, k1=9, delay=delay)
    result = fe.attractor(model, DELAY_START, t_end=60_000)
    assert result.period == 1
    assert_allclose(result.floquet, np.exp(2 * fe.thresholds(model).growth_rate), rtol=1e-6)


def test_samples_are_a_common_period_apart_or_near_each_period():
    h = fe.axis("h", [1, 0.7, 2**0.5])
    result = fe.attractor(ecoepi(), ECO_START, h=h, t_end=4000, samples=8)
    assert_array_equal(result.period, [1, 1, 0])
    assert_array_equal(result.step.diff("sample")[:2], [[10] * 7, [100] * 7])
    assert_allclose(result.step[2] * 2**0.5, np.arange(3920, 4000, 10), atol=0.71)
    assert np.isnan(result.floquet[2]) and result.lyapunov[2] < 0
    run = fe.simulate(ecoepi(), ECO_START, t_end=4000, save_at=np.arange(3930, 4001, 10))
    assert_allclose(result.I[0], run.I, rtol=1e-13)


def test_the_seasonal_seir_doubles_its_period():
    result = seir.diagram(points=41)
    assert_array_equal(result.period.sel(amplitude=[0.02, 0.1, 0.35]), [1, 2, 0])
    assert result.lyapunov.sel(amplitude=0.35) > 0


def test_a_slow_drift_is_no_fixed_point():
    model = sirvs(Lambda=400, mu=4e-5, p=0, beta=1e-8, sigma=0)
    start = dict(S=fe.axis("S0", [9.9e6, 1e7]), I=0, R=0, V=0)
    assert_array_equal(fe.attractor(model, start, h=0.001, t_end=100).period, [0, 1])


def test_the_period_doublings_of_aron_and_schwartz():
    amplitude = fe.axis("amplitude", [0.05, 0.1, 0.25, 0.265, 0.28])
    model = term_time.seir(beta=fe.Seasonal(1800, amplitude, 1), terms=1, sigma=35.84, gamma=100)
    result = fe.attractor(model, dict(S=0.0658, E=0.0007, I=0.0002), h=1 / 365, t_end=1000)
    assert_array_equal(result.period, [1, 2, 4, 8, 0])
    assert_array_equal(result.motion, [fe.Motion.PERIODIC] * 4 + [fe.Motion.CHAOTIC])


@pytest.mark.parametrize("t_end", [1, 2, 7, 95, 6001])
def test_ranges_cover_every_step_of_the_second_half(t_end):
    model = ecoepi(fe.axis("beta0", [1, 2.2]))
    both = fe.attractor(model, ECO_START, h=[0.5, 1], t_end=t_end, samples=5)
    for h in (0.5, 1):
        result = both.sel(h=h)
        run = fe.simulate(model, ECO_START, h=h, t_end=t_end + 50)
        half = run.sel(time=slice(t_end / 2, t_end))
        for state in "SIP":
            assert_allclose(result[state], run[state].isel(time=result.step), rtol=1e-10)
            for kind in ("min", "max", "mean"):
                expected = getattr(half[state], kind)("time")
                assert_allclose(result[f"{state}_{kind}"], expected, rtol=1e-10)


def test_a_hopf_diagram_shows_the_whole_cycle():
    def field(prey, predator, K):
        eaten = prey * predator / (1 + prey)
        return prey * (1 - prey / K) - eaten, eaten - 0.5 * predator

    model = fe.ode(states=("prey", "predator"))(field)(K=fe.axis("K", [2, 3.5, 5, 30]))
    result = fe.attractor(model, dict(prey=1.5, predator=1), h=0.005, t_end=1000)
    assert result["sample"].attrs["short_arc"]
    assert_array_equal(result.motion, [fe.Motion.PERIODIC] + [fe.Motion.LIMIT_CYCLE] * 3)
    for K in result.K.values:
        exact = solve_ivp(
            lambda _, u, K: field(*np.exp(u), K) / np.exp(u), (0, 1000), np.log([1.5, 1]), "DOP853",
            np.linspace(500, 1000, 25_001), args=(K,), rtol=1e-9, atol=1e-9,
        )  # fmt: skip
        found = result.sel(K=K)
        assert_allclose([found.prey_min, found.predator_min], np.exp(exact.y.min(1)), rtol=1e-4)
        assert_allclose([found.prey_max, found.predator_max], np.exp(exact.y.max(1)), rtol=1e-4)


def test_chaos_does_not_depend_on_the_unit_of_a_passive_state():
    @fe.model(states=("host", "shed"))
    def ricker(host, shed, unit):
        return host * fe.exp(3 * (1 - host)), 0.5 * shed + unit * host

    result = fe.attractor(ricker(unit=fe.axis("u", [1, 1e9])), {"host": 0.5, "shed": 0}, t_end=4000)
    assert_allclose(result.lyapunov, 0.386, atol=0.02)


@pytest.mark.parametrize("t_end", [500, 5000, 50_000])
def test_a_fixed_point_is_not_lost_in_a_longer_run(t_end):
    model = fe.GeneralEcoEpi(
        prey=fe.Logistic(1.393, 0.001393), predator=fe.Logistic(0.4096, 0.0007923), a=3.746,
        beta=0.002685, eta=9.621e-5, c=0.4737, gamma=0.105, theta=0.078, f=fe.Holling2(91.2),
    )  # fmt: skip
    assert fe.attractor(model, {"S": 700, "I": 50, "P": 517}, h=0.125, t_end=t_end).period == 1


def test_a_state_that_never_was_large_is_nudged_by_the_size_at_which_it_matters():
    @fe.model(states=("S", "I"), infected="I")
    def reed_frost(S, I, beta, unit):
        infections = S * (1 - np.exp(-beta * I / unit))  # which is 0 for too small a nudge
        return 0.5 + 0.5 * (S - infections), infections * unit

    unit = fe.axis("unit", [1e-12, 1, 1e15])
    start = {"S": 1, "I": fe.axis("I0", [0, 1e-12, 1e-6, 0.1]) * unit}
    result = fe.attractor(reed_frost(beta=0.8, unit=unit), start, t_end=1000)
    assert (result.period == 1).all()
    assert_allclose(result.floquet, 0.8, rtol=1e-5)


def test_a_perturbation_survives_its_wait_in_a_long_delay():
    model = delayed(k0=8, k1=9, delay=[0] * 60 + [1])
    result = fe.attractor(model, DELAY_START | {"I": 0}, t_end=1000)
    assert_allclose(result.floquet, np.exp(2 * fe.thresholds(model).growth_rate), rtol=1e-6)


def test_a_state_with_the_name_of_a_summary_is_refused():
    @fe.model(states=("x", "x_min"))
    def lowest(x, x_min, r):
        return r * x * (1 - x), min(x, x_min)

    with pytest.raises(ValueError, match="the state 'x_min' has a name that the result needs"):
        fe.attractor(lowest(r=2.5), {"x": 0.1, "x_min": 1}, t_end=500)


@pytest.mark.slow
def test_a_random_step_has_no_period_and_no_exponent():
    @fe.model(states="I")
    def dying(I):
        return np.random.binomial(int(I), 0.5)

    result = fe.attractor(dying(), {"I": 100}, t_end=500)
    assert result.I_max == 0 and result.period == 0 and np.isnan(result.lyapunov)
    assert result.motion == fe.Motion.UNSETTLED


def test_chunks_change_no_bit():
    model = delayed(beta=fe.axis("beta", np.linspace(0.1, 2, 21)))
    options = dict(initial=DELAY_START, t_end=3000, samples=8)
    same_bits(fe.attractor(model, **options), fe.attractor(model, chunks=4, **options))
