"""Models with `dims`, against the same functions run on plain NumPy arrays."""

import math
from math import log1p

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp

import fastepi as fe

AGES = ["child", "adult", "old"]
CONTACTS = np.array([[3.0, 1, 0.2], [1.5, 2, 0.4], [0.1, 0.7, 1]])
DIMS = {"S": "age", "I": "age", "contacts": ("age", "contact"), "gamma": "age"}
START = {"S": [0.9, 0.8, 0.7], "I": 0.01}
WEIGHTS = np.array([0.2, 0.5, 0.3])


def field(S, I, beta, contacts, gamma, mu):
    infections = beta * S * (contacts @ I)
    return mu - mu * S - infections, infections - (gamma + mu) * I


aged = fe.ode(states=("S", "I"), infected="I", transmission="beta", dims=DIMS)(field)


def build(**changes):
    return aged(**dict(beta=0.3, contacts=CONTACTS, gamma=0.2, mu=0.01) | changes)


def final(model, start=START, **options):
    return fe.simulate(model, start, h=0.02, t_end=10, save_at=[10], **options).isel(time=0)


def by_scipy(contacts=lambda t: CONTACTS, gamma=lambda t: 0.2, n=3, S=START["S"]):
    def flat(t, x):
        return np.concatenate(field(x[:n], x[n:], 0.3, contacts(t), gamma(t), 0.01))

    x = np.concatenate([np.broadcast_to(S, n), np.full(n, 0.01)])
    return solve_ivp(flat, (0, 10), x, "DOP853", rtol=1e-11, atol=1e-14, max_step=0.25).y[n:, -1]


def labelled(values, **coords):
    return xr.DataArray(values, coords=coords, dims=list(coords))


def test_a_trajectory_agrees_with_scipy_and_has_its_dimensions():
    result = fe.simulate(build(beta=fe.axis("beta", [0.1, 0.3])), START, h=0.02, t_end=10)
    assert result.I.dims == ("beta", "age", "time") and list(result.age) == [0, 1, 2]
    assert_allclose(result.I.sel(beta=0.3, time=10), by_scipy(), rtol=1e-8)


def test_labels_decide_the_order():
    turned = [2, 0, 1]
    contacts = labelled(CONTACTS[:, turned].T, contact=np.take(AGES, turned), age=AGES)
    gamma = labelled([0.4, 0.3, 0.2], age=AGES[::-1])
    start = {"S": labelled([0.8, 0.9, 0.7], age=["adult", "child", "old"]), "I": 0.01}
    result = final(build(contacts=contacts, gamma=gamma), start)
    assert list(result.age) == AGES
    assert_allclose(result.I, by_scipy(gamma=lambda t: np.array([0.2, 0.3, 0.4])), rtol=1e-8)


def test_a_matrix_may_be_swept_whole_or_by_element():
    matrix = labelled(CONTACTS, age=AGES, contact=AGES)
    scale = fe.axis("scale", [0.5, 2])
    for swept in (scale * matrix, matrix**scale):
        result = final(build(contacts=swept))
        assert set(result.coords) == {"scale", "age", "time", "step"}
        for k in range(2):
            own = swept.isel(scale=k).values
            assert_allclose(result.I[k], by_scipy(lambda t, own=own: own), rtol=1e-7)


def test_a_coefficients_parts_may_be_arrays():
    phase, holiday = np.array([0, 1, 2]), CONTACTS * [0.2, 1, 1]
    gamma = fe.Seasonal(0.2, [0.1, 0.5, 0.9], period=4, phase=phase)
    expected = by_scipy(
        lambda t: holiday if t % 5 >= 2.5 else CONTACTS,
        lambda t: 0.2 * (1 + np.array([0.1, 0.5, 0.9]) * np.cos(np.pi * t / 2 + phase)),
    )
    result = final(build(contacts=fe.Cycle([CONTACTS, holiday], dt=2.5), gamma=gamma))
    assert_allclose(result.I, expected, rtol=1e-7)
    expected = by_scipy(lambda t: CONTACTS * (1 + 0.5 * np.cos(np.pi * t / 2)))
    assert_allclose(final(build(contacts=fe.Seasonal(CONTACTS, 0.5, 4))).I, expected, rtol=1e-7)
    rising = fe.Function(lambda t, a: a * t, labelled([0.03, 0.02, 0.01], age=[0, 1, 2]))
    expected = by_scipy(gamma=lambda t: t * np.array([0.03, 0.02, 0.01]))
    assert_allclose(final(build(gamma=rising)).I, expected, rtol=1e-7)


@pytest.mark.slow
def test_many_groups_run_in_loops():
    contacts = np.random.default_rng(0).uniform(0, 0.1, (50, 50))
    result = final(build(contacts=contacts), {"S": 0.9, "I": 0.01})
    assert_allclose(result.I, by_scipy(lambda t: contacts, n=50, S=0.9), rtol=1e-8)


def every_operation(x, M, k):
    out = np.zeros_like(x)
    out[1:] += k * x[:-1]
    out[0] = first = x[-1] * 0.5
    out[0] *= 2  # which must not change `first`
    for i in range(2, len(x), 3):
        out[i] -= x[i] * M[i, 0] - first
    view = out[::2]
    view[:] = view[::-1] + 1
    fresh = np.zeros(len(x))
    fresh[[0, 2]] = np.array([k, x.sum()])
    flows = (M * x).sum(axis=1) - M.T @ x + x @ M + np.dot(x, x) + np.outer(x, x).mean(axis=0)
    moved = np.concatenate([[k], x[:-1]]) - np.roll(x, -1) + np.cumsum(x) * x.max()
    chosen = np.where((x > 0.3) & ~(x > 0.8), np.minimum(x, 0.5), np.maximum(x, k)).clip(0.1, 0.9)
    curves = np.exp(-x) + x**2 + x**0.97 + 2**x + np.sqrt(x) * math.exp(-k) + log1p(k) + np.sin(x)
    moved += np.diff(np.append(x, 1)) + np.diag(x) @ np.diag(M)
    three = WEIGHTS @ x[:3] + min(k, x[0]) + sum(x[:2]) + fe.expm1(k)
    return out + fresh + flows + moved + chosen + curves + three + abs(-x)


@pytest.mark.slow
@pytest.mark.parametrize("n", [4, pytest.param(40, marks=pytest.mark.slow)])
def test_operations_give_what_numpy_gives(n):
    draws = np.random.default_rng(n)
    x, M, k = draws.uniform(size=n), draws.uniform(size=(n, n)), fe.axis("k", np.linspace(0, 1, 11))
    system = fe.model(states="x", dims={"x": "a", "M": ("a", "b")})(every_operation)
    result = fe.simulate(system(M=M, k=k), {"x": x}, t_end=1).x.isel(time=1)
    assert_allclose(result, [every_operation(x, M, value) for value in k.values], rtol=1e-13)


def test_sizes_come_from_coords_or_from_the_start():
    def shift(x):
        return np.roll(x, 1, axis=1)

    dims = {"x": ("patch", "stage")}
    model = fe.model(states="x", dims=dims, coords={"stage": range(5, 8)})(shift)()
    result = fe.simulate(model, {"x": [[1, 2, 3], [4, 5, 6]]}, t_end=1)
    assert_array_equal(result.x.sel(time=1, stage=5), [3, 6])
    with pytest.raises(ValueError, match=r"size of shift's dimension 'patch'.*coords="):
        fe.simulate(model, {"x": 1}, t_end=1)


def sorts(x):
    return np.sort(x)


def misfits(x):
    return x + x[1:]


def shortens(x):
    return x[1:]


def overruns(x):
    return x * x[3]


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (sorts, "np.sort is not supported"),
        (misfits, r"shapes \(3,\) and \(2,\)"),
        (shortens, r"shape \(2,\) for x"),
        (overruns, "out of bounds"),
    ],
)
def test_a_mistake_gets_a_short_error_at_its_line(rule, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        fe.model(states="x", dims={"x": "a"}, coords={"a": range(3)})(rule)()
    message = str(caught.value)
    assert f"line {rule.__code__.co_firstlineno + 1}" in message and len(message.splitlines()) == 3


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: build(gamma=[1, 2]), r"gamma has shape \(2,\)"),
        (lambda: build(contacts=[1, 2, 3]), r"contacts has shape \(3,\)"),
        (lambda: final(build(), {"S": [1, 1], "I": 0}), r"initial S has shape \(2,\)"),
        (lambda: build(mu=[1, 2, 3]), "mu is .*fe.axis"),
        (lambda: build(mu=fe.Seasonal([1, 2, 3], 0.1, 1)), "part of mu"),
        (lambda: build(mu=labelled([1, 2, 3], age=AGES)), "mu has the dimension 'age'"),
        (lambda: build(contacts=labelled(CONTACTS, age=AGES, to=AGES)), "lacks 'contact'"),
        (
            lambda: build(
                contacts=labelled(CONTACTS, age=AGES, contact=AGES),
                gamma=labelled([1, 2], age=AGES[:2]),
            ),
            "gamma has no value for age = 'old'",
        ),
        (lambda: build(gamma=labelled([1, 2, 3], age=["a", "a", "b"])), "'a' twice"),
        (lambda: build(contacts=np.ones((600, 600))), "elements in the states is 1200"),
        (lambda: fe.model(states="x", dims={"y": "a"})(sorts), "no state or parameter 'y'"),
        (lambda: fe.model(states="x", coords={"a": [1]})(sorts), "no dimension 'a'"),
    ],
)
def test_a_bad_value_is_refused_by_name(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
