"""The models in kernels/, each against something independent, and their pictures."""

import importlib

import malaria
import numpy as np
import patches
import pulse_vaccination
import pytest
import ricker
import school_terms
import seir
import superspreading
import tsir
from cases import ROOT
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import brentq

import fastepi as fe
from fastepi import Outcome, Region

pytestmark = pytest.mark.slow

NAMES = sorted(path.stem for path in (ROOT / "kernels").glob("*.py"))


def test_seir_R0_matches_its_closed_form():
    result = fe.reproduction_number(seir.seir(beta=1800, **seir.RATES), h=seir.H)
    assert_allclose(result.R0, 1800 * 36 / (36.02 * 73.02), rtol=1e-9)
    assert np.isnan(result.R0_upper)


@pytest.mark.filterwarnings("ignore:.*NO_LINEAR_GROWTH")
def test_tsir_has_no_growth_rate_but_persists():
    result = tsir.run(0.2)
    assert np.isnan(result.growth_rate) and result.region == Region.UNDEFINED
    assert result.outcome == Outcome.PERSISTENT
    assert_allclose(result.I_mean, 2200, rtol=1e-3)  # in the end everyone born falls ill


def test_ricker_growth_on_a_fixed_point_and_a_two_cycle():
    low = brentq(lambda S: S * np.exp(2.3 * (1 - S)) - (2 - S), 0.1, 0.9)
    truth = [np.log(1.1), np.log(0.3 + 0.8 * np.array([low, 2 - low])).mean()]
    result = fe.thresholds(ricker.ricker(r=fe.axis("r", [1.5, 2.3]), beta=0.8, survival=0.3))
    assert (abs(result.growth_rate - truth) <= result.growth_error).all()
    assert (result.growth_error < 1e-5).all()
    assert_array_equal(result.region, [Region.INVASION, Region.LOCAL_EXTINCTION])


def test_pulse_vaccination_has_its_closed_form():
    model = pulse_vaccination.sir(**pulse_vaccination.RATES, p=0.5, campaign=fe.Every(2, 0.3))
    assert_allclose(fe.thresholds(model).growth_rate, 2.0803590397, rtol=0, atol=1e-7)
    assert_allclose(pulse_vaccination.longest_safe_interval(0.5), 1.9569445057, rtol=0, atol=1e-7)


def test_malaria_grows_at_the_root_of_its_characteristic_equation():
    assert_allclose(malaria.growth(2, 10).growth_rate, 0.0533351424, rtol=0, atol=1e-7)
    model = malaria.malaria(**malaria.RATES, m=2, tau=10, bitten=fe.Lag(10))
    assert_allclose(fe.reproduction_number(model).R0, 16.5545748527, rtol=1e-7)


def test_school_terms_against_the_monodromy_matrix():
    beta, gamma, mu = school_terms.RATES.values()
    home, term = school_terms.HOME, school_terms.HOME + 0.7 * school_terms.SCHOOL

    def growth(R0):
        quarter = expm(3 * beta / R0 * home) @ expm(10 * beta / R0 * term)
        return np.log(np.abs(np.linalg.eigvals(quarter)).max()) / 13 - gamma - mu

    assert_allclose(school_terms.R0(0.7, weeks_off=3), brentq(growth, 0.1, 9), rtol=1e-7)
    all_year = beta * np.abs(np.linalg.eigvals(term)).max() / (gamma + mu)
    assert_allclose(school_terms.R0(0.7, weeks_off=0), all_year, rtol=1e-7)


def test_patches_against_the_monodromy_matrix():
    ring = (np.roll(np.eye(4), 1, axis=0) + np.roll(np.eye(4), -1, axis=0)) / 2 - np.eye(4)

    def field(t, x):
        beta = patches.BETA * (1 + 0.6 * np.cos(2 * np.pi * t + patches.PHASES))
        return ((np.diag(beta - patches.GAMMA) + 5 * ring) @ x.reshape(4, 4)).ravel()

    year = solve_ivp(field, (0, 1), np.eye(4).ravel(), "DOP853", rtol=1e-12, atol=1e-20).y[:, -1]
    truth = np.log(np.abs(np.linalg.eigvals(year.reshape(4, 4))).max())
    assert truth > 0
    result = patches.growth(fe.axis("travel", [0, 5]), 0.6)
    assert_allclose(result.growth_rate, [patches.BETA - patches.GAMMA, truth], atol=1e-6)


def test_superspreading_dies_out_at_the_fixed_point_of_its_generating_function():
    exact = brentq(lambda z: (1 + 3 * (1 - z) / 0.16) ** -0.16 - z, 0, 0.99)
    assert_allclose(superspreading.fate(3, 0.16, 10**5).probability, exact, atol=0.005)


@pytest.mark.filterwarnings("ignore:.*(NO_LINEAR_GROWTH|NOT_CONVERGED)")
@pytest.mark.parametrize("name", NAMES)
def test_each_is_in_the_index_and_draws_its_picture(name):
    assert f"]({name}.py)" in (ROOT / "kernels" / "README.md").read_text("utf-8")
    ax = importlib.import_module(name).draw().axes[0]
    assert ax.has_data() and ax.get_title()
