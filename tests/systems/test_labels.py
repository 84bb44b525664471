"""Values are matched by label, and what could mean two things is refused."""

import datetime
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from cases import opened
from numpy.testing import assert_allclose

import fastepi as fe

AGES = ["child", "adult", "old"]
CONTACTS = np.array([[12, 4, 1], [2, 7, 2], [0.5, 3, 4]])
GAMMA = np.array([0.4, 0.2, 0.1])
R0 = max(abs(np.linalg.eigvals(0.03 * CONTACTS / (GAMMA + 0.01))))
TURN = [1, 2, 0]
TURNED = CONTACTS[np.ix_(TURN, TURN)]
SHUFFLED = [AGES[k] for k in TURN]


def aged(columns="contact", **options):
    dims = {"S": "age", "I": "age", "gamma": "age", "contacts": ("age", columns)}

    @fe.ode(states=("S", "I"), infected="I", transmission="beta", dims=dims, **options)
    def sir(S, I, contacts, gamma, beta=0.03, mu=0.01):
        infections = beta * S * (contacts @ I)
        return mu - mu * S - infections, infections - (gamma + mu) * I

    return sir


def r0(contacts, gamma=GAMMA, **coords):
    return float(fe.reproduction_number(aged(coords=coords)(contacts=contacts, gamma=gamma)).R0)


def matrix(values, **coords):
    return xr.DataArray(values, coords, dims=("age", "contact"))


@pytest.mark.parametrize(
    "contacts",
    [
        matrix(TURNED, age=SHUFFLED, contact=["Adult", "Old", "Child"]),
        matrix(TURNED, age=SHUFFLED, contact=["a", "b", "c"]),
        matrix(TURNED, age=SHUFFLED),
        matrix(CONTACTS[:, TURN], age=AGES, contact=["Adult ", "Old", "Child"]),
        matrix(TURNED, contact=SHUFFLED),
        pd.DataFrame(TURNED, SHUFFLED),
    ],
)
def test_a_matrix_is_never_half_reordered(contacts):
    with pytest.raises(ValueError, match="contacts has .*adult.*same labels"):
        r0(contacts, age=AGES)


def test_columns_that_are_partly_the_rows_are_refused():
    with pytest.raises(ValueError, match="contacts has .*elderly.*same labels"):
        r0(matrix(CONTACTS[:, TURN], age=AGES, contact=["adult", "elderly", "child"]))


def test_columns_that_a_file_has_made_text_are_not_half_reordered():
    with pytest.raises(ValueError, match="contacts has .*'65'"):
        r0(pd.DataFrame(TURNED, [18, 65, 0], ["18", "65", "0"]), age=[0, 18, 65])


@pytest.mark.parametrize(
    ("contacts", "coords"),
    [
        (matrix(CONTACTS[TURN], age=SHUFFLED, contact=AGES), {}),
        (matrix(CONTACTS, age=AGES, contact=["to 1", "to 2", "to 3"]), {}),
        (matrix(TURNED, age=SHUFFLED, contact=list("bca")), {"contact": list("abc")}),
        (matrix(TURNED, age=SHUFFLED, contact=SHUFFLED), {"contact": AGES[::-1]}),
        (pd.DataFrame(CONTACTS[TURN], SHUFFLED, AGES), {}),
        (pd.DataFrame(CONTACTS), {}),
        (pd.DataFrame(TURNED.T, pd.Index(SHUFFLED, name="contact"), SHUFFLED), {}),
        (pd.DataFrame(TURNED, SHUFFLED, SHUFFLED).stack(), {}),
    ],
)
def test_a_matrix_that_can_mean_only_one_thing_is_taken(contacts, coords):
    gamma = pd.Series(GAMMA, AGES).iloc[::-1]
    assert r0(contacts, gamma, **coords, age=AGES) == pytest.approx(R0)


def test_a_sorted_table_keeps_its_columns_with_its_rows():
    assert r0(pd.DataFrame(CONTACTS).iloc[TURN], GAMMA[TURN]) == pytest.approx(R0)


def test_the_order_given_in_coords_is_kept():
    def step(x, y, waning):
        return x, waning * y

    dims = {"x": "patch", "y": "dose", "waning": "dose"}
    coords = {"patch": [1, 2, 3], "dose": [3, 2, 1]}
    with pytest.warns(UserWarning, match="'dose' the labels of 'patch' in another order"):
        model = fe.model(states=("x", "y"), dims=dims, coords=coords)(step)(waning=[0.9, 0.5, 0.1])
        assert fe.simulate(model, {"x": 1, "y": 1}, t_end=1).y.sel(dose=3, time=1) == 0.9

    model = fe.model(states=("x", "y"), dims=dims, coords={"patch": [1, 2, 3]})(step)
    with pytest.raises(ValueError, match="waning goes by position along 'dose'"):
        start = {"x": 1, "y": xr.DataArray([1, 1, 1], {"dose": [3, 2, 1]})}
        fe.simulate(model(waning=[0.9, 0.5, 0.1]), start, t_end=1)


def test_a_misnamed_dimension_is_not_swept_in_silence():
    sir, misnamed = aged(coords={"age": AGES}), xr.DataArray(GAMMA, {"age_group": AGES})
    for gamma in misnamed, fe.Seasonal(misnamed, 0.1, 1):
        with pytest.raises(ValueError, match="'age_group', which is swept.*'age'"):
            sir(contacts=CONTACTS, gamma=gamma)
    with pytest.warns(UserWarning, match="'age_group', which is swept.*'age'"):
        sir(contacts=CONTACTS, gamma=0.1, mu=misnamed)
    with warnings.catch_warnings(action="error"):
        aged()(contacts=CONTACTS, gamma=fe.axis("gamma", [0, 1, 2]))


DATES = pd.date_range("2020-01-01", periods=3)
KINDS = {
    "intervals": pd.cut([3, 30, 80], [0, 18, 65, 120]),
    "categories": pd.Categorical(AGES),
    "text": pd.array(AGES, dtype="string"),
    "dates": DATES,
    "days": [datetime.date(2020, 1, day) for day in (1, 2, 3)],
    "zoned": DATES.tz_localize("Europe/Paris"),
    "periods": DATES.to_period(),
    "durations": pd.to_timedelta([1, 2, 3], "D"),
    "mixed": [0, 18, "65+"],
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_whatever_pandas_makes_is_a_label(kind, tmp_path):
    labels = pd.Index(KINDS[kind], name="age")
    contacts = pd.DataFrame(CONTACTS, labels, labels.rename(None)).iloc[:, TURN]
    model = aged()(contacts=contacts, gamma=pd.Series(GAMMA, labels).iloc[TURN].to_xarray())
    options = dict(h=0.5, t_end=2)
    plain = fe.simulate(aged()(contacts=CONTACTS, gamma=GAMMA), {"S": 1, "I": 0.1}, **options)
    for out in None, tmp_path / "run.nc", tmp_path / "run.zarr":
        run = fe.simulate(model, {"S": 1, "I": 0.1}, **options, out=out)
        label = run.indexes["age"][2]
        assert str(labels[2]) in str(label)
        assert_allclose(run.I.sel(age=[label])[0], plain.I[2])
        last = (opened(str(out)) if out else run).isel(time=-1, age=TURN)  # and it goes back in
        again = fe.simulate(model, {"S": last.S, "I": last.I}, **options)
        assert_allclose(again.I[:, 0], plain.I[:, -1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda: aged()(contacts=CONTACTS, gamma=1, mu=pd.DataFrame([[1]])),
            "mu is .*fe.axis.*dims=",
        ),
        (lambda: aged()(contacts=1, gamma=1, mu=fe.Cycle([np.ones(2)])), "mu is .*dims="),
        (lambda: aged(columns="age"), "'contacts'.*another name"),
        (lambda: r0(pd.Series(GAMMA, AGES)), "contacts has 1 level.*DataFrame for two"),
        (lambda: r0(pd.DataFrame({"age": AGES, "rate": GAMMA})), "contacts .*set_index"),
        (lambda: r0(pd.DataFrame(CONTACTS, ["a", "a", "b"])), "contacts repeats"),
        (lambda: r0(CONTACTS, pd.Series(GAMMA, ["a", None, "b"])), "gamma's 'age' has a missing"),
        (lambda: r0(pd.DataFrame(CONTACTS), pd.Series(GAMMA).iloc[TURN]), "contacts .*sort_index"),
        (lambda: r0(CONTACTS, pd.Series(GAMMA, list("abc")), age=AGES), "gamma has no value for"),
    ],
)
def test_the_way_out_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()


def test_an_empty_age_group_is_not_called_unbounded():
    dims = {"S": "age", "I": "age", "N": "age", "contacts": ("age", "contact")}

    @fe.ode(states=("S", "I"), infected="I", transmission="beta", dims=dims)
    def sis(S, I, contacts, N, beta):
        infections = beta * S * (contacts @ (I / (S + I)))
        return 0.01 * (N - S) - infections + 0.2 * I, infections - 0.21 * I

    contacts = CONTACTS * [[1], [1], [0]]  # nobody is old, so the old meet nobody
    result = fe.thresholds(sis(beta=0.03, contacts=contacts, N=[100, 200, 0]))
    assert not int(result.doubt) & fe.Doubt.UNBOUNDED
    truth = 0.03 * max(np.linalg.eigvals(contacts).real) - 0.21
    assert float(result.growth_rate) == pytest.approx(truth, rel=1e-5)
