"""The draws against SciPy's distributions, and the generator against its known answers."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import fastepi as fe
from fastepi.kernels import counts, draws, normal
from fastepi.kernels.philox import philox

R = np.random
NAMES = tuple("abcdefgh")
NOWHERE = dict.fromkeys(NAMES, 0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ("0 0 0 0 0 0", "6627e8d5 e169c58d bc57ac4c 9b00dbd8"),
        ("ffffffff " * 6, "408f276d 41c83b0e a20bc7c6 6d5451fd"),
        (
            "243f6a88 85a308d3 13198a2e 03707344 a4093822 299f31d0",
            "d16cfe09 94fdcceb 5001e420 24126ea1",
        ),
    ],
)
def test_philox_has_the_known_answers_of_random123(given, expected):
    words = [int(x, 16) for x in given.split()]
    assert philox(*words) == tuple(int(x, 16) for x in expected.split())


@fe.model(states=NAMES)
def uniforms(a, b, c, d, e, f, g, h):
    return tuple([R.random() for _ in range(8)])


@fe.model(states=NAMES)
def each_kind(a, b, c, d, e, f, g, h, n, p, mean=1):
    quantiles = R.binomial(n, p), R.poisson(mean), R.normal(1, 2), R.exponential(3)
    return *quantiles, R.uniform(-1, 4), R.gamma(mean, 2), R.negative_binomial(mean, 0.25), R.rand()


def one_step(model, **options):
    return fe.simulate(model, NOWHERE, t_end=1, seed=7, **options).isel(time=1)


def along_cells(**columns):
    return {name: xr.DataArray(x, dims="cell") for name, x in columns.items()}


def test_the_compiled_generator_is_that_one():
    run = fe.simulate(uniforms(), NOWHERE, t0=4, t_end=5, seed=2**32 * 9 + 7, repeats=[3])
    a, b, _, _ = philox(3, 4, 1, 0, 7, 9)
    assert run.c[0, 1] == ((a << 20 | b >> 12) + 0.5) / 2**52


def assert_quantiles(k, u, law):
    """Of a large mean, SciPy's own sums have few digits to spare."""
    slack = 1e-9 * np.minimum(u, 1 - u)
    is_low = u < 0.5
    assert np.where(is_low, law.cdf(k) >= u - slack, law.sf(k) <= 1 - u + slack).all()
    assert np.where(is_low, law.cdf(k - 1) < u + slack, law.sf(k - 1) > 1 - u - slack).all()


@pytest.mark.slow
def test_each_draw_is_the_quantile_of_its_uniform_number():
    rng, size = R.default_rng(0), 60_000
    n = np.floor(10 ** rng.uniform(-0.3, rng.choice([3, 10], size)))
    rare = 10 ** rng.uniform(rng.choice([-1, -12], size), 0)
    p = np.choose(rng.integers(20, size=size), [0, 1, *[rare, 1 - rare] * 9])
    mean = 10 ** np.where(
        rng.random(size) < 0.5, rng.uniform(0, 3, size), rng.uniform(-9, 10, size)
    )
    run = one_step(each_kind(**along_cells(n=n + 0.5, p=p, mean=mean)))
    u = one_step(uniforms(), repeats=size)

    assert_quantiles(run.a.values, u.a.values, stats.binom(n, p))
    assert_quantiles(run.b.values, u.b.values, stats.poisson(mean))
    assert_allclose(run.c - 1, 2 * special.ndtri(u.c.values), rtol=1e-14, atol=1e-15)
    assert_allclose(run.d, stats.expon(scale=3).ppf(u.d), rtol=1e-14)
    assert_allclose(run.e, 5 * u.e.values - 1, atol=1e-15)
    assert_array_equal(run.h, u.h)


@given(st.floats(-15.9, -0.31), st.booleans(), st.floats(-3, 4), st.floats(0, 0.5))
def test_the_far_tails(decades, is_upper, size, p):
    """Python runs the same functions as a lane that is in doubt."""
    u = 1 - 10**decades if is_upper else 10**decades
    n = np.ceil(10**size * 30)
    with np.errstate(divide="ignore", over="ignore"):
        assert_quantiles(draws.binomial(u, n, np.float64(p)), u, stats.binom(n, p))
        assert_quantiles(counts.quantile(u, 10**size, np.float64(0)), u, stats.poisson(10**size))
    assert normal.quantile(u) == pytest.approx(special.ndtri(u), rel=1e-14)


@pytest.mark.parametrize("variance", [counts.FEW, 14, 40, 1e3, 1e5])
def test_the_series_is_never_sure_at_a_jump(variance):
    """So its bound on the terms that it leaves out holds."""
    for p in 0, 0.05, 0.3, 0.5:
        law = stats.binom(np.ceil(variance / p / (1 - p)), p) if p else stats.poisson(variance)
        k = np.unique(np.round(law.mean() + law.std() * np.linspace(-8, 12, 200)))
        w = np.where(k < law.mean(), special.ndtri(law.cdf(k)), -special.ndtri(law.sf(k)))
        assert not any(counts.expanded(x, law.mean(), p)[1] for x in w[abs(w) < 8.3])


def assert_follows(values, law):
    """Pearson's test, in classes of about equal probability."""
    edges = np.unique(law.ppf(np.linspace(0.02, 0.98, 49)))
    seen = np.bincount(np.searchsorted(edges, np.ravel(values)), minlength=len(edges) + 1)
    expected = np.diff(law.cdf(edges), prepend=0, append=1) * np.size(values)
    assert not seen[expected == 0].any()
    assert stats.chisquare(seen[expected > 0], expected[expected > 0]).pvalue > 1e-4


@pytest.mark.slow
def test_whole_distributions():
    shapes = [0.05, 0.7, 1, 3.5, 400, 1e10]
    run = one_step(each_kind(n=50, p=0.7, mean=fe.axis("mean", shapes)), repeats=40_000)
    assert_follows(run.a[0], stats.binom(50, 0.7))
    for k, shape in enumerate(shapes):
        assert_follows(run.b[k], stats.poisson(shape))
        assert_follows(run.f[k], stats.gamma(shape, scale=2))
        assert_follows(run.g[k], stats.nbinom(shape, 0.25))


def assert_independent(rows):
    """Each pair, by its correlation and by that of its squares."""
    rows = np.array(rows).reshape(len(rows), -1)
    for power in 1, 2:
        r = np.corrcoef((rows - rows.mean(axis=1, keepdims=True)) ** power)
        assert abs(r[np.triu_indices(len(r), 1)]).max() < 4.5 / rows.shape[1] ** 0.5


def test_draws_steps_repeats_and_seeds_are_independent():
    u, other = (
        fe.simulate(uniforms(), NOWHERE, t_end=200, seed=seed, repeats=200).isel(
            time=slice(1, None)
        )
        for seed in (1, 2)
    )
    shifted = [u.a.roll(time=1), u.a.roll(repeat=1), u.b.roll(time=1), u.a.T, other.a, other.b]
    assert_independent([*(u[name] for name in NAMES), *shifted[:3], *shifted[4:]])
    assert_follows(u.to_array(), stats.uniform())


def test_elements_turns_and_pulses_are_independent():
    def step(x, y, z):
        for k in range(20):
            y[k] = R.normal()
        return R.normal(size=3), y, 0 * z

    kicks = {name: lambda x, y, z: (x, y, np.append(z[1:], R.normal())) for name in "pq"}
    dims, coords = dict(x="a", y="b", z="c"), dict(a=range(3), b=range(20), c=range(4))
    model = fe.model(states=tuple("xyz"), dims=dims, coords=coords, pulses=kicks)(step)
    twice_a_step = dict.fromkeys("pq", fe.Every(0.5))
    run = fe.simulate(model(**twice_a_step), dict.fromkeys("xyz", 0), t_end=1, repeats=9000, seed=1)
    rows = np.hstack([run[name].isel(time=1) for name in "xyz"]).T
    assert_independent(rows)
    assert_follows(rows, stats.norm())


@fe.model(states=("I", "events"), infected="I", counters="events")
def gillespie(I, events, dt, birth, death):
    t = 0.0
    while I > 0:
        t += R.exponential(1 / ((birth + death) * I))
        if t > dt:
            break
        I, events = I + (1 if R.random() < birth / (birth + death) else -1), events + 1
    return I, events


@pytest.mark.slow
def test_a_while_loop_is_seeded_and_exact():
    def run(**options):
        return fe.simulate(gillespie(birth=1, death=1), {"I": 1}, t_end=3, seed=3, **options)

    many = run(repeats=20_000)
    alive = many.I.sel(time=3).values
    assert_follows(alive > 0, stats.bernoulli(1 / 4))  # Kendall's closed form
    assert_follows(alive[alive > 0], stats.geom(1 / 4))
    assert_array_equal(run(repeats=[17]).events, many.events.sel(repeat=[17]))
    with pytest.raises(ValueError, match="no mean field.*`while` loop"):
        gillespie(birth=1, death=1).mean_field()


def one_by_one(n):
    first = second = 0
    for _ in range(int(n)):
        a, b = fe.exits(1, 0.5, 1, 2.0)
        first, second = first + a, second + b
    return first, second


@pytest.mark.slow
def test_exits_are_multinomial_in_a_model_in_a_loop_and_in_python():
    @fe.model(states=tuple("abcd"))
    def leaving(a, b, c, d, n):
        return fe.exits(n, 0.5, 1, 2) + (one_by_one(n) if n > 0 else (0, 0))

    run = fe.simulate(leaving(n=30.5), dict.fromkeys("abcd", 0), t_end=1, repeats=20_000, seed=1)
    a, b, c, d = (run[name][:, 1] for name in "abcd")
    R.seed(0)
    gone = -np.expm1(-1.5)
    for first, second in (a, b), (c, d), fe.exits(np.full(20_000, 30.5), 0.5, 1, 2):
        for count, share in (first, 1 / 3), (second, 2 / 3), (first + second, 1):
            assert_follows(count, stats.binom(30, gone * share))
    assert fe.exits(5, 1, 0, 0) == (0, 0) and fe.exits(5, 1, 1e9, 0) == (5, 0)
    with pytest.raises(ValueError, match="rate 2 is -1"):
        fe.exits(5, 1, 1, -1)


def test_a_bad_count_or_probability_fails_its_cell():
    given = along_cells(n=[-1, 5, 5, 5, 0.0], p=[0.5, -0.1, 1.1, 0.5, 1], mean=[1, 1, 1, -1, 0.0])
    with pytest.warns(RuntimeWarning, match="4 cell.*negative count"):
        run = one_step(each_kind(**given))
    assert_array_equal(run.a, [*[np.nan] * 4, 0])

    @fe.model(states="x")
    def tossed(x, p):
        return 1.0 if p < 5 and R.binomial(1, p) else 0.0

    with pytest.warns(RuntimeWarning, match="1 cell"):
        run = fe.simulate(tossed(p=fe.axis("p", [1, 2, 9])), {"x": 0}, t_end=1)
    assert_array_equal(run.x[:, 1], [1, np.nan, 0])
