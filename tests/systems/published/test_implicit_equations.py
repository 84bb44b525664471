"""Each step against its implicit equations as printed, solved by SciPy, with all rates varying."""

import numpy as np
import pytest
from cases import DELAY_START, ECO_START, PLANKTON_START, SIRVS_START, SYSTEMS, ecoepi, phi, sirvs
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.optimize import root

import fastepi as fe

H, T0, STEPS = 0.7, 1.3, 40


def varying(**means):
    """Each mean as a different wave: for fastepi, and as a plain function of time."""
    waves = {
        name: (x, 0.2 + 0.04 * k, 3 + 0.83 * k, k) for k, (name, x) in enumerate(means.items())
    }

    def at(t):
        return {n: x * (1 + a * np.cos(2 * np.pi * t / T + p)) for n, (x, a, T, p) in waves.items()}

    return {name: fe.Seasonal(*wave) for name, wave in waves.items()}, at


def check(model, start, at, change):
    """`change(new, old, history, **rates)` is the equations' right-hand side."""
    names = [name for name in start if name != "I_past"]
    path = [np.array([start[name] for name in names], dtype=float)]
    for n in range(STEPS):
        old, rates = path[-1], at(T0 + n * H)

        def residual(new, old=old, rates=rates):
            return new - old - phi(H) * np.array(change(new, old, path, **rates))

        found = root(residual, old, tol=1e-14)
        assert np.abs(residual(found.x)).max() < 1e-13
        path.append(found.x)
    result = fe.simulate(model, start, h=H, phi=phi, t0=T0, t_end=T0 + STEPS * H)
    assert_allclose(np.transpose([result[name] for name in names]), path, rtol=1e-10)


def type_three(S, I, P, m):
    return S * S / (m + S * S + I)


def crowded(S, I, P):
    return P / (1 + S + I)


@pytest.mark.parametrize(
    ("response", "f", "g"),
    [
        (lambda m: None, lambda S, I, P, m: S, None),
        (fe.Holling2, lambda S, I, P, m: S / (m + S), None),
        (fe.RatioDependent, lambda S, I, P, m: S / (m * P + S), None),
        (lambda m: fe.Response(type_three, m), type_three, crowded),
    ],
)
def test_ecoepi(response, f, g):
    waves, at = varying(
        Lambda=0.3, mu=0.1, a=0.4, beta=2, eta=0.3, c=0.18, r=0.3, b=0.2, gamma=0.1, theta=0.9, m=2
    )

    def change(new, old, _, Lambda, mu, a, beta, eta, c, r, b, gamma, theta, m):
        (S1, I1, P1), (S, I, P) = new, old
        eaten, caught = a * f(S1, I, P, m) * P, eta * (g(S, I, P) if g else P) * I1
        return (
            Lambda - mu * S1 - eaten - beta * S1 * I,
            beta * S1 * I - caught - c * I1,
            (r - b * P1) * P + gamma * eaten + theta * caught,
        )

    check(fe.EcoEpi(f=response(waves.pop("m")), g=g, **waves), ECO_START, at, change)


def concave(X, I, N, k):
    return X * I / (1 + k * X)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("responses", "F", "G"),
    [
        (lambda k: (None, None), lambda X, I, N, k: X * I, None),
        (
            lambda k: (fe.NonMonotone(k, -0.5, 2), fe.Standard()),
            lambda X, I, N, k: 2 * X * I / (1 - 0.5 * I + k * I * I),
            lambda X, I, N, k: X * I / N,
        ),
        (lambda k: (fe.Response(concave, k), None), concave, None),
    ],
)
def test_sirvs(responses, F, G):
    waves, at = varying(
        Lambda=0.5, mu=0.3, p=0.6, eta=0.2, alpha=0.05, gamma=0.3, beta=2, sigma=1, k=0.7
    )

    def change(new, old, _, Lambda, mu, p, eta, alpha, gamma, beta, sigma, k):
        (S1, I1, R1, V1), I, N = new, old[1], old.sum()
        from_S, from_V = beta * F(S1, I, N, k), sigma * (G or F)(V1, I, N, k)
        return (
            Lambda - from_S - (mu + p) * S1 + eta * V1,
            from_S + from_V - (mu + alpha + gamma) * I1,
            gamma * I1 - mu * R1,
            p * S1 - (mu + eta) * V1 - from_V,
        )

    first, second = responses(waves.pop("k"))
    check(fe.SIRVS(incidence=first, vaccinated_incidence=second, **waves), SIRVS_START, at, change)


@pytest.mark.parametrize("length", [1, 2, 3, 17, 70])
@pytest.mark.parametrize("past", [None, [0.3, 0, 2]])
def test_delayed_sirs(length, past):
    waves, at = varying(Lambda=1, beta=1, mu1=0.2, mu2=0.5, mu3=0.3, gamma=0.3, k0=1, k1=3, beds=2)
    p = np.random.default_rng(length).dirichlet(np.ones(length))
    earlier = past or [DELAY_START["I"]]

    def change(new, old, path, Lambda, beta, mu1, mu2, mu3, gamma, k0, k1, beds):
        S1, I1, R1 = new
        I = np.array([x[1] for x in path[::-1]] + earlier + earlier[-1:] * length)[:length]
        G, K = beta * p @ (2 * I / (1 + 0.3 * I + I * I)), k0 + (k1 - k0) * beds / (I[0] + beds)
        return (
            Lambda - G * S1 - mu1 * S1 + gamma * R1,
            G * S1 - (mu2 + K) * I1,
            K * I1 - (mu3 + gamma) * R1,
        )

    model = fe.DelayedSIRS(delay=p, incidence=fe.NonMonotone(1, 0.3, 2), **waves)
    check(model, DELAY_START | ({"I_past": past} if past else {}), at, change)


def test_plankton():
    waves, at = varying(r1=1, r2=0.6, a=1, b=0.5, alpha=0.3, m2=0.1, m3=0.45)

    def change(new, old, _, r1, r2, a, b, alpha, m2, m3):
        S, I, Z = old
        N = S + I
        q = a / (1 + b * N)
        rates = (
            r1 * (1 - N) - q * Z - alpha * I / N,
            r2 * (1 - N) - q * Z + alpha * S / N - m2,
            q * N - m3,
        )
        return old * np.expm1(phi(H) * np.array(rates)) / phi(H)

    check(fe.Plankton(**waves), PLANKTON_START, at, change)


sizes = st.just(0.0) | st.floats(1e-12, 1e3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["ecoepi", "sirvs", "delayed", "plankton"])
@given(
    log_h=st.floats(-1.5, 6), beta=st.floats(0, 100), start=st.lists(sizes, min_size=4, max_size=4)
)
def test_states_stay_nonnegative_for_any_h(name, log_h, beta, start):
    build, names = SYSTEMS[name]
    h = 10**log_h if name != "plankton" else min(10**log_h, 0.3)  # beyond, exp overflows
    result = fe.simulate(build(beta), dict(zip(names, start, strict=False)), h=h, t_end=30 * h)
    assert (result.to_array() >= 0).all()


@pytest.mark.slow
@given(log_h=st.floats(-3, 4), m=sizes, S=sizes, P=sizes)
def test_the_root_find_agrees_with_the_closed_form(log_h, m, S, P):
    def holling(S, I, P, m):
        return S / (m + S)

    options = dict(initial=dict(S=S, I=0.1, P=P), h=10**log_h, t_end=10**log_h)
    closed = fe.simulate(ecoepi(f=fe.Holling2(m + 1e-3)), **options)
    searched = fe.simulate(ecoepi(f=fe.Response(holling, m + 1e-3)), **options)
    assert_allclose(searched.to_array(), closed.to_array(), rtol=1e-11)


@pytest.mark.slow
def test_a_step_without_a_solution_fails_its_cell_alone():
    def jump(S, I, P, size):
        return size if S > 0.5 else 0.0

    model = ecoepi(f=fe.Response(jump, fe.axis("size", [0, 50])))
    with pytest.warns(RuntimeWarning, match="1 cell") as caught:
        result = fe.threshold_map(model, ECO_START, t_end=400)
    assert len(caught) == 1
    assert result.outcome.values.tolist() == [fe.Outcome.PERSISTENT, fe.Outcome.FAILED]
    assert np.isfinite(result.I_mean[0]) and np.isnan(result.I_mean[1])


def test_nothing_to_share_is_not_a_failure():
    nothing = dict(S=0, I=0, R=0, V=0)
    assert (
        not fe.simulate(sirvs(Lambda=0, incidence=fe.Standard()), nothing, t_end=3).to_array().any()
    )
    build, _ = SYSTEMS["plankton"]
    result = fe.simulate(build(1), dict(S=0, I=0, Z=1), h=1000, t_end=1000)
    assert_allclose(result.to_array()[:, -1], [0, 0, np.exp(-450)], rtol=1e-13)
