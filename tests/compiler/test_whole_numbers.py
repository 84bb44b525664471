"""A compiled function gives what Python gives for it, with whole numbers too."""

import math

import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastepi as fe

pytestmark = pytest.mark.slow

N = 8_000_000_000
HUGE = 10**30
SIZES = (N, 3, 10**19)
TABLE = np.arange(100.0) ** 2
GRID = TABLE.reshape(10, 10)


def compiled(fn, x, count=1):
    """All the values of fn(x), from one compiled model."""
    states = [f"y{k}" for k in range(count)]
    scope = {"fn": fn}
    exec(f"def step({', '.join(states)}, x): return fn(x)", scope)
    model = fe.model(states=states)(scope["step"])(x=x)
    result = fe.simulate(model, dict.fromkeys(states, 0), t_end=1)
    return [float(result[name][-1]) for name in states]


def assert_as_in_python(fn, *values):
    for x in values:
        expected = [float(y) for y in fn(x)]
        assert_allclose(compiled(fn, x, len(expected)), expected, rtol=1e-15)


def pairs(n):
    return n * (n - 1) // 2


def density(x, people=N, more=10**19):
    return x / people**2 + 1 / (more * more)


def factorial(n):
    product = 1
    for k in range(1, n + 1):
        product *= k
    return product


def test_constants_past_int64_and_negative_powers():
    M, minus = 5_000_000_000, -2

    def fn(x):
        return (
            *(N**-1, N**2, N * N * N, M * N, M**minus, pow(N, 3), -(N * M), abs(-N * M)),
            *(10**20 * x, HUGE * 2, SIZES[0] ** 2, SIZES[2] * SIZES[1], 1 << (N // 10**8)),
            *(
                pairs(N),
                density(x),
                math.sqrt(N * N),
                math.log(N * M),
                max(N * N, x),
                min(N * N, 3),
            ),
            *(N * N > M * M, float(N * N), N ** (1 - SIZES[1]) * 3),
        )

    assert_as_in_python(fn, 2.5)


def test_whole_numbers_made_from_floats():
    def fn(x):
        n = int(x)
        rounded = math.floor(x) * math.ceil(x), round(x) ** 3, int(x * 1e20), int(n**-1 * 7)
        return n * n, n**-1, n ** -(n % 3), pairs(n), factorial(n % 7 + 20), n // -7, *rounded

    assert_as_in_python(fn, 2.5, -3.5, 6e9 + 0.5, 1e15)


def test_indexes_ranges_shapes_and_remainders_stay_exact():
    def row(n):
        return 2 * n + 1

    def fn(x):
        n = int(x)
        parts = np.zeros((n + 1, 2))
        parts[n - 1, n - 2] = N * N
        k = total = 0
        while k < 2**n:
            total += TABLE[k + 1]
            k += 1
        random = (1103515245 * (n + 2**31 - 9) + 12345) % 2**31
        looked_up = TABLE[row(n)], GRID[n + 1, n * 2], TABLE[n - 1 : n * 2].sum(), TABLE[-n]
        arrays = parts.sum(), (TABLE * (N * N) + 1)[1], np.maximum(TABLE, n * n)[0]
        return total, random, (n * 5) & 6, SIZES[:2][n - 2], *looked_up, *arrays

    assert_as_in_python(fn, 3.0)


def test_containers_of_whole_numbers():
    def fn(x):
        n = int(x)
        total = 0.0
        for k in (n - 1, 0, n + 1):
            total += TABLE[k]
        return total, np.array([n * 2, n]).sum(), N**-1

    assert_as_in_python(fn, 3.0)


def test_helpers_may_call_themselves_and_each_other():
    def product(n):
        return 1 if n <= 1 else n * product(n - 1)

    def even(x):
        return 1.0 if x <= 0 else odd(x - 1)

    def odd(x):
        return 0.0 if x <= 0 else even(x - 1)

    assert_as_in_python(lambda x: (product(25) * x, even(x), odd(x)), 4.0, 5.0)


def test_a_helper_keeps_its_signature_and_options():
    def days(x):
        return x / 7

    def local(x):
        y = x / 7
        return y

    weeks = numba.njit("int64(float64)")(days)
    single = numba.njit("float32(float32)")(days)
    vectorised = numba.vectorize(["int64(float64)"])(days)
    rounded = numba.njit(locals={"y": numba.float32})(local)

    def fn(x):
        return weeks(x), weeks(N * N // N), single(x), vectorised(x), rounded(x), days(x)

    assert_as_in_python(fn, 10.0)


def test_helpers_that_differ_only_in_their_declaration_are_not_confused():
    def with_helper(*signature, **options):
        helper = numba.njit(*signature, **options)(lambda x: min(7 / x, 9.5))
        return lambda x: (helper(x),)

    assert compiled(with_helper("float64(float64)"), 0.0) == [9.5]
    assert compiled(with_helper("int64(float64)"), 0.0) == [9]
    with pytest.warns(RuntimeWarning, match="1 cell"):
        assert np.isnan(compiled(with_helper("int64(float64)", error_model="python"), 0.0))


def counted_from_far(x):
    n = 2**60
    while x > 1:
        x /= 2
        n += 1
    return n


def one_more(x):
    k = 10**16
    if x > 0:
        k += 1
    return k % 2


LARGE = (2**60 + 1, 2**60 + 3)
LARGE_ARRAY = np.array(LARGE)


@pytest.mark.parametrize(
    ("fn", "x"),
    [
        (lambda x: int(x) // 3 % 10, 1e16),
        (lambda x: divmod(int(x * 1e17), 3)[0] % 10, -1.0),
        (lambda x: (int(x) | 1) % 10, 1e17),
        (one_more, 1.0),
        (lambda x: 2**53 + int(x) == 2**53 + 1, 0.0),
        (lambda x: (2**60 + 1 if x > 0 else 2**60 + 3) % 4, 1.0),
        (lambda x: LARGE[int(x > 0)] % 4, 1.0),
        (lambda x: LARGE_ARRAY[int(x > 0)] % 4, 1.0),
        (lambda x: counted_from_far(x) % 8, 1.5),
        (lambda x: 1 << int(x), 70.0),
        (lambda x: 1 << int(x), 37.0),
        (lambda x: int(x) >> 70, -3.0),
        (lambda x: math.atan2(-int(x), -1) + math.atan2(int(x) * -1, -1), 0.0),
    ],
)
def test_no_digit_of_a_whole_number_is_lost(fn, x):
    model = fe.model(states="y")(lambda y, x: fn(x))
    for cells in x, fe.axis("x", [x, 2.5]):
        assert fe.simulate(model(x=cells), {"y": 0}, t_end=1).y.values.flat[1] == fn(x)


def stored_and_unused(y, x):
    z = np.zeros(3)
    z[int(x)] = 1.0
    return 2.0


@pytest.mark.parametrize(
    ("fn", "fine", "failing"),
    [
        (lambda y, x: int(x) ** 2 % 7, 3, 1e10),
        (lambda y, x: 5 // int(x), 2, 0.5),
        (lambda y, x: max(2, round(x / x)), 1, 0),
        (lambda y, x: min(2, math.floor(np.sqrt(x))), 9, -1),
        (lambda y, x: 2 if int(1 / x) > 3 else 0, 0.1, 0),
        (lambda y, x: (TABLE[int(x)], 2.0)[1], 1, 100),
        (lambda y, x: 1 + TABLE[x], 1, 1.5),
        (stored_and_unused, 1, 7),
        (lambda y, x: 1 << int(x), 1, -2),
    ],
)
def test_a_cell_fails_where_there_is_no_exact_integer_or_no_such_entry(fn, fine, failing):
    model = fe.model(states="y")(fn)(x=fe.axis("x", [fine, failing]))
    with pytest.warns(RuntimeWarning, match="1 cell"):
        assert_allclose(fe.simulate(model, {"y": 0}, t_end=1).y[:, -1], [2, np.nan])


def test_an_inner_function_never_reads_a_value_that_is_out_of_date():
    def late(y):
        functions = [lambda u: u * k for k in range(3)]  # noqa: B023
        return functions[0](y)

    def at_once(y):
        for k in range(3):
            y += (lambda u: u * k)(y)
        return y

    assert fe.simulate(fe.model(states="y")(at_once)(), {"y": 1}, t_end=1).y[-1] == 6
    with pytest.raises(TypeError, match="late cannot be compiled"):
        fe.simulate(fe.model(states="y")(late)(), {"y": 1}, t_end=1)


def test_every_shift_is_exact():
    counts = np.arange(62)
    model = fe.model(states=("a", "b"))(lambda a, b, k: (3 << int(k), -(2**52 - 1) >> int(k)))
    found = fe.simulate(model(k=fe.axis("k", counts)), dict(a=0, b=0), t_end=1).isel(time=1)
    assert found.a.values.tolist() == (3 << counts).tolist()
    assert found.b.values.tolist() == (-(2**52 - 1) >> counts).tolist()
