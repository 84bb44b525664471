"""Thresholds in brackets of any width, and tipping points."""

import numpy as np
import pytest
from cases import DELAY_START, ECO_START, delayed, ecoepi
from numpy.testing import assert_allclose, assert_array_equal

import fastepi as fe
from fastepi import Outcome
from fastepi.analysis.brackets import find_band, find_crossing


@fe.ode(states=("V", "I"), infected="I", transmission="beta")
def vaccine(V, I, beta):
    """Kribs-Zaleta and Velasco-Hernández (2000)."""
    S = 1 - V - I
    return 0.1 * S - 0.02 * beta * V * I - 0.01 * V, beta * (S + 0.02 * V) * I - 1.01 * I


def few_beds(beta):
    return delayed(beta=beta, k0=0.5, k1=4, beds=0.05)


def test_a_wide_bracket_still_finds_the_threshold():
    def build(x):
        rates = dict(r1=5.931, r2=2.704, a=0.7651, b=0.855, m2=1.168, m3=0.5815)
        return fe.Plankton(alpha=8.659 * x, **rates)

    assert float(fe.critical(build, (1e-3, 1e3), h=0.25)) == pytest.approx(1.168 / 8.659)


@pytest.mark.slow
@pytest.mark.parametrize("bracket", [(0, 3), (1e-30, 1e30), (0, 1e12), (1.6400022, 1.6400023)])
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_neither_the_width_nor_the_unit_of_a_bracket_matters(bracket, unit):
    found = fe.critical(lambda x: ecoepi(x / unit), unit * np.array(bracket))
    assert_allclose(found / unit, 1.6400022066, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("high", [3, 1e12])
def test_a_jump_is_no_root(high):
    with pytest.warns(RuntimeWarning, match="jumps across"):
        assert np.isnan(fe.critical(lambda x: ecoepi(1.63 + (x > 2) * x / 100), (0.1, high)))


@pytest.mark.parametrize("root", [-3e-7, 0, 2, 5e4])
def test_a_root_is_found_beside_stretches_without_a_value(root):
    gaps = np.array([[-1e9, -1], [1e5, 1e9], [10, 1e4]])[:, :, None]

    def measure(x):  # cell k has the gaps whose bits are set in k
        missing = (gaps[:, 0] <= x) & (x <= gaps[:, 1]) & (np.arange(5) >> np.c_[:3] & 1 == 1)
        return np.where(missing.any(axis=0), np.nan, x - root)

    with np.errstate(all="ignore"):
        found = find_crossing(measure, np.full(5, -1e9), np.full(5, 1e9))
    assert_allclose(found.x, root, rtol=1e-11)


@pytest.mark.parametrize("sign", [1, -1])
def test_unresolved_runs_away_from_the_flip_do_not_widen_its_band(sign):
    def outcomes(x):
        cases = [sign * x < 2, sign * x < 2.1, abs(sign * x - 10) < 3]
        return np.select(cases, [Outcome.EXTINCT, *[Outcome.UNRESOLVED] * 2], Outcome.PERSISTENT)

    band = find_band(outcomes, *np.sort([[sign * 1.0], [sign * 100.0]], axis=0))
    assert_allclose(sign * np.ravel(band[:2]), [2, 2.1], rtol=2e-6)


@pytest.mark.slow
def test_the_fold_of_an_imperfect_vaccine():
    def build(beta):
        return vaccine(beta=beta)

    assert_allclose(fe.critical(build, (1, 20)), 9.2583333, rtol=1e-7)
    run = dict(on="outcome", initial={"V": 0, "I": 0.5}, h=0.1, t_end=5000)
    fold = fe.critical(build, (2, fe.axis("high", [4, 8, 12])), **run)
    assert_allclose(fold, [np.nan, 4.8592696, 4.8592696], atol=1e-3)
    assert (fold.last_extinct[1:] < fold.first_persistent[1:]).all()


@pytest.mark.slow
def test_the_smallest_outbreak_that_persists():
    model = few_beds(fe.axis("beta", [0.3, 0.45, 0.5, 0.55, 0.6, 0.7]))
    least = fe.critical(
        lambda I0: (model, DELAY_START | {"I": I0}), (1e-6, 1), on="outcome", t_end=4000
    )
    assert_array_equal(np.isnan(least), [1, 0, 0, 0, 0, 1])
    assert 0.01 < least.sel(beta=0.5) < 0.1
    assert (least[1:-1].diff("beta") < 0).all()
    I0 = least[1:-1].reset_coords(drop=True) * fe.axis("factor", [0.9999, 1.0001])
    run = fe.simulate(few_beds(I0.beta), DELAY_START | {"I": I0}, t_end=4000, save_at=[4000])
    assert (run.I.sel(factor=0.9999) < 1e-9).all() and (run.I.sel(factor=1.0001) > 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(("t_end", "message"), [(20, "at an end"), (40, "narrow that band")])
def test_too_short_a_run_is_said(t_end, message):
    with pytest.warns(UserWarning, match=message):
        fe.critical(ecoepi, (0.1, 5), on="outcome", initial=ECO_START, t_end=t_end)


@pytest.mark.parametrize(
    ("build", "options", "message"),
    [
        (few_beds, dict(on="outcome", initial=DELAY_START), "t_end is missing"),
        (few_beds, dict(on="outcome", t_end=9), "initial is missing"),
        (few_beds, dict(initial=DELAY_START), "use on='outcome'"),
        (lambda x: (few_beds(x), {}), dict(on="outcome", t_end=9, initial={}), "only one"),
        (lambda x: x, {}, "build returned 0.1"),
    ],
)
def test_bad_input(build, options, message):
    with pytest.raises(TypeError, match=message):
        fe.critical(build, (0.1, 1), **options)
