"""`fe.extinction` and repeats, against closed forms and reference values."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from chance_cases import START, branching, seasonal_town
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.optimize import brentq

import fastepi as fe

GAMMA = 365 / 13


def assert_near(result, exact, of_the_step=0.0):
    """Within twice the 95% limits."""
    error = result.probability_upper - result.probability_lower
    assert (abs(result.probability - exact) < error + of_the_step).all()


@pytest.mark.slow
def test_the_season_of_an_introduction():
    model = branching(birth=fe.Seasonal(1.5 * GAMMA, 0.5, 1), death=GAMMA)
    options = dict(t_end=3, repeats=20_000, seed=1, established=3000, h=1 / 3650)
    fate = fe.extinction(model, {"I": 1}, t0=[0, 0.25, 0.5, 0.75], **options)
    assert fate.probability.dims == ("t0",)
    assert_near(fate, 1 - np.array([0.545850, 0.065834, 0.078719, 0.409070]), of_the_step=0.004)


def test_a_daily_step_without_seasons():
    model = branching(birth=1.5 * GAMMA, death=GAMMA)
    fate = fe.extinction(model, {"I": 1}, t_end=9, h=1 / 365, repeats=10**5, seed=1, established=50)
    stays = np.exp(-1 / 13)
    exact = brentq(lambda z: np.exp(1.5 / 13 * (z - 1)) * (1 - stays + stays * z) - z, 0, 0.9)
    assert round(1 - exact, 3) == 0.372
    assert_near(fate, exact)


def test_the_birth_and_death_process_of_the_stochastic_test_suite():
    model = branching(birth=0.1, death=0.11)
    run = fe.simulate(model, {"I": 100}, t_end=50, h=0.01, save_at=[10, 50], repeats=5000, seed=1)
    sd = np.array([13.44708, 22.38677])
    assert (abs(run.I.mean("repeat") - [90.48374, 60.65307]) < 4 * sd / 5000**0.5 + 0.2).all()
    assert_allclose(run.I.std("repeat"), sd, rtol=0.04)


@pytest.mark.slow
def test_its_runs_are_those_of_simulate(tmp_path):
    model = seasonal_town(fe.axis("mean", [0.5, 1.25, 3]))
    options = dict(t0=10, t_end=200, repeats=300, seed=2)
    fate = fe.extinction(model, START, **options)
    is_gone = fe.simulate(model, START, **options).I == 0
    count = is_gone.any("time").sum("repeat")
    assert_allclose(fate.probability, count / 300)
    when = is_gone.idxmax("time").where(is_gone.any("time"))
    assert_allclose(fate.mean_time, when.mean("repeat") - 10)
    limits = [stats.binomtest(int(k), 300).proportion_ci(method="wilson") for k in count]
    assert_allclose(np.transpose([fate.probability_lower, fate.probability_upper]), limits)
    stored = fe.extinction(model, START, **options, chunks=1, out=tmp_path / "a.nc")
    xr.testing.assert_identical(stored, fate)

    ax = fe.plot.field(fate)
    assert_array_equal(ax.lines[0].get_ydata(), fate.probability)
    plt.close("all")


def test_runs_that_end_at_once_never_or_in_failure():
    start = {"I": fe.axis("I0", [0, 3, 50])}
    fate = fe.extinction(branching(birth=0, death=99), start, t_end=5, repeats=9, established=50)
    assert_array_equal([fate.probability, fate.mean_time], [[1, 1, 0], [0, 1, np.nan]])
    assert fate.probability_lower[2] == 0 and fate.probability_upper[0] == 1
    with pytest.warns(RuntimeWarning, match="1 cell.*failed"):
        model = branching(birth=0, death=fe.axis("death", [0, -1]))
        fate = fe.extinction(model, {"I": 1}, t_end=5, repeats=9)
    assert_array_equal(fate.probability, [0, np.nan])


@pytest.mark.slow
def test_an_infection_that_waits_in_a_delay_is_not_gone():
    """Each generation is three steps. The delay of the recovered brings nothing back."""
    delays = {"exposed": lambda I: I, "waned": lambda I: I}

    @fe.model(states=("S", "I"), infected="I", delays=delays)
    def latent(S, I, exposed, waned):
        return S + waned, np.random.poisson(0.5 * exposed)

    model = latent(exposed=fe.Lag(2), waned=fe.Lag(50))
    never = {"I": lambda t: 0 * t}
    runs = fe.simulate(model, {"S": 0, "I": 1}, t_end=3, history=never, repeats=10, seed=1)
    assert not runs.I.sel(time=[1, 2]).any()
    fate = fe.extinction(model, {"S": 0, "I": 1}, t_end=6, repeats=10**5, seed=1)
    assert_near(fate, np.exp(0.5 * (np.exp(-0.5) - 1)) ** 3)  # the held past seeds three chains


@pytest.mark.slow
def test_a_delay_that_draws_has_a_draw_for_each_age_of_its_past():
    model = fe.model(states="I", infected="I", delays={"new": lambda I: np.random.poisson(2 * I)})
    fate = fe.extinction(
        model(lambda I, new: new)(new=fe.Lag(1)), {"I": 1}, t_end=999, repeats=10**4, seed=1
    )
    assert_near(fate, brentq(lambda z: np.exp(2 * (z - 1)) - z, 0, 0.9) ** 2)
    run = fe.simulate(model(lambda I, new: new)(new=fe.Lag(3)), {"I": 1e9}, t_end=4, seed=1)
    assert len(np.unique(run.I)) == 5


def test_odd_starts():
    model = branching(birth=0, death=1)
    with pytest.warns(UserWarning, match="no infection"):
        assert fe.extinction(model, {"I": 0}, t_end=9, repeats=9).probability == 1
    for start in 0.07 * 100, 0.29 * 100:  # just above 7, and just below 29
        assert fe.extinction(model, {"I": start}, t_end=99, repeats=9).probability == 1
    with pytest.raises(ValueError, match="I is .*5, which is no count"):
        fe.extinction(model, {"I": 2.5}, t_end=99, repeats=9)


@pytest.mark.slow
@pytest.mark.parametrize("t_end", [3, 2000])
def test_a_run_with_only_a_reservoir_left_is_extinct_since_its_last_case(t_end):
    """The spores infect nobody here, unless `beta` says so. A case lasts 2 steps on average."""

    @fe.model(states=("I", "W"), infected=("I", "W"))
    def spores(I, W, beta=0.0):
        return np.random.binomial(I, 0.5) + np.random.poisson(beta * W), 0.99 * W + 0.3 * I

    fate = fe.extinction(spores(), {"I": 1, "W": 0}, t_end=t_end, repeats=20_000, seed=1)
    steps = np.arange(1, min(t_end, 60) + 1)
    assert_near(fate, 1 - 0.5**t_end)
    assert fate.mean_time == pytest.approx(np.average(steps, weights=0.5**steps), rel=0.02)


def test_a_reservoir_that_keeps_itself_up_is_not_extinct():
    @fe.model(states=("I", "W"), infected=("I", "W"))
    def endemic(I, W):
        return np.random.binomial(I, 0.5) + np.random.poisson(1e-9 * W), 2 * W / (1 + W)

    assert fe.extinction(endemic(), {"I": 1, "W": 3.5}, t_end=50, repeats=99).probability == 0


def test_an_infection_with_noise_and_no_counts_dies_out_once_it_has_faded():
    @fe.model(states="I", infected="I")
    def noisy(I, r):
        return I * np.exp(r + 0.1 * np.random.normal())

    fate = fe.extinction(noisy(r=fe.axis("r", [-0.2, 0.01])), {"I": 1}, t_end=300, repeats=99)
    assert_array_equal(fate.probability, [1, 0])


@pytest.mark.slow
def test_imports():
    @fe.model(states="I", infected="I")
    def visited(I, imports):
        return np.random.binomial(I, 0.5) + np.random.poisson(imports)

    options = dict(t_end=200, repeats=20_000, seed=1)
    assert_near(fe.extinction(visited(imports=0.5), {"I": 1}, **options), 1)  # a first fade-out
    free_at_the_end = fe.extinction(visited(imports=0.5), {"I": 0}, **options, established=99)
    assert_near(free_at_the_end, np.exp(-1))  # the stationary count is Poisson


@pytest.mark.slow
def test_a_loop_over_the_cases_in_a_delay():
    """A run that is established stops growing, or else that loop would never end."""

    def offspring(I, R):
        return sum([np.random.poisson(R) for _ in range(int(I))])

    model = fe.model(states="I", infected="I", delays={"new": offspring})(lambda I, new: new)
    model = model(new=fe.Lag(1), R=fe.axis("R", [2, 500]))
    fate = fe.extinction(model, {"I": 1}, t_end=99, repeats=3000, seed=1, established=20)
    assert_near(fate, [0.203188**2, 0])


def test_arrays_and_a_pulse():
    cull = {"cull": lambda I: np.random.binomial(I, 0.5)}

    @fe.model(states="I", infected="I", dims={"I": "town", "stay": "town"}, pulses=cull)
    def towns(I, stay):
        return np.random.binomial(I, stay)

    model = towns(stay=[0.9, 0.5], cull=fe.Every(2))
    fate = fe.extinction(model, {"I": [2, 30]}, t_end=4, repeats=10**5, seed=1)
    assert_near(fate, (1 - 0.9**4 / 4) ** 2 * (1 - 0.5**4 / 4) ** 30)


@pytest.mark.filterwarnings("ignore:infected has R")
@pytest.mark.parametrize("infected", ["I", tuple("EIR")])
def test_the_states_that_carry_infection_are_taken_from_the_code(infected):
    def seir(S, E, I, R):
        new, ill = np.random.binomial(S, I / 99), np.random.binomial(E, 0.5)
        well = np.random.binomial(I, 0.5)
        return S - new, E + new - ill, I + ill - well, R + well

    def fate(infected):
        model = fe.model(states=tuple("SEIR"), infected=infected)(seir)()
        return fe.extinction(model, dict(S=90, E=0, I=1, R=0), t_end=9, repeats=999, seed=1)

    assert fate(infected).equals(fate(("E", "I")))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"established": 0}, "established"),
        ({"t0": [0, 9]}, "before t0 = 9"),
        ({"repeats": 0}, "rep"),
    ],
)
def test_bad_input(options, words):
    with pytest.raises(ValueError, match=words):
        fe.extinction(seasonal_town(), START, **{"t_end": 5, "repeats": 9} | options)
