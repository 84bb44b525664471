"""`fe.equilibria`, against closed forms, SciPy and plain runs."""

import numpy as np
import pytest
import xarray as xr
from cases import DELAY_START, ROOT, delayed, ecoepi
from equilibrium_cases import closed, hutchinson, measles, ricker, vaccine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.special import lambertw
from scipy.stats import gamma

import fastepi as fe

pytestmark = pytest.mark.slow


def listed(model, **options):
    found = fe.equilibria(model, **options)
    return found.isel(equilibrium=slice(int(found.equilibria)))


def modes(found):
    return (found.eigenvalue_real + 1j * found.eigenvalue_imag).values


def test_the_imperfect_vaccine():
    found = fe.equilibria(vaccine(beta=fe.axis("beta", [4, 7, 10])))
    assert_array_equal(found.equilibria, [1, 3, 2])
    assert found.I.dims == ("beta", "equilibrium") and not found.doubt.any()
    three = found.sel(beta=7).dropna("equilibrium")
    assert_allclose(three.V, [10 / 11, 0.8346418249, 0.1259995745], rtol=1e-9)
    assert_allclose(three.I, [0, 0.0377652973, 0.7322347027], rtol=2e-9)
    assert_array_equal(three.stable, [1, 0, 1])
    expected = [[0.05864266, -0.43828688], [-0.09504749, -5.24310828]]
    assert_allclose(modes(three)[1:], expected, atol=1e-8)


def test_a_step_changes_the_stability_of_an_equation_and_not_its_zeros():
    exact, stepped = listed(vaccine(beta=7)), listed(vaccine(beta=7), h=0.5, scheme="euler")
    assert_allclose(stepped.I, exact.I)
    assert_allclose(np.sort(modes(stepped)), np.sort(1 + 0.5 * modes(exact)))
    assert_array_equal(stepped.stable, [1, 0, 0])


def test_the_unstable_annual_cycle_of_measles():
    found = listed(measles(0.1))
    assert_array_equal(found.stable, [0, 0])
    annual = [float(found[name][1]) for name in "SEI"]
    assert_allclose(annual, [0.05719694, 0.00050776, 0.00017598], atol=6e-9)
    assert_allclose(modes(found)[1], [-1.22064143, -0.61076487, 0], atol=1e-8)
    # Beside an invader's multiplier of 1e81, that of the susceptibles keeps its digits.
    assert_allclose(modes(found)[0, 1], np.exp(-0.02))


def test_a_cycle_is_listed_once_and_not_at_a_shorter_period():
    """The logistic map at r = 4 has as many cycles as there are aperiodic binary necklaces."""
    logistic = fe.model(states="x")(lambda x, r: r * x * (1 - x))
    for period, count in {2: 1, 4: 3, 6: 9}.items():
        found = listed(logistic(r=4), period=period)
        assert found.equilibria == count
        assert_allclose(np.abs(modes(found)), 2.0**period)


def test_the_audit_in_random_units(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import roots_audit as audit

    for family in audit.five_roots, audit.conics, audit.hospital, audit.seirs:
        counts = audit.audited(family, draws=100, seed=3)
        assert counts.pop("true") > 100 and not any(counts.values()), family.__doc__


def test_the_published_systems_come_back_to_each_cycle():
    w = fe.Seasonal
    sirvs = fe.SIRVS(
        Lambda=0.5, mu=0.3, gamma=0.3, alpha=0.05, eta=0.05, p=2 / 3, beta=0.9, sigma=0.9
    )
    plankton = fe.Plankton(r1=w(1, 0.7, 12), r2=0.6, a=1, b=0.5, alpha=0.22, m2=0.1, m3=0.45)
    prey, predator = fe.Logistic(0.7, 0.18), fe.Logistic(0.8, 0.6)
    rates = dict(a=0.4, gamma=0.1, beta=1.4, eta=0.7, c=0.1, theta=0.9)
    general = fe.GeneralEcoEpi(prey=prey, predator=predator, **rates)
    for model, period, count in (
        (ecoepi(2.2), 10, 4),
        (sirvs, 1, 2),
        (general, 1, 6),
        (plankton, 12, 6),
    ):
        found = listed(model, h=1)
        assert found.equilibria == count and found.stable.sum() == 1
        start = {x: found[x].rename(equilibrium="k") for x in "SIRVPZ" if x in found}
        run = fe.simulate(model, start, h=1, t_end=period).isel(time=-1)
        for name, values in start.items():
            assert_allclose(run[name], values, rtol=1e-9)
    stable = found.isel(equilibrium=int(found.stable.argmax("equilibrium")))
    assert_allclose(
        [stable.S, stable.I, stable.Z], [0.514426961966, 0.247025394207, 0.268699054431]
    )
    assert_allclose(modes(stable)[0], 0.742386, atol=1e-6)


def test_a_forced_delay_has_its_history_among_the_unknowns():
    model = delayed(k0=0.5, k1=4, beds=0.05, beta=0.5)
    found = listed(model)
    assert_array_equal(found.stable, [1, 0, 1])
    assert_allclose(found.S[0], 61 / 17)
    assert_allclose(np.log(modes(found)[0, 0].real) / 2, -0.0886035032)
    run = fe.simulate(model, DELAY_START, t_end=400, save_at=[400])
    assert_allclose(found.I[2], run.I[0])


def test_the_eigenvalues_of_a_lag_are_lamberts():
    found = listed(hutchinson(r=1.2, past=fe.Lag(2)))
    expected = [lambertw(-2.4, k) / 2 for k in (0, -1, 1, -2)]
    assert_allclose(modes(found)[1, :4], expected, rtol=1e-10)
    assert_allclose(modes(found)[0], [1.2, *[np.nan] * 8])  # at 0 the delay has no effect
    for h in 0.05, 0.001:  # a ring that is taken whole, and one that is a polynomial
        multiplier = modes(listed(hutchinson(r=1.2, past=fe.Lag(2)), h=h))[1, 0]
        assert_allclose(np.log(multiplier) / h, expected[0], rtol=2 * h**2)


@fe.ode(states=("x", "y"), delays={"past": lambda x: x})
def ringing(x, y, past, b):
    """Its gain is 5b at the frequency 1, so a long lag makes it unstable if that is over 1."""
    return -0.1 * x + y + b * past, -x - 0.1 * y


@pytest.mark.parametrize("h", [0, 0.25])
def test_a_long_lag_has_fast_modes(h):
    for b in 0.3, 0.15:
        found = listed(ringing(b=b, past=fe.Lag(100)), h=h)
        lead = np.log(modes(found)[0, 0]) / h if h else modes(found)[0, 0]
        assert found.stable == (b < 0.2) and abs(lead.imag - 1) < 0.03
        assert abs((lead + 0.1) * (lead + 0.1 - b * np.exp(-100 * lead)) + 1) < 1e-9 + h * h / 16
    with pytest.warns(RuntimeWarning, match="NEUTRAL"):
        assert listed(ringing(b=0.3, past=fe.Lag(600)), h=2 * h).stable.isnull()


def test_a_long_lag_has_fast_modes_with_seasons_too():
    assert listed(ringing(b=fe.Seasonal(0.3, 0.1, 5), past=fe.Lag(100)), h=0.25).stable == 0


def test_a_gamma_delay_that_is_cut_far_out():
    found = listed(hutchinson(r=1, past=fe.Delay(gamma(2).cdf, 100)))
    assert_allclose(modes(found)[1, 0], max(np.roots([1, 2, 1, 1]), key=np.imag), rtol=1e-7)


def test_a_history_that_holds_many_seasons():
    model = hutchinson(r=1, past=fe.Lag(1), K=fe.Seasonal(1, 0.3, 1 / 16))
    run = fe.simulate(model, {"N": 1}, h=1 / 256, t_end=100, save_at=[100])
    assert_allclose(listed(model, h=1 / 256).N[1], run.N[0], rtol=1e-7)


def test_a_long_history_with_seasons():
    model = hutchinson(r=fe.Seasonal(1, 0.5, 3), past=fe.Lag(1), K=fe.Seasonal(1, 0.3, 3))
    run = fe.simulate(model, {"N": 1}, h=1 / 512, t_end=300, save_at=[300])
    assert_allclose(listed(model, h=1 / 512).N[1], run.N[0], rtol=1e-8)
    assert_allclose(listed(model).N[1], run.N[0], rtol=1e-5)


def test_pulses_and_a_state_that_only_counts():
    @fe.ode(
        states=("S", "I", "cases"),
        infected="I",
        pulses={"jab": lambda S, I, cases: (S / 2, I, cases)},
    )
    def sir(S, I, cases):
        return 0.02 * (1 - S) - 1800 * S * I, 1800 * S * I - 100.02 * I, 1800 * S * I

    found = listed(sir(jab=fe.Every(2)))
    assert "cases" not in found
    assert_allclose(np.log(modes(found)[0, 0].real) / 2, 2.0803590397)

    def field(_, x):
        return 0.02 * (1 - x[0]) - 1800 * x[0] * x[1], 1800 * x[0] * x[1] - 100.02 * x[1]

    start = [float(found.S[1]), float(found.I[1])]
    later = solve_ivp(field, (0, 2), start, "DOP853", rtol=1e-12, atol=1e-20).y[:, -1]
    assert_allclose(later * [0.5, 1], start, rtol=1e-7)


def test_age_groups():
    @fe.ode(states="I", infected="I", dims={"I": "age", "C": ("age", "contact")})
    def sis(I, C):
        return (1 - I) * (C @ I) - I

    C = np.random.default_rng(0).random((8, 8))
    found = listed(sis(C=C))
    assert found.I.dims == ("age", "equilibrium") and found.equilibria == 2
    assert_allclose(modes(found)[0, 0], np.linalg.eigvals(C).real.max() - 1)
    I = found.I[:, 1].values
    assert_allclose((1 - I) * (C @ I), I)


def test_a_conserved_total_is_held_or_else_doubted():
    start = {"S": fe.axis("S0", [90, 990]), "I": 10, "R": 0}
    found = fe.equilibria(closed(beta=3), initial=start).dropna("equilibrium", how="all")
    assert_allclose(found.S, np.outer([100, 1000], [1, 1 / 3]))
    assert_array_equal(found.stable, [[0, 1]] * 2)
    assert_allclose(modes(found)[0, 0], [2, -0.1, np.nan])
    with pytest.warns(RuntimeWarning, match=r"CONTINUUM.*initial="):
        assert fe.equilibria(closed(beta=3)).equilibria == 0
    with pytest.warns(RuntimeWarning, match="CONTINUUM"):
        found = fe.equilibria(closed(beta=3, waning=0), initial=start)
    assert not found.equilibria.any()


def test_a_total_includes_whoever_waits_in_a_delay():
    @fe.ode(states=("S", "I"), infected="I", delays={"back": lambda I: I})
    def sirs(S, I, back):
        return back - 4 * S * I, 4 * S * I - I

    found = listed(sirs(back=fe.Lag(2)), initial={"S": 0.7, "I": 0.1})
    assert_allclose([found.S, found.I], [[1, 0.25], [0, 0.25]])


def test_what_the_eigenvalues_cannot_tell_is_nan():
    @fe.ode(states="I", infected="I")
    def treated(I):
        return I * (3 - I) - (1 if I > 0 else 0)

    for model, stable in (ricker(r=2), [0, np.nan]), (treated(), [np.nan, 0, 1]):
        with pytest.warns(RuntimeWarning, match="NEUTRAL"):
            assert_array_equal(listed(model).stable, stable)


def test_a_jump_at_0_leaves_attractor_its_answer():
    @fe.model(states="I", infected="I")
    def stopped(I):
        return 0.5 * I + 0.1 if I > 0 else 0

    assert fe.attractor(stopped(), {"I": 0}, t_end=100).period == 1


def test_a_full_list_is_a_doubt():
    with pytest.warns(RuntimeWarning, match="raise most="):
        found = fe.equilibria(vaccine(beta=7), most=2)
    assert found.equilibria == 3 and found.sizes["equilibrium"] == 2


def test_chunks_files_and_lazy_results_have_the_same_bits(tmp_path):
    model = vaccine(beta=fe.axis("beta", np.linspace(3, 11, 9)))
    whole = fe.equilibria(model, h=[0, 0.1])
    xr.testing.assert_identical(fe.equilibria(model, h=[0, 0.1], lazy=True).compute(), whole)
    with fe.equilibria(model, h=[0, 0.1], chunks=1, out=tmp_path / "a.nc") as stored:
        xr.testing.assert_equal(stored.load(), whole)


@pytest.mark.parametrize(
    ("model", "options", "words"),
    [
        (lambda: vaccine(beta=fe.Function(np.sqrt)), {}, "beta varies in time without a period"),
        (lambda: fe.model(states="x")(lambda x: np.random.poisson(x))(), {}, "draws random"),
        (lambda: vaccine(beta=7), {"period": 2}, "use attractor"),
        (lambda: vaccine(beta=7), {"period": 0}, "period is 0"),
        (lambda: measles(0.1), {"h": 2**0.5 / 100}, "no common period"),
        (lambda: vaccine(beta=7), {"initial": {"V": 1}}, "'I'"),
        (lambda: fe.ode(states="stable")(lambda stable: -stable)(), {}, "rename it"),
    ],
)
def test_bad_input(model, options, words):
    with pytest.raises(ValueError, match=words):
        fe.equilibria(model(), **options)


@pytest.mark.parametrize("patches", [4, 50])
def test_every_combination_of_bistable_patches_is_found(patches):
    @fe.ode(states=("S", "I"), infected="I", dims={"S": "p", "I": "p", "b": "p"})
    def crowds(S, I, b):
        new = b * S * I * I + 0.01 * S * I.mean() * I
        return 1 - S - new, new - I

    b = np.linspace(1, 3.5, patches)
    b[[0, 2, 3]] = 5, 6.5, 8  # above 4, a patch has three equilibria of its own
    found = fe.equilibria(crowds(b=b), most=40)
    assert (found.equilibria, found.doubt, found.stable.sum()) == (27, 0, 8)
