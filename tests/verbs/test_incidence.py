"""`per_interval=`, and the warnings for pulses that hide a counter or never fire."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe


def field(I, cases, r=0.1):
    return r * I, 0.3 * I


COUNTED = dict(states=("I", "cases"), counters="cases")
growth = fe.ode(**COUNTED)(field)
fading = fe.ode(**COUNTED, pulses={"monday": lambda I, cases, r: (I, r * cases)})(field)
weekly = fe.ode(**COUNTED, pulses={"monday": lambda I: (I, 0)})(field)


def test_per_interval_gives_weekly_cases():
    run = fe.simulate(growth(), {"I": 1}, h=0.25, t_end=28, save_every=7, per_interval=("cases",))
    I = np.exp(0.1 * np.arange(0, 29, 7))
    assert_allclose(run.cases, [0, *3 * np.diff(I)], rtol=1e-6)
    assert_allclose(run.I, I, rtol=1e-6)


def test_it_counts_from_t0_in_sweeps_arrays_and_files(tmp_path):
    r, start = fe.axis("r", [0.1, 0.2]), {"I": [1, 2], "cases": 50}
    model = fe.ode(**COUNTED, dims={"I": "age", "cases": "age"})(field)(r=r)
    options = dict(h=0.125, t_end=9, save_at=[3, 9], per_interval="cases", chunks=1)
    run = fe.simulate(model, start, **options, out=tmp_path / "run.nc")
    rates = r.values[:, None, None]
    totals = 0.3 / rates * np.array([[1], [2]]) * np.exp(rates * [0, 3, 9])
    assert_allclose(run.cases, np.diff(totals), rtol=1e-6)


@pytest.mark.parametrize(
    ("model", "name", "words"),
    [
        (growth(), "I", "'I', which is no counter"),
        (growth(), "case", "did you mean 'cases'"),
        (growth(), 3, "per_interval is 3"),
        (weekly(monday=fe.Every(5)), "cases", "which monday resets"),
        (fading(monday=fe.Every(5)), "cases", "which monday resets or scales"),
    ],
)
def test_what_does_not_add_up_is_refused(model, name, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fe.simulate(model, {"I": 1}, h=0.25, t_end=7, per_interval=name)


@pytest.mark.parametrize(
    ("schedule", "saved", "words"),
    [
        (fe.Every(7), 7, "cases is 0 at every saved time.*per_interval"),
        (fe.Every(fe.axis("every", [5, 7])), 14, "cases is 0"),
        (fe.At([7, 14, 21, 28]), 7, "cases is 0"),
        (fe.At([-2, 12]), 1, "monday has the time -2, before the run starts"),
        (fe.At([40]), 1, "monday never fires"),
        (fe.Every(30), 1, "monday never fires"),
    ],
)
def test_a_trap_gets_a_warning(schedule, saved, words):
    with pytest.warns(UserWarning, match=words):
        fe.simulate(weekly(monday=schedule), {"I": 1}, h=0.25, t_end=28, save_every=saved)


@pytest.mark.parametrize("schedule", [fe.Every(7, 1), fe.At([]), fe.At([3, 40]), fe.Every(14)])
def test_ordinary_pulses_get_none(schedule):
    with warnings.catch_warnings(action="error"):
        fe.simulate(weekly(monday=schedule), {"I": 1}, h=0.25, t_end=28, save_every=7)
