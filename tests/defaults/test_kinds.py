"""Further cases of each kind in test_defaults.py and test_answers.py, and what must still work."""

import enum
import os
import stat
import sys
from types import SimpleNamespace

import netCDF4
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import fastepi as fe
from fastepi.compiler.codegen import cache

posix_only = pytest.mark.skipif(sys.platform == "win32", reason="it needs POSIX permissions")


@fe.model(states="I", infected="I")
def generations(I, R):
    return R * I


@fe.model(states="I", infected="I", transmission="beta")
def sis_map(I, beta, dt):
    return I * np.exp(dt * (beta * (1 - I) - 1))


# Forcing, steps and pulses.


def test_one_odd_day_in_thirty_years_breaks_a_period():
    seasonal = fe.Function(
        lambda t: 1 + 0.01 * np.cos(2 * np.pi * t / 365) + (t == 9999), period=365
    )
    assert fe.simulate(generations(R=seasonal), {"I": 1}, t_end=9000).I[-1] > 0
    with pytest.raises(ValueError, match="period 365, but at t = 9999"):
        fe.simulate(generations(R=seasonal), {"I": 1}, t_end=10_950)


def test_a_growth_rate_is_not_taken_from_the_years_before_a_lasting_change():
    R = fe.Function(
        lambda t, cut: np.where(t < 4000, 2, 2 * cut), fe.axis("cut", [1, 0.1]), period=365
    )
    with pytest.raises(ValueError, match="does not repeat"):
        fe.thresholds(generations(R=R))


def test_a_period_survives_rounding_at_its_jumps_and_in_its_digits():
    terms = fe.Function(lambda t: np.where(t % 1 < 0.25, 0.5, 1.2), period=1)
    assert fe.simulate(sis_map(beta=terms), {"I": 0.1}, h=1 / 364, t_end=500).I[-1] > 0
    smooth = fe.Function(lambda t: 2 + np.cos(t), period=6.2831853)
    assert_allclose(fe.thresholds(sis_map(beta=smooth), h=0.1).growth_rate, 1, rtol=1e-6)


@pytest.mark.parametrize(
    "beta",
    [
        fe.Seasonal(1, 0.5, 1.01),
        fe.Series(np.arange(0, 30, 0.25), np.resize([2, 0, 0, 0], 120)),
        fe.Function(lambda t: 1 + 9 * (np.abs(t % 7 - 3.5) < 0.2)),
    ],
)
def test_the_default_step_does_not_pass_over_the_forcing(beta):
    with pytest.raises(ValueError, match="h is missing, and beta changes faster"):
        fe.simulate(sis_map(beta=beta), {"I": 0.1}, t_end=28)


@pytest.mark.filterwarnings("ignore:.*SKIPPED_FORCING")
def test_forcing_that_the_default_step_follows_needs_no_h():
    alternating = fe.Function(lambda t: np.where(t % 2 == 0, 2, 0.5), period=2)
    for R in alternating, fe.Cycle([2, 0.5]), fe.Seasonal(1.25, 0.6, 2), fe.Seasonal(1, 0, 1):
        assert_allclose(fe.simulate(generations(R=R), {"I": 1}, t_end=4).I[-1], 1)


@pytest.mark.parametrize("h", [0, 0.5])
def test_a_pulse_at_t0_acts_once_however_the_run_is_cut(h):
    @fe.ode(states="S", pulses={"campaign": lambda S: S / 2})
    def vaccinated(S):
        return 0 * S

    def run(times, start, t0, t_end):
        model = vaccinated(campaign=fe.At(times))
        return fe.simulate(model, start, h=h, t0=t0, t_end=t_end, save_every=1)

    assert run(fe.axis("day", [0, 1, 3]), {"S": 1}, 0, 1).S.values.tolist() == [
        [0.5, 0.5],
        [1, 0.5],
        [1, 1],
    ]
    assert run([0, 5], run([0, 5], {"S": 1}, 0, 5), 5, 6).S[-1] == 0.25
    assert run([5], run([], {"S": 1}, 0, 5), 5, 6).S[-1] == 0.5  # a burn-in without campaigns


@pytest.mark.parametrize(("t0", "every"), [(0.3, 1 / 52), (0, 2**0.5), (2020, 1 / 12), (0, 0.1)])
def test_a_continued_run_has_the_saved_times_of_the_whole(t0, every):
    timing = dict(h=every, t_end=t0 + 99.5 * every)
    whole = fe.simulate(generations(R=1), {"I": 1}, t0=t0, **timing)
    for k in 7, 31:
        rest = fe.simulate(generations(R=1), whole.isel(time=k), t0=whole.time[k], **timing)
        assert rest.time.values.tolist() == whole.time.values[k:].tolist()


# What the model's code means.


def test_an_edit_to_the_value_of_an_enum_is_seen():
    def last(rates):
        model = fe.model(states="x")(lambda x: rates.BETA.value * x)
        return fe.simulate(model(), {"x": 1}, t_end=1).x[-1]

    assert [last(enum.Enum("Rates", {"BETA": x})) for x in (2.0, 3.0)] == [2, 3]


def test_an_array_model_that_opens_a_file_sees_an_edit_to_it(tmp_path):
    path = str(tmp_path / "contacts.npy")

    @fe.model(states="x", dims={"x": "age"})
    def mixing(x):
        return np.load(path) @ x

    for scale in 2, 3:
        np.save(path, scale * np.eye(2))
        assert fe.simulate(mixing(), {"x": [1, 1]}, t_end=1).x[0, -1] == scale


def test_a_variable_without_a_value_fails_only_the_cells_that_read_it():
    def survival(T):
        for edge in range(int(T)):
            share = 1 / (1 + edge)
        return share

    model = fe.model(states="M")(lambda M, T: survival(T) * M)(T=fe.axis("T", [0, 2]))
    with pytest.warns(RuntimeWarning, match=r"1 cell.*\(the first at T = 0\): M was NaN by t = 1"):
        assert_allclose(fe.simulate(model, {"M": 8}, t_end=1).M[:, -1], [np.nan, 4])


def test_a_ufunc_whose_output_overlaps_its_input_gives_what_numpy_gives():
    def spread(x):
        doses = np.arange(4.0) * x
        np.add(doses[1:], doses[:-1], doses[1:])
        return doses[3]

    assert fe.simulate(fe.model(states="x")(spread)(), {"x": 1}, t_end=1).x[-1] == spread(1.0)


MATINGS = [
    lambda F, M: np.sqrt(F * M),
    lambda F, M: 2 * F * M / (F + M),
    lambda F, M: 2 / (1 / F + 1 / M),
    lambda F, M: 2 * M / (1 + M / F),
    lambda F, M: F**0.3 * M**0.7,
    lambda F, M: 2 * F * (M / (F + M)) if F + M > 0 else 0.0,
]


@pytest.mark.slow
@pytest.mark.parametrize("matings", MATINGS)
def test_two_sexes_grow_by_their_matings(matings):
    @fe.ode(states=("F", "M"), infected=("F", "M"))
    def worms(F, M):
        born = 0.3 * matings(F, M) * (1 - F - M)
        return born - 0.1 * F, born - 0.1 * M

    assert_allclose(fe.thresholds(worms()).growth_rate, 0.2, rtol=1e-7)


def test_two_sexes_in_an_array_grow_by_their_matings():
    @fe.ode(states="x", infected="x", dims={"x": "sex"}, coords={"sex": ["f", "m"]})
    def worms(x):
        return 0.6 * x[0] * x[1] / x.sum() - 0.1 * x

    assert_allclose(fe.thresholds(worms()).growth_rate, 0.2, rtol=1e-7)


def test_a_disease_free_state_without_a_jacobian_is_not_called_stable():
    @fe.ode(states=("F", "M"), infected=("F", "M"))
    def worms(F, M):
        born = 0.3 * np.sqrt(F * M) * (1 - F - M)
        return born - 0.1 * F, born - 0.1 * M

    with pytest.warns(RuntimeWarning, match="NEUTRAL"):
        found = fe.equilibria(worms())
    assert_allclose([found.F[:2], found.stable[:2]], [[0, 1 / 3], [np.nan, 1]])


# Equilibria and outcomes.


@pytest.mark.slow
@pytest.mark.parametrize("N", [1, 6e7])
def test_an_equilibrium_on_a_threshold_has_the_stability_of_its_sliding(N):
    @fe.ode(states=("S", "I"), infected="I")
    def policy(S, I, level):
        beta = 0.08 if level * N < I else 0.4
        return 0.01 * (N - S) - beta * S * I / N, (beta * S / N - 0.11) * I

    found = fe.equilibria(policy(level=fe.axis("level", [0.02, 0.5]))).isel(equilibrium=1)
    assert_allclose(found.I / N, [0.02, 0.01 * 0.725 / 0.11])
    assert_allclose(found.eigenvalue_real[0], [-0.01, -np.inf])
    assert found.stable.all() and not found.doubt.any()


def test_a_kink_is_no_jump():
    @fe.ode(states="I", infected="I", dims={"I": "town"}, coords={"town": range(2)})
    def treated(I):
        return 2 * I * (1 - I) - np.where(I < 0.9, I, 0.9)

    assert fe.equilibria(treated()).doubt == 0


def test_a_host_that_is_slowly_wiped_out_is_not_a_persistent_infection():
    @fe.ode(states=("S", "I"), infected="I")
    def devils(S, I, alpha):
        N = S + I
        new = 3 * S * I / N
        return 0.6 * N * (1 - N / 1e4) - 0.2 * S - new, new - (0.2 + alpha) * I

    model = devils(alpha=fe.axis("alpha", [0.3, 0.55, 0.9]))
    ds = fe.threshold_map(model, {"S": 6000, "I": 10}, h=0.05, t_end=400)
    assert [fe.Outcome(x).name for x in ds.outcome.values] == [
        "PERSISTENT",
        "UNRESOLVED",
        "EXTINCT",
    ]


# Warnings.


@pytest.mark.parametrize(
    ("taken", "words"), [(273, "-272 at worst.*signed="), (1 + 2e-16, "only rounding")]
)
def test_a_warning_tells_the_state_its_worst_value_and_the_first_cell(taken, words):
    model = fe.model(states=("S", "I"), infected="I")(lambda S, I, taken: (S - taken, I))
    cells = model(taken=xr.DataArray([0, 1 + 2e-16, taken], {"dose": ["low", "mid", "high"]}))
    with pytest.warns(RuntimeWarning, match=rf"in 2 cell.*first at dose = mid\): S fell.*{words}"):
        fe.simulate(cells, {"S": 1, "I": 1}, t_end=1, chunks=1)


def test_a_model_without_draws_is_not_told_of_them():
    with pytest.warns(
        RuntimeWarning, match=r"R = 1e\+200\): I overflowed to inf by t = 2"
    ) as caught:
        fe.simulate(generations(R=fe.axis("R", [1, 1e200])), {"I": 1}, t_end=5)
    assert "draw" not in str(caught[0].message)


# Lazy results and files.


def test_a_lazy_result_keeps_the_objects_that_its_function_was_given():
    settings = SimpleNamespace(R=[2.0])
    model = generations(R=fe.Function(lambda t, given: given.R[0] + 0 * t, settings))
    run = fe.simulate(model, {"I": 1}, t_end=3, lazy=True)
    settings.R[0] = 1.0
    assert run.I.values[-1] == 8


def test_a_lazy_result_does_not_follow_a_file_that_has_changed(tmp_path):
    np.save(path := str(tmp_path / "R.npy"), np.full(9, 2.0))
    model = generations(R=fe.Function(lambda t: np.load(path)[t.astype(int)]))
    run = fe.simulate(model, {"I": 1}, t_end=3, lazy=True)
    assert run.I.values[-1] == 8
    np.save(path, np.ones(9))
    with pytest.raises(ValueError, match="changed since the call"):
        run.I.compute()


def test_the_chunks_of_a_lazy_result_have_unseeded_draws_of_their_own():
    model = fe.model(states="x")(lambda x: np.random.lognormal())()
    run = fe.simulate(model, {"x": 0}, t_end=1, repeats=40, chunks=8, lazy=True)
    assert len(set(run.x.values[:, 1]) & set(run.x.values[:, 1])) == 40


@pytest.mark.parametrize("where", ["", "I"])
def test_a_note_in_a_file_stops_its_replacement(where, tmp_path):
    fe.simulate(generations(R=1), {"I": 1}, t_end=2, out=tmp_path / "a.nc").close()
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as file:
        (file[where] if where else file).note = "checked against the registry"
    with pytest.raises(ValueError, match="did not write"):
        fe.simulate(generations(R=2), {"I": 1}, t_end=2, out=tmp_path / "a.nc")


@posix_only
def test_a_private_store_stays_private(tmp_path):
    out = tmp_path / "a.zarr"
    fe.simulate(generations(R=1), {"I": 1}, t_end=2, out=out)
    for path in out, *out.rglob("*"):
        path.chmod(0o750 if path.is_dir() else 0o640)
    fe.simulate(generations(R=fe.axis("R", [1, 2])), {"I": 1}, t_end=2, out=out)
    assert {stat.S_IMODE(path.stat().st_mode) for path in (out, *out.rglob("*"))} == {0o750, 0o640}


def test_only_the_numbers_that_a_function_is_given_are_recorded():
    given = (
        {"key": "tulip"},
        ["tulip", 3],
        np.array(["tulip"]),
        SimpleNamespace(__name__="tulip"),
        0.5,
    )
    R = fe.Function(lambda t, *_: 1 + 0 * t, *given)
    spec = fe.simulate(generations(R=R), {"I": 1}, t_end=1).fastepi_spec
    assert "tulip" not in spec + repr(R) and "0.5" in spec


@posix_only
def test_machine_code_that_others_could_have_written_is_not_run(tmp_path, monkeypatch):
    monkeypatch.setenv("FASTEPI_CACHE_DIR", str(tmp_path))
    tmp_path.chmod(0o755)
    assert cache.fetch("subject", lambda: cache.Entry(b"first", {})).code == b"first"
    (entry,) = tmp_path.rglob("*.bin")
    assert not (entry.stat().st_mode | entry.parent.stat().st_mode) & 0o077
    assert cache.fetch("subject", lambda: cache.Entry(b"second", {})).code == b"first"
    os.chmod(entry, 0o666)
    assert cache.fetch("subject", lambda: cache.Entry(b"second", {})).code == b"second"


def _stored_and_combined(x):
    hit = np.random.random() < 0.3 and np.random.random() < 0.5
    return x + 1 if hit else x


def _tested_twice(x):
    hit = np.random.random() < 0.3
    x = x + 1 if hit else x
    return 2 * x if hit else x


def _tested_through_a_state(x):
    x = x + 10 if np.random.binomial(1, 0.3) else x
    return x + 100 if x > 5 else x


def _many_trials(x):
    for _ in range(40):
        x = x + 1 if np.random.random() < 0.3 else x
    return x


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "mean"),
    [
        (_stored_and_combined, 1.15),
        (_tested_twice, 1.9),
        (_tested_through_a_state, 34),
        (_many_trials, 13),
    ],
)
def test_the_mean_field_of_events_is_their_mean(step, mean):
    model = fe.model(states="x")(step)().mean_field()
    assert float(fe.simulate(model, {"x": 1}, t_end=1).x[-1]) == pytest.approx(mean)


def test_extinction_does_not_depend_on_the_unit_of_a_reservoir():
    @fe.model(states=("I", "W"), infected=("I", "W"))
    def water(I, W, unit):
        return np.random.poisson(0.25 * W / unit), 0.5 * W + unit * I

    model = water(unit=fe.axis("unit", [0.7, 1, 1024, 1e9]))
    fate = fe.extinction(model, {"I": 1, "W": 0}, t_end=300, repeats=500, seed=1, established=200)
    assert (fate.probability == 1).all()
    assert_allclose(fate.mean_time, float(fate.mean_time[0]))


def test_prcc_leaves_out_a_column_that_was_computed_from_the_sample():
    draws = fe.sample({"beta": (2, 4), "gamma": (0.5, 1.5)}, 300, seed=1)
    y = draws["beta"] - draws["gamma"] + 0.2 * np.random.default_rng(0).normal(size=300)
    labelled = y.assign_coords(R0=("draw", (draws["beta"] / draws["gamma"]).values))
    assert fe.prcc(labelled).equals(fe.prcc(y))


def test_a_lazy_result_does_not_follow_a_class_that_has_changed():
    class Settings:
        R = 2.0

    model = generations(R=fe.Function(lambda t: Settings.R + 0 * t))
    run = fe.simulate(model, {"I": 1}, t_end=3, lazy=True)
    Settings.R = 3.0
    assert run.I.values[-1] == 8


def test_a_start_in_the_middle_of_a_whole_run_is_refused():
    run = fe.simulate(generations(R=2), {"I": 1}, t_end=13)
    with pytest.raises(ValueError, match="goes on to t = 13"):
        fe.simulate(generations(R=2), run, t0=10, t_end=12)


def test_a_rate_that_depends_on_the_mix_of_strains_is_declined():
    @fe.ode(states=("A", "B"), infected=("A", "B"))
    def strains(A, B):
        return A * A / (A + B) - 1.1 * A, 3 * B * B / (A + B) - 2.5 * B

    with pytest.warns(RuntimeWarning):
        assert fe.thresholds(strains()).growth_rate.isnull()


def test_a_share_of_the_infected_in_the_hosts_equation_has_its_limit():
    @fe.ode(states=("S", "A", "I"), infected=("A", "I"))
    def shares(S, A, I):
        new = S * I * I / (A + I)
        return 0.01 * (1 - S) - new, new - 0.5 * A, 0.5 * A - 0.2 * I

    assert float(fe.thresholds(shares()).growth_rate) == pytest.approx(0.198421, abs=1e-6)


def test_a_slow_recovery_without_hosts_is_not_persistence():
    closed = fe.ode(states=("S", "I"), infected="I")(lambda S, I: (-S * I, S * I - 1e-4 * I))
    found = fe.threshold_map(closed(), {"S": 1, "I": 1e-3}, h=0.1, t_end=1000)
    assert found.outcome == fe.Outcome.UNRESOLVED


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("year,month,x\n2018,11,1\n2018,12,1\n2018,1,1\n", {"time": ("year", "month")}),
        ("t,x\n1,3\n2,-999\n3,X\n", {"time": "t", "na_values": "X", "missing": "drop"}),
        ("t,x\n1,3\n2,9.96921e36\n", {"time": "t"}),
        ("date,x\n30012020,1\n31012020,1\n01022020,1\n", {"time": "date"}),
        ("month,x\n2019.8,1\n2019.9,1\n2019.10,1\n2019.11,1\n", {"time": "month"}),
        ("quarter,x\n20193,1\n20194,1\n20201,1\n", {"time": "quarter"}),
    ],
)
def test_a_file_that_would_be_misread_is_refused(text, options, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(ValueError, match=r"follows the last|looks like"):
        fe.Series.from_csv(tmp_path / "a.csv", value="x", **options)


def test_labels_that_differ_between_digits_are_different(tmp_path):
    (tmp_path / "a.csv").write_text("t,lineage,x\n1,B.1.1.7,5\n1,B.1.17,6\n")
    where = {"lineage": "B.1.1.7"}
    assert fe.Series.from_csv(tmp_path / "a.csv", time="t", value="x", where=where).values == [5]
