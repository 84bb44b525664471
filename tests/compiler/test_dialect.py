"""A function of arrays gives NumPy's numbers, or is refused at its line."""

import math
import random
from pathlib import Path

import numba
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fastepi as fe
from fastepi.systems import users_system

X = np.array([0.5, 2.5, 1.5, 3.75])
M = np.array([[1, 2, 0, 0.5], [3, 1, 4, 1], [0, 2, 5, 3], [2, 0.5, 1, 6]])
K = fe.axis("k", [0.25, 1.5, 2.75])
TABLE = np.array([3.0, 1, 4, 1.5, 9])
DIMS = {"x": "age", "m": ("age", "contact"), "out": "place"}


def as_numpy(function, k):
    with np.errstate(all="ignore"):
        return np.ravel(function(X.copy(), M.copy(), float(k))).astype(float)


def tamed(values):
    """A state that is not finite would fail its cell."""
    return np.nan_to_num(np.ravel(values).astype(float), nan=-7e7, posinf=8e8, neginf=-9e9)


def assert_as_numpy(functions):
    """All in one model, which is compiled once."""
    functions = dict(functions)
    expected = [np.array([tamed(as_numpy(f, k)) for k in K]) for f in functions.values()]
    ends = np.cumsum([x.shape[1] for x in expected])
    listed = tuple(functions.values())

    @fe.model(states=("x", "out"), dims=DIMS, coords={"place": range(ends[-1])})
    def step(x, out, m, k):
        return x, np.concatenate([tamed(f(x.copy(), m.copy(), k)) for f in listed])

    found = fe.simulate(step(m=M, k=K), {"x": X, "out": 0}, t_end=1).out.values[..., -1]
    for name, own, truth in zip(functions, np.split(found, ends, axis=1), expected, strict=False):
        assert_allclose(own, truth, rtol=1e-6 if "32" in name else 1e-11, atol=1e-12, err_msg=name)


def written(sources):
    """Lines that are joined by "; " are statements, and the last is the result."""
    functions = {}
    for source in sources:
        *statements, result = source.split("; ")
        scope = {"np": np, "math": math, "TABLE": TABLE, "__name__": "__main__"}
        exec("\n ".join(["def f(x, m, k):", *statements, f"return {result}"]), scope)
        functions[source] = scope["f"]
    return functions


SOURCES = {
    "dtypes": """
        ((x > 1) + (x > 2)) * x
        ((m > 1) @ (x > 1)) * x
        (x > 1) * (x > 2) + (x > 3)
        (x[1] > 1) + (x[2] > 1)
        (k > 0) + (k > 1) + x
        (x > 1) ^ (x > k)
        sum(x > 1) + (x > 1).sum() + (x > 1).cumsum() + np.mean(x > 1)
        np.diff(x > 1)
        np.asarray(x, dtype=bool) * x
        y = np.zeros_like(x, dtype=int); y[:] = -x; y
        y = np.zeros_like(x > 1); y[:] = x - 0.5; y
        y = np.full_like(x.astype(int), 2.7); y
        np.full(3, k, dtype=int) + np.mean(x.astype(int), dtype=int)
        [np.isscalar(k), isinstance(k, float), isinstance(x, np.ndarray), hasattr(k, "__len__")]
        [any(x > 1) + any(x > 2), (np.exp(k) > 0) + (k > 0), np.add(k > 0, k > 1), -(k > 1)]
        y = TABLE[:4] + np.ones(4); z = np.diag(TABLE[:4]); z += np.eye(4); z += np.ones(4); z @ x
        n = x.astype(int); [n // (n - 1), n % (n - 1), n & 2, n | 4, n ^ 3, ~n, n << 2, n**n, n / 2]
        (x > 1) * np.arange(4, dtype=np.int32)
        k * TABLE.astype(np.float32)
        1 / (-x / 8).astype(int)
        [np.round(x / 3, 2), np.round(x), np.round(70 * x, -1), x // k, x % k, np.sign(x - k)]
        [round(k), int(x[3]), float(x[0]), round(x[3], 1), math.floor(k), math.log(k, 2)]
        np.where(x > 1, x > 2, 2) + np.where(x > 1, True, False)
    """,
    "products": """
        np.einsum("ij,j->i", m, x)
        np.einsum("ij,j", m, x) + np.einsum("ii", m * k) + np.einsum("ii->i", m * k)
        np.einsum("i,ij,j->i", x, m, x) + np.einsum("i,i", x, x)
        np.einsum("ba", m * x) + np.einsum("ij,jk,kl->il", m, m * x, m, optimize=True)
        np.einsum("...j,j->...", np.stack([m, m * k]), x)
        np.einsum("i...,...", m, x[:, None])
        np.einsum("ij,j", m > 1, x > 1)
        np.tensordot(m, x, 1) + np.tensordot(m, m * k) + np.tensordot(m, x, (0, 0))
        np.tensordot(np.stack([m, m * x]), m, ([2, 1], [0, 1]))
        np.dot(np.stack([m, m * x]), np.stack([m, m]))
        np.inner(m, x) + np.vdot(m, m * x) + x.dot(m) + np.dot(k, x)
        np.outer(x[:, None], x).sum(1)
        np.subtract.outer(x, x[:2])
        np.kron(m[:2, :3], x[:2])
        np.linalg.solve(m * k, x) + np.linalg.inv(m[::-1] + k) @ x + np.linalg.norm(m * x, axis=1)
        np.linalg.solve(np.eye(4) - 0.1 * np.ones((4, 4)), x) + np.linalg.det(2 * np.eye(3))
        np.r_[np.convolve(x, [1, 2, k]), np.convolve([1, k], x, "same")]
        np.convolve(x, x[1:], "valid") + np.convolve(x, [1, k, 3], "same")[:2]
    """,
    "moves": """
        np.vstack([x, x * x])
        np.column_stack((x, m))
        np.dstack([x, 2 * x])
        np.block([[m, x[:, None]], [x, k]])
        np.r_[0, x[:-1], k, 1:3]
        np.c_[x, TABLE[:4]]
        np.concatenate([m, m * k], axis=None)
        np.append(m * k, [x], axis=0)
        np.insert(x, 1, k) + np.pad(x, (1, 0)) + np.pad(x, (0, 1), constant_values=k)
        np.pad(x, 2, mode="edge")
        np.delete(x, 1)
        np.triu(m * x, 1) + np.tril(m) + np.diag(x[:-1], -1)
        (m * x).flatten()[::5] + (m * x).ravel("F")[:4] + (m * x).transpose(1, 0)[0]
        a, b = np.split(x, 2); a[0] = k; x * b[0]
        np.array([[k, 1], x[:2]]).T
        np.meshgrid(x, x[:2])
        np.einsum("ii->i", m)[:] = x; m.flat[::3] = k; y = m.flat[1:]; y *= 2; m
        y = np.array([0.0, 0, 1]); y[0] = k; z = TABLE * 2; z += k; np.r_[y, z]
        y = np.zeros(4, dtype=int); y[:] = 3 * x; z = np.linspace(0, 1, 4); z[y > 4] = k; y + z
        y = m * k; np.fill_diagonal(y, x); y
        y = np.eye(4); y[0, 1] = k; y @ x
        y = np.zeros(3); np.add.at(y, [0, 0, 2, 0], x); y
        np.bincount([0, 0, 2, 0], weights=x)
        x[np.ix_([0, 2])] + x[TABLE[:4] > 2] + x.tolist()[1] + x.take([1, 3])
    """,
    "keywords": """
        np.divide(x, m[0], out=np.zeros_like(x), where=m[0] > 0)
        y = x.copy(); np.multiply(y, k, out=y, where=y > 1); np.sum(m, 0, out=x); y + x
        np.clip(x, a_min=1, a_max=3) + x.clip(max=k) + np.clip(x, k, None)
        np.sum(m * x, axis=(0, 1), keepdims=True) + np.sum(x, where=x > 1, initial=k)
        np.max(x, where=x < k, initial=0) + np.mean(x, where=x > 1) + x.prod(dtype=int)
        np.add.reduce(m * x) + np.maximum.accumulate(x) + np.cumprod(x) + np.cumsum(m * k, 1)
        np.diff(x, prepend=0) + np.diff(m * x, axis=0, append=k) + np.diff(x, 3)
        [np.any(x > k), np.all(x > k), any(x > 3), all(y > k for y in x), np.count_nonzero(x > k)]
        [x.var(), x.std(ddof=1), np.ptp(x), np.trace(m * x), np.average(x, weights=m[0])]
        [x.argmax(), np.argmin(abs(x - k)), np.nansum(np.log(x - 1)), math.fsum(x)]
        np.average(m * k, axis=0, weights=x) + (m * k).argmax(axis=0) + np.trapezoid(m, x)
        np.select([x < 1, x < k], [x, -x], 7) + np.polyval([1, k, 3], x) + np.isclose(x, k)
    """,
    "masks": """
        x[x > 2] = 2; x
        x[x > k] *= 2; x
        y = np.zeros(4); some = m[0] > 0; y[some] = x[some] / m[0][some]; y
        m[x > k] = 0; m[:, x > 2] += k; m
        m[m > k] = np.sqrt(m[m > k]); m
        [x[x > k].sum(), x[x > k].mean(), x[x > k].max(), np.sum(x[x > k] ** 2), sum(x[x > k])]
        m[x > k].sum(axis=0) + m[:, x > k].sum(1) + x[x > k].size
        TABLE[:4][x > k].sum()
        x[np.where(x > k)] = 0; x + np.nonzero(x)[0].sum()
    """,
    "copies, and two dtypes": """
        y = (m.T * k).ravel(); y[1] = 9; y
        y = m.T * k; z = y.reshape(-1) * 2; y[0] = 9; y.flatten() + z
        y = x.reshape(2, 2); y[1] = k; x * (x is not m)
        np.full(4, 1 if k > 1 else 2.5) * x + (0 if k > 2 else k)
        y = np.full(4, 1 if k > 1 else 2.5); y[0] = 3; z = y * 1.0; z[1] = 0.5; y + z
        y = np.full(4, 2 * (1 if k > 1 else 2.5)); y[1:][0] = 0.5; y
        y = np.array([a if a > k else 0 for a in x]); y *= 0.5; y
        y = np.zeros_like(np.array([a if a > 9 else 0 for a in x])); y[1] = k; y
    """,
    "look-ups": """
        np.interp(x, [1, 2, 3], [5, 3, 4]) + np.interp(x, [1, 2], [5, 3], left=0, right=k)
        np.interp(k, np.cumsum(x), m[1]) + np.interp([0, 1.2, 2], [0, 1, 2, 3], x)
        np.searchsorted([0.5, 2, 2.5], x) + np.searchsorted(np.cumsum(x), k, side="right")
        TABLE[int(k)] + TABLE[x.astype(int)] + x[-int(k)] + m[int(k)] + m[1, x.argmax()]
        row = m[int(k)]; row[2] = 0; m *= 2; m[:, x.argmin()][:2] += x[:2]; m + row
        y = np.zeros(2); np.add.at(y, (x > k).astype(int), x); y
        np.interp(7 * x - 9, [0, 1, 2], [5, 3, 4], period=2.25) + np.heaviside(x - k, 0.5)
        [1, 5][k > 1] + (x, 2 * x)[k > 2] + np.take(TABLE, x > k)
        x[int(k)] += 10; m[:, x.argmin()] = k; m + x
    """,
}


@pytest.mark.slow
@pytest.mark.parametrize("family", SOURCES)
def test_ordinary_numpy(family):
    assert_as_numpy(written(line.strip() for line in SOURCES[family].strip().splitlines()))


def capped(y, most):
    if y > most:
        return most
    return y


def halvings(y):
    count = 0
    while y > 0.1:
        y, count = y / 2, count + 1
    return count


@numba.njit("int64(int64)")
def doubled(n):
    return 2 * n


@numba.njit
def saturated(y):
    return y / (1 + y)


def lockdown(x, m, k):
    contacts = m if x.sum() * k < 10 else 0.5 * m
    if k > 2 and not x[0] > 1:
        contacts[0] = 0  # which changes m too, or else its copy
    elif 0 < k < 1:
        return -x
    return contacts @ x + m[0]


def looped(x, m, k):
    out = np.zeros(len(x))
    rates = {"low": 0.1, "high": k}
    with np.errstate(divide="ignore"):
        for i in range(len(x)):
            if x[i] < k:
                continue
            out[i] = sum(m[i, j] * x[j] for j in range(len(x))) * rates["high"]
    return out + np.array([capped(y, k) for y in x])


def first_above(x, m, k):
    signs, rates = [], {"low": 0.1}
    for y in x:
        if y > k:
            signs.append(y)
            rates["low"] += 1
        else:
            signs.append(-y)
    for i in range(len(x)):
        if x[i] > k:
            if m[i, 0] > 2:
                break
            signs[0] += 10
    for place, y in enumerate(x):
        if y > 2 * k:
            return np.array(signs) * place + i
    return np.array(signs) * rates["low"]


def aliased(x, m, k):
    u, v = TABLE[:4] * 1, TABLE[:4] * 2
    w = u if k > 1 else v
    u *= 3
    return w * x


def helped(x, m, k):
    return saturated(x) * halvings(k) + halvings(x[1]) + doubled(int(k))


def test_what_a_function_of_numbers_may_do():
    assert_as_numpy({f.__name__: f for f in (lockdown, looped, first_above, aliased, helped)})


def test_a_long_python_loop_gives_the_same_numbers():
    def spread(x, m, k):
        wide, total = np.tile(x, 20) + np.arange(80) / 80, 0
        out = np.zeros((80, 2))
        for i in range(80):
            out[i] = np.exp(-k * wide[i]) * (wide[i - 1] ** 2 + m[i % 4, :2]) + m[i % 4] @ x
            total += wide[i] / 3 if wide[i] > k else 0
        for i in range(1, 20):  # each turn needs the last
            out[i] += np.sin(out[i - 1])
        return np.r_[out.ravel() / total, np.cumsum(wide), np.maximum.accumulate(wide[::-1])]

    assert_as_numpy({"spread": spread})


def test_a_raise_fails_its_cell():
    @fe.model(states="x", dims={"x": "age"})
    def checked(x, k):
        assert k < 2
        return x * k

    with pytest.warns(RuntimeWarning, match="1 cell"):
        run = fe.simulate(checked(k=K), {"x": X}, t_end=1)
    assert_allclose(run.x[:, 0, 1], [0.125, 0.75, np.nan])


def test_an_if_has_its_derivative():
    @fe.ode(states=("S", "I"), infected="I", transmission="beta", dims={"S": "a", "I": "a"})
    def sir(S, I, beta):
        force = beta * np.einsum("ij,j", M, I)
        if I.sum() > 0.01:
            force = force / 2
        force[S < 0] = 0
        return 0.01 * (1 - S) - force * S, force * S - I

    R0 = fe.reproduction_number(sir(beta=0.3), infection_free={"S": np.ones(4)}).R0
    assert float(R0) == pytest.approx(0.3 * max(np.linalg.eigvals(M).real))


def test_a_linear_solve_has_its_derivative():
    """The matrix needs pivots, and depends on the infection."""

    @fe.model(states="I", signed="I", dims={"I": "a"}, coords={"a": range(4)})
    def implicit(I):
        return np.linalg.solve(M[::-1] - np.diag(I), np.ones(4)) - np.linalg.solve(M[::-1], [1] * 4)

    jacobian = np.linalg.inv(M[::-1]) * np.linalg.solve(M[::-1], np.ones(4))
    run = fe.attractor(implicit(), {"I": 0}, t_end=20)
    assert float(run.floquet) == pytest.approx(abs(np.linalg.eigvals(jacobian)).max())


def _named_ring(towns, first_line="pass"):
    names = [f"{state}{k}" for k in range(towns) for state in "SI"]
    rates = [f"beta{k}" for k in range(towns)]
    new = [f"beta{k} * S{k} * (I{k} + I{(k - 1) % towns} / 2)" for k in range(towns)]
    results = (f"S{k} - {x}, 0.8 * I{k} + {x}" for k, x in enumerate(new))
    scope = {"__name__": "__main__"}
    exec(f"def f({','.join(names + rates)}):\n {first_line}\n return {','.join(results)}", scope)
    beta = np.linspace(0.1, 0.4, towns)
    model = fe.model(states=names)(scope["f"])(**dict(zip(rates, beta, strict=True)))
    x = np.random.default_rng(0).random(2 * towns)
    run = fe.simulate(model, dict(zip(names, x, strict=True)), t_end=3)
    for _ in range(3):
        x = scope["f"](*x, *beta)
    assert_allclose([run[name][-1] for name in names], x)


def test_very_many_named_states():
    _named_ring(100)


def test_many_named_states_that_cannot_be_traced(monkeypatch):
    monkeypatch.setattr(users_system, "_MOST_FOR_NUMBA", 2)
    with pytest.warns(UserWarning, match="may take a minute to compile"):
        _named_ring(2, "while S0 > 2: S0 = S0 / 2")


def test_each_element_cell_and_call_draws_for_itself():
    def stochastic(x, y, z, p):
        counts = np.random.binomial(np.array([10, 1000]), p)
        noise = np.random.normal(size=2) - np.random.normal(size=2)
        return counts, noise, random.random() + np.random.poisson(lam=3)

    dims, start = {"x": "age", "y": "age"}, dict(x=[0, 0], y=0, z=0)
    model = fe.model(states=("x", "y", "z"), dims=dims)(stochastic)
    run = fe.simulate(model(p=0.3 + 0 * fe.axis("cell", range(100))), start, t_end=100)
    run = run.isel(time=slice(1, None))
    samples = [run.x[:, 0], run.x[:, 1], run.y[:, 0], run.y[:, 1], run.z]
    laws = stats.binom(10, 0.3), stats.binom(1000, 0.3), *[stats.norm(0, 2**0.5)] * 2
    moments = [(law.mean(), law.std()) for law in laws] + [(3.5, (3 + 1 / 12) ** 0.5)]
    for sample, (mean, spread) in zip(samples, moments, strict=True):  # to 6 standard errors
        assert abs(sample.mean() - mean) < 0.06 * spread
        assert abs(sample.std("cell", ddof=1).mean() / spread - 1) < 0.06
    assert abs(np.corrcoef(run.y[:, 0].values.ravel(), run.y[:, 1].values.ravel())[0, 1]) < 0.06


def test_an_arm_that_is_not_taken_draws_nothing():
    @fe.model(states="x", dims={"x": "age"})
    def births(x):
        return np.random.poisson(5 * x / x.sum()) if x.sum() > 0 else x

    assert not fe.simulate(births(), {"x": [0, 0]}, t_end=2).x.any()


def unknown_length(x):
    return x[x > 1]


def other_mask(x):
    x[x > 1] = x[x > 2]


def array_condition(x):
    return x if x > 1 else -x


def unknown_turns(x):
    while x.sum() > 1:
        x = x / 2


def half_precision(x):
    return np.exp(x > 1)


def own_generator(x):
    return x * np.random.default_rng().random()


def filtered(x):
    return np.array([y for y in x if y > 1])


def table_in_one_arm(x):
    [TABLE.fill(0) for y in x if y > 1]


def changed_through_a_ravel(x):
    return [y for y in [np.outer(x, x).T * 2] if not y.ravel().fill(9)][0][0]


def identity(x):
    return x * ((x[0] > 1) is True)


def type_of_a_state(x):
    return x * isinstance(1 if x[0] > 1 else 2.5, float) + (x if x[1] > 1 else -x)


def single_precision(x):
    return x.astype(np.float32)


def true_in_one_arm(x):
    return np.full(3, True if x[0] > 1 else 2.5) + (x > 1)


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (unknown_length, "length of x.mask."),
        (other_mask, "same mask"),
        (array_condition, r"\.any\(\)"),
        (unknown_turns, "how often this loop turns"),
        (filtered, "the length or the kinds of what this list"),
        (half_precision, "float16"),
        (single_precision, "float32"),
        (changed_through_a_ravel, "ravel or a reshape"),
        (identity, "`is` cannot test"),
        (type_of_a_state, "isinstance"),
        (own_generator, "np.random.binomial"),
        (true_in_one_arm, "a truth value in one arm"),
        (table_in_one_arm, "a change to this ndarray"),
    ],
)
def test_the_rest_is_refused_at_its_line(rule, words):
    with pytest.raises((TypeError, ValueError), match=words) as caught:
        fe.model(states="x", dims={"x": "a"}, coords={"a": range(3)})(rule)()
    first = rule.__code__.co_firstlineno
    lines = [first + 1, *([first + 2] if rule is unknown_turns else [])]
    assert any(f'{Path(__file__).name}", line {line}' in str(caught.value) for line in lines)


# Generated expressions. Each is a vector of four, of any dtype.

LEAVES = "x", "(x > k)", "(m[1] > 1)", "x.astype(int)", "(m[2] - 2).astype(int)", "np.arange(4)"
UNARY = (
    *("(-{})", "(~{})", "abs({})", "np.square({})", "np.sign({})", "np.floor({} + 0)", "({} * k)"),
    *("({} + 1)", "({} * True)", "({} ** 2)", "({} / 2)", "({} // 2)", "({} % 3)", "({} > 1)"),
    *("{}.astype(int)", "{}.astype(bool)", "{}.cumsum()", "np.roll({}, 1)", "(m @ {})"),
    *("((m > 2) @ {})", "np.einsum('ij,i->j', m.astype(int), {})", "np.logical_not({})"),
    *("np.full(4, {}.sum())", "np.full(4, {}.max())", "np.full(4, {}.mean())", "np.clip({}, 0, 1)"),
    *("np.r_[1, {}[1:]]", "np.diff({}, append=True)", "np.full_like({}, 2.5)"),
)
BINARY = (
    *(f"({{}} {sign} {{}})" for sign in ("+", "-", "*", "/", "//", "%", "&", "|", "^", "<", "==")),
    *("np.maximum({}, {})", "np.where({}, {}, 1)", "np.where(x > 1, {}, {})"),
    *("np.concatenate([{}, {}])[2:6]", "np.outer({}, {}).sum(0)", "np.full(4, {} @ {})"),
    *("np.vstack([{}, {}]).prod(0)", "np.full(4, {}[{} > 0].sum())"),
)


def _formatted(form, *parts):
    return form.format(*parts)


EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda parts: (
        st.builds(_formatted, st.sampled_from(UNARY), parts)
        | st.builds(_formatted, st.sampled_from(BINARY), parts, parts)
    ),
    max_leaves=5,
)


def _is_defined(function):
    """NumPy takes it, and casts no NaN or infinity to an integer."""
    try:
        with np.errstate(all="ignore"):
            return all(np.abs(function(X, M, float(k)) * 1.0).max() < 1e15 for k in K)
    except TypeError:
        return False


@pytest.mark.slow
@settings(max_examples=8, phases=[Phase.generate])  # a failure names its expression
@given(st.lists(EXPRESSIONS, min_size=25, max_size=25))
def test_generated_expressions(sources):
    functions = written(["x", *sources])
    assert_as_numpy({source: f for source, f in functions.items() if _is_defined(f)})
