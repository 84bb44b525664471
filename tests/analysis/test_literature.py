"""Thirty models from the literature, each against an answer found without fastepi.

A language model wrote them from its memory of the cited papers, sometimes simplified. The
parameters are plausible values in the papers' units, not their fitted ones.
"""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import optimize, stats
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import fastepi as fe

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error")]


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def root(f, low, high):
    return optimize.brentq(f, low, high, xtol=1e-15, rtol=1e-14)


def flow(f, start, t_end, **options):
    return solve_ivp(f, (0, t_end), start, "DOP853", rtol=1e-12, atol=1e-14, **options)


def monodromy(matrix, period):
    n = len(matrix(0))
    run = flow(lambda t, x: (matrix(t) @ x.reshape(n, n)).ravel(), np.eye(n).ravel(), period)
    return run.y[:, -1].reshape(n, n)


def next_generation(F, V):
    """The growth rate and R0 of x' = (F - V) x."""
    F, V = np.array(F, float), np.array(V, float)
    return np.linalg.eigvals(F - V).real.max(), radius(F @ np.linalg.inv(V))


def divided(rate, low=0.05, high=50):
    """The growth rate and R0, from the rate when transmission is divided by a number."""
    return rate(1), root(rate, low, high)


def check(model, rate, R0=None, free=(), slack=1e-11, rel=1e-6, **options):
    """`slack` is the reference's own relative error, and `rel` the tolerance of the rest."""
    ds = fe.thresholds(model, **options)
    assert not ds.doubt.any()
    assert (abs(ds.growth_rate - rate) <= ds.growth_error + slack * np.abs(rate)).all()
    assert (ds.growth_error <= 100 * rel * np.abs(rate)).all()
    for name, value in dict(free).items():
        assert ds[f"{name}_free"].values == approx(value, rel=rel, abs=1e-9, nan_ok=True)
    if R0 is not None:
        assert fe.reproduction_number(model, **options).R0.values == approx(R0, rel=rel)


def check_sweep(build, values, **options):
    """Each cell of a sweep has the bits that it has alone."""
    for verb, name in (fe.thresholds, "growth_rate"), (fe.reproduction_number, "R0"):
        swept = verb(build(fe.axis("swept", values)), **options)[name]
        np.testing.assert_array_equal(swept, [verb(build(x), **options)[name] for x in values])


def doubted(model, doubt, verb=fe.thresholds, **options):
    with pytest.warns(Warning):
        ds = verb(model, **options)
    assert ds.doubt & doubt
    assert np.isnan(ds.R0 if "R0" in ds else ds.growth_rate)
    return ds


def test_thermal_malaria():
    """Mordecai et al. (2013): traits vanish beyond thermal limits; R0 is a square root."""

    def briere(T, c, low, high):
        if not low < T < high:
            return 0.0
        return c * T * (T - low) * math.sqrt(high - T)

    def traits(T):
        competence = max(0.0, -0.54 * T**2 + 25.2 * T - 206) / 100
        death = -math.log(-0.000828 * T**2 + 0.0367 * T + 0.522)
        return briere(T, 2.03e-4, 11.7, 42.3), competence, briere(T, 1.11e-4, 14.7, 34.4), death

    @fe.ode(states=("H", "Sv", "Ev", "Iv"), infected=("H", "Ev", "Iv"), transmission="bites")
    def malaria(H, Sv, Ev, Iv, T, bites=1, N=1e5, emergence=4e4, r=0.01):
        a, bc, ripen, mu = traits(T)
        a *= bites
        new = a * bc * Sv * H / N
        return (
            a * Iv * (N - H) / N - r * H,
            emergence - new - mu * Sv,
            new - (ripen + mu) * Ev,
            ripen * Ev - mu * Iv,
        )

    def truth(T):
        a, bc, ripen, mu = traits(T)
        F = [[0, 0, a], [a * bc * 0.4 / mu, 0, 0], [0, 0, 0]]
        return next_generation(F, [[0.01, 0, 0], [0, ripen + mu, 0], [0, -ripen, mu]])

    T = [10, 13, 16, 25, 34, 34.4, 38]
    check(malaria(T=fe.axis("T", T)), *np.transpose([truth(x) for x in T]))
    check_sweep(lambda T: malaria(T=T), [13, 25, 34])
    coldest = fe.critical(lambda T: malaria(T=T), (10, 25))
    assert float(coldest) == approx(root(lambda T: truth(T)[0], 10, 25), rel=1e-8)


def test_hiv_within_host():
    """Perelson, Kirschner and De Boer (1993): infection also uses up the virion that caused it."""

    def hiv(T, L, A, V, k1, N, s=10, r=0.03, top=1500, mu=0.02, k2=3e-3, b=0.24, c=2.4):
        return (
            s - mu * T + r * T * (1 - (T + L + A) / top) - k1 * V * T,
            k1 * V * T - (mu + k2) * L,
            k2 * L - b * A,
            N * b * A - k1 * V * T - c * V,
        )

    names = dict(states=("T", "L", "A", "V"), infected=("L", "A", "V"))
    by_burst = fe.ode(**names, transmission="N")(hiv)
    F = [[0, 0, 0], [0, 0, 0], [0, 1400 * 0.24, 0]]
    V = [[0.023, 0, -0.024], [-3e-3, 0.24, 0], [0, 0, 2.424]]
    check(by_burst(k1=2.4e-5, N=1400), *next_generation(F, V), {"T": 1000})
    least = fe.critical(lambda N: by_burst(k1=2.4e-5, N=N), (1, 1e5))
    assert float(least) == approx(0.023 * 2.424 / (3e-3 * 0.024), rel=1e-8)
    by_entry = fe.ode(**names, transmission="k1")(hiv)(k1=2.4e-5, N=1400)
    doubted(by_entry, fe.Doubt.TRANSMISSION_IS_LOSS, fe.reproduction_number)


def test_influenza_within_host():
    """Baccam et al. (2006): 4e8 target cells that are never replaced, and an eclipse phase."""

    @fe.ode(states=("T", "E", "I", "V"), infected=("E", "I", "V"), transmission="beta")
    def flu(T, E, I, V, beta=3.2e-5, k=4, delta=5.2, p=0.046, c=5.2):
        return -beta * T * V, beta * T * V - k * E, k * E - delta * I, p * I - c * V

    F = [[0, 0, 3.2e-5 * 4e8], [0, 0, 0], [0, 0, 0]]
    rate, R0 = next_generation(F, [[4, 0, 0], [-4, 5.2, 0], [0, -0.046, 5.2]])
    check(flu(), rate, R0, {"T": 4e8}, infection_free={"T": 4e8})
    assert np.isnan(doubted(flu(), fe.Doubt.SEVERAL_ATTRACTORS).T_free)
    ds = fe.threshold_map(flu(), {"T": 4e8, "E": 0, "I": 0, "V": 0.075}, h=0.002, t_end=20)
    assert float(ds.growth_rate) == approx(rate, rel=1e-7)


def test_cholera():
    """Codeço (2001): a saturating dose from a reservoir, which must be listed as infected."""

    def cholera(S, I, B, a, H=1e4, n=1e-4, K=1e6, r=0.2, decay=0.33, e=10):
        new = a * B / (K + B) * S
        return n * (H - S) - new, new - r * I, e * I - decay * B

    names = dict(states=("S", "I", "B"), transmission="a")
    model = fe.ode(**names, infected=("I", "B"))(cholera)
    check(model(a=1), *next_generation([[0, 0.01], [0, 0]], [[0.2, 0], [-10, 0.33]]), {"S": 1e4})
    check(model(a=0), -0.2, 0)
    assert float(fe.critical(lambda H: model(a=1, H=H), (10, 1e8))) == approx(6600, rel=1e-8)
    with pytest.raises(ValueError, match="add 'B'"):
        fe.thresholds(fe.ode(**names, infected="I")(cholera)(a=1))


def test_two_routes():
    """Tien and Earn (2010): water and contact, in a population whose births replace its deaths."""

    @fe.ode(states=("S", "I", "W", "R"), infected=("I", "W"), transmission=("bI", "bW"))
    def siwr(S, I, W, R, bI, bW, mu=5e-5, gamma=0.25, alpha=10, xi=1 / 14):
        new = (bI * I + bW * W) * S
        return (
            mu * (S + I + R) - new - mu * S,
            new - (gamma + mu) * I,
            alpha * I - xi * W,
            gamma * I - mu * R,
        )

    truth = next_generation([[0.2, 2e-3], [0, 0]], [[0.25005, 0], [-10, 1 / 14]])
    check(siwr(bI=1e-7, bW=1e-9), *truth, {"S": 2e6, "R": 0}, infection_free={"S": 1e6, "R": 1e6})


def test_resident_strain():
    """Castillo-Chavez et al. (1989): a strain invades a resident, with cross-immunity."""

    @fe.ode(states=("S", "I1", "R1", "I2", "Y2", "R"), infected=("I2", "Y2"), transmission="b2")
    def strains(S, I1, R1, I2, Y2, R, b1, b2, sigma=0.4, gamma=73, mu=0.02):
        first, second = b1 * I1, b2 * (I2 + Y2)
        return (
            mu - (first + second + mu) * S,
            first * S - (gamma + mu) * I1,
            gamma * I1 - (sigma * second + mu) * R1,
            second * S - (gamma + mu) * I2,
            sigma * second * R1 - (gamma + mu) * Y2,
            gamma * (I2 + Y2) - mu * R,
        )

    S = 73.02 / 220
    I1 = 0.02 * (1 - S) / 73.02
    R0 = 150 * (S + 0.4 * (1 - S - I1)) / 73.02
    model = strains(b1=220, b2=150)
    check(model, 73.02 * (R0 - 1), R0, {"S": S, "I1": I1})
    check(model, 150 - 73.02, 150 / 73.02, infection_free={"S": 1, "I1": 0, "R1": 0, "R": 0})


def test_tuberculosis():
    """Blower et al. (1995), with relapse and the reinfection of Feng et al. (2000)."""

    def tb(S, L, T, R, beta, births=4400, mu=0.0222, p=0.05, v=0.00256, c=0.058, d=0.139, w=0.005):
        force = beta * T / (S + L + T + R)
        return (
            births - (force + mu) * S,
            (1 - p) * force * S - (v + mu + 0.4 * force) * L,
            p * force * S + (v + 0.4 * force) * L + w * R - (mu + d + c) * T,
            c * T - (w + mu) * R,
        )

    names = dict(states=("S", "L", "T", "R"), transmission="beta")
    model = fe.ode(**names, infected=("L", "T", "R"))(tb)
    V = [[0.02476, 0, 0], [-0.00256, 0.2192, -0.005], [0, -0.058, 0.0272]]
    truth = next_generation(np.outer([0.95, 0.05, 0], [0, 7, 0]), V)
    check(model(beta=7), *truth, {"S": 4400 / 0.0222})
    check_sweep(lambda beta: model(beta=beta), [0.5, 1.4, 7])
    with pytest.raises(ValueError, match="add 'R'"):
        fe.thresholds(fe.ode(**names, infected=("L", "T"))(tb)(beta=7))


def test_hiv_stages():
    """Hyman, Li and Stanley (1999): staged progression, with an AIDS class that infects nobody."""

    @fe.ode(
        states=("S", "I", "A"),
        infected=("I", "A"),
        transmission="partners",
        dims={"I": "stage", "beta": "stage", "gamma": "stage"},
        coords={"stage": range(4)},
    )
    def staged(S, I, A, partners, beta, gamma, mu=0.07, delta=0.01):
        new = partners * S * (beta @ I) / (S + I.sum())
        inflow = np.concatenate([np.array([new]), (gamma * I)[:-1]])
        return mu * (1e6 - S) - new, inflow - (gamma + mu) * I, gamma[-1] * I[-1] - delta * A

    beta, gamma = np.array([0.1, 0.001, 0.001, 0.01]), np.array([13, 0.236, 0.236, 0.47])
    V = np.diag(gamma + 0.07) - np.diag(gamma[:-1], -1)
    for partners in 5, 100:
        truth = next_generation(np.outer([partners, 0, 0, 0], beta), V)
        with pytest.warns(Warning, match="infected has A"):
            check(staged(partners=partners, beta=beta, gamma=gamma), *truth, {"S": 1e6})


def test_school_terms_and_ages():
    """Schenzle (1984): four age groups that age, whose contacts change in the holidays."""
    dims = dict.fromkeys(("S", "E", "I", "leave"), "age") | {"C": ("age", "other")}

    @fe.ode(states=("S", "E", "I"), infected=("E", "I"), transmission="q", dims=dims)
    def measles(S, E, I, q, C, leave, births, sigma=45, gamma=73):
        def ageing(x):
            change = -leave * x
            change[1:] += (leave * x)[:-1]
            return change

        new = q * S * (C @ I)
        dS = ageing(S) - new
        dS[0] += births
        return dS, ageing(E) + new - sigma * E, ageing(I) + sigma * E - gamma * I

    leave = 1 / np.array([6, 4, 10, 55])
    holiday = 1 + np.diag([1.0, 1, 1, 0])
    term = holiday + np.diag([0, 9, 3, 0])
    S, A, one = 7e4 / leave, np.diag(leave[:-1], -1) - np.diag(leave), np.eye(4)

    def rate(R):
        a, b = (
            np.block([[A - 45 * one, 2e-5 / R * S[:, None] * C], [45 * one, A - 73 * one]])
            for C in (term, holiday)
        )
        return np.log(radius(expm(b / 4) @ expm(3 * a / 4)))

    C = fe.Cycle([term, term, term, holiday], dt=0.25)
    check(measles(q=2e-5, C=C, leave=leave, births=7e4), *divided(rate, 0.5), {"S": S})


def test_patches():
    """Allen et al. (2007): SIS in a closed chain of patches; standard incidence hides its size."""
    dims = dict.fromkeys(("S", "I", "beta", "gamma"), "patch") | {"L": ("patch", "source")}

    @fe.ode(states=("S", "I"), infected="I", transmission="beta", dims=dims)
    def sis(S, I, beta, gamma, L, dI, dS=0.5):
        net = beta * S * I / (S + I) - gamma * I
        return dS * (L @ S) - net, dI * (L @ I) + net

    L = np.eye(5, k=1) + np.eye(5, k=-1) - np.diag([1, 2, 2, 2, 1])
    beta, gamma = np.array([0.5, 0.2, 0.1, 0.15, 0.3]), np.array([0.25, 0.3, 0.3, 0.3, 0.35])

    def build(dI):
        return sis(beta=beta, gamma=gamma, L=L, dI=dI)

    def truth(dI):
        return next_generation(np.diag(beta), np.diag(gamma) - dI * L)

    speeds = [0, 1e-6, 0.1, 100]
    check(build(fe.axis("dI", speeds)), *np.transpose([truth(x) for x in speeds]))
    assert float(fe.critical(build, (1e-3, 100))) == approx(root(lambda x: truth(x)[0], 0, 100))


def test_maturation_delay():
    """Cooke, van den Driessche and Zou (1999): SIS in hosts with delayed Ricker recruitment."""

    @fe.ode(
        states=("S", "I"),
        infected="I",
        transmission="beta",
        delays={"born": lambda S, I, b, a: b * (S + I) * np.exp(-a * (S + I))},
    )
    def sis(S, I, born, beta, d=1, gamma=2, survival=0.8):
        return survival * born - beta * S * I - d * S + gamma * I, (beta * S - d - gamma) * I

    N = math.log(0.8 * 5) / 1e-3
    check(sis(born=fe.Lag(1.5), b=5, a=1e-3, beta=4e-3), 4e-3 * N - 3, 4e-3 * N / 3, {"S": N})


def test_intracellular_delay():
    """Herz et al. (1996): a cell makes virus a fixed time after its infection."""

    @fe.ode(
        states=("x", "y", "v"),
        infected=("y", "v"),
        transmission="beta",
        delays={"entered": lambda x, v, beta: beta * x * v},
    )
    def virus(x, y, v, entered, beta, survival, made=1e5, d=0.1, a=0.5, k=100, u=5):
        return made - d * x - beta * x * v, survival * entered - a * y, k * y - u * v

    def build(tau):
        return virus(entered=fe.Lag(tau), beta=2e-7, survival=np.exp(-0.1 * tau))

    for tau in 0.9, 30:
        rate = root(lambda r, tau=tau: (r + 0.5) * (r + 5) - 20 * np.exp(-(r + 0.1) * tau), -0.4, 5)
        check(build(tau), rate, 8 * np.exp(-0.1 * tau), {"x": 1e6})
    check_sweep(build, [0.5, 0.9, 2])
    assert float(fe.critical(build, (0.5, 40))) == approx(10 * math.log(8))


def test_renewal_equation():
    """Wallinga and Lipsitch (2007): the generation interval links R to the daily growth rate."""

    @fe.model(
        states=("S", "cases"),
        infected="cases",
        transmission="R",
        delays={"pressure": lambda cases: cases},
    )
    def renewal(S, cases, pressure, R, N=6.7e7):
        new = S * (1 - np.exp(-R * pressure / N))
        return S - new, new

    w = np.diff(stats.gamma(2.6, scale=2.5).cdf(np.arange(31)))
    w /= w.sum()
    Rs = [0.6, 1.01, 3]
    rates = [root(lambda r, R=R: R * w @ np.exp(-r * np.arange(1, 31)) - 1, -1, 1) for R in Rs]
    model = renewal(pressure=list(w), R=fe.axis("R", Rs))
    check(model, np.array(rates), Rs, infection_free={"S": 6.7e7})


def test_pulse_vaccination():
    """Shulgin, Stone and Agur (1998): the mean of S between campaigns sets the threshold."""

    @fe.ode(
        states=("S", "I", "R"),
        infected="I",
        transmission="beta",
        pulses={"campaign": lambda S, I, R, p: ((1 - p) * S, I, R + p * S)},
    )
    def sir(S, I, R, beta=1800, g=100, m=0.02):
        return m - (beta * I + m) * S, (beta * S - m - g) * I, g * I - m * R

    def build(T):
        return sir(p=0.5, campaign=fe.Every(T))

    def after(T):
        return 0.5 * np.expm1(0.02 * T) / (np.exp(0.02 * T) - 0.5)

    def R0(T):
        return 1800 / 100.02 * (1 + (1 - after(T)) * np.expm1(-0.02 * T) / (0.02 * T))

    check(build(3), 100.02 * (R0(3) - 1), R0(3), {"S": after(3), "R": 1 - after(3)})
    check_sweep(build, [1, 2, 3.3])
    assert float(fe.critical(build, (0.5, 10))) == approx(root(lambda T: R0(T) - 1, 0.5, 10))


def test_seasonal_sandflies():
    """Bacaër and Guernaoui (2006): sandflies emerge for only half of the year."""

    @fe.ode(states=("s", "i", "E", "I"), infected=("i", "E", "I"), transmission="b")
    def leish(s, i, E, I, emerge, b, P=5000, mu=3, ripen=0.17, gamma=0.25):
        return (
            emerge - mu * s - 2 * s * I / P,
            2 * s * I / P - mu * i,
            b * i * (P - E - I) / P - ripen * E,
            ripen * E - gamma * I,
        )

    def emerge(t):
        return 1e5 * np.maximum(0, np.sin(np.pi * t / 6))

    w = np.pi / 6
    least = 1e5 * w / (9 + w**2) / np.expm1(18)

    def rate(R):
        def matrix(t, s):
            return np.array([[-3, 0, 2 * s / 5000], [0.5 / R, -0.17, 0], [0, 0.17, -0.25]])

        def f(t, x):
            return [emerge(t) - 3 * x[0], *(matrix(t, x[0]) @ x[1:].reshape(3, 3)).ravel()]

        half = flow(f, [least, *np.eye(3).ravel()], 6).y[:, -1]
        end = flow(lambda t, x: f(t + 6, x), half, 6).y[:, -1]
        return np.log(radius(end[1:].reshape(3, 3))) / 12

    model = leish(emerge=fe.Function(emerge, period=12), b=0.5)
    check(model, *divided(rate))
    assert float(fe.thresholds(model).s_free) == approx(least, rel=1e-4)  # 3e-9 of the peak


def test_seasonal_measles():
    """Aron and Schwartz (1984): seasonal SEIR, and the multiplier of its yearly cycle."""

    def field(S, E, I, beta, sigma=35.84, gamma=100, mu=0.02):
        new = beta * S * I
        return mu - mu * S - new, new - (sigma + mu) * E, sigma * E - (gamma + mu) * I

    def beta(t):
        return 1800 * (1 + 0.05 * np.cos(2 * np.pi * t))

    def rate(R):
        M = monodromy(lambda t: np.array([[-35.86, beta(t) / R], [35.84, -100.02]]), 1)
        return np.log(radius(M))

    def year(x):
        return np.log(flow(lambda t, y: field(*y, beta(t)), np.exp(x), 1).y[:, -1])

    seir = fe.ode(states=("S", "E", "I"), infected=("E", "I"), transmission="beta")(field)
    model = seir(beta=fe.Seasonal(1800, 0.05, period=1))
    check(model, *divided(rate, 1, 20), {"S": 1})
    x = optimize.fsolve(lambda x: year(x) - x, np.log([0.0556, 5.3e-4, 1.9e-4]))
    multiplier = radius([(year(x + d) - year(x - d)) / 2e-4 for d in 1e-4 * np.eye(3)])
    run = fe.attractor(
        model, dict(zip("SEI", np.exp(x) * 1.01, strict=True)), h=1 / 1000, t_end=2000
    )
    assert run.period == 1
    assert float(run.floquet) == approx(multiplier, rel=1e-5)
    assert float(run.lyapunov) == approx(np.log(multiplier), rel=1e-3)


def test_humidity_series():
    """Shaman et al. (2010): weekly humidity data drive influenza's transmission."""

    @fe.ode(states=("S", "I"), infected="I", transmission="scale")
    def sirs(S, I, q, scale=1, N=5e5, D=3.2, L=1950):
        new = scale * (1.1 + 2.4 * np.exp(-180 * q)) / D * S * I / N
        return (N - S - I) / L - new, new - I / D

    days = 7.0 * np.arange(209)
    q = 0.008 - 0.005 * np.cos(days / 58.1) + np.random.default_rng(0).uniform(0, 0.002, 209)
    mean = 1.1 + 2.4 * np.mean(np.diff(np.exp(-180 * q[104:])) / np.diff(-180 * q[104:]))
    check(sirs(q=fe.Series(days, q)), (mean - 1) / 3.2, mean, t_end=days[-1], rel=1e-2)


def test_discrete_sis():
    """Castillo-Chavez and Yakubu (2001): an SIS map whose Ricker hosts cycle with period 2."""

    @fe.model(states=("S", "I"), infected="I", transmission="alpha")
    def sis(S, I, alpha, r, survive=0.5, stay=0.6):
        new = (1 - math.exp(-alpha * I)) * S
        births = (S + I) * math.exp(r - 1e-3 * (S + I))
        return births + survive * (S - new + (1 - stay) * I), survive * (new + stay * I)

    N = [3000.0]
    for _ in range(2000):
        N.append(N[-1] * (0.5 + math.exp(4 - 1e-3 * N[-1])))
    N = np.array(N[-2:])
    truth = divided(lambda R: np.log(0.5 * (5e-4 * N / R + 0.6)).mean())
    check(sis(alpha=5e-4, r=4), *truth)
    check_sweep(lambda r: sis(alpha=5e-4, r=r), [1, 3, 4])


def test_parasitoid():
    """Beddington, Free and Lawton (1975): a parasitoid invades Ricker hosts, even chaotic ones."""

    @fe.model(states=("H", "P"), infected="P", transmission="a")
    def parasitoid(H, P, r, a, K=1000):
        escape = np.exp(-a * P)
        return H * np.exp(r * (1 - H / K)) * escape, H * (1 - escape)

    check(parasitoid(r=1.5, a=2e-3), math.log(2), 2, {"H": 1000})
    H = [0.3]
    for _ in range(2_000_000):
        H.append(H[-1] * math.exp(3 * (1 - H[-1])))
    H = np.array(H[1000:])
    R0 = 4 * np.exp(np.log(H).mean())
    check(parasitoid(r=3, a=4e-3), math.log(R0), R0, slack=2e-3, rel=2e-2)
    run = fe.attractor(parasitoid(r=3, a=1e-4), {"H": 300, "P": 10}, t_end=200_000)
    assert run.motion == fe.Motion.CHAOTIC
    assert float(run.lyapunov) == approx((np.log(abs(1 - 3 * H)) + 3 - 3 * H).mean(), abs=0.01)


def test_varying_population():
    """Busenberg and van den Driessche (1990): the count of infected, as hosts grow or shrink."""

    @fe.ode(states=("S", "I", "R"), infected="I", transmission="beta")
    def sirs(S, I, R, b, beta=3, d=0.02, c=1, e=0.5, extra=0.2):
        N = S + I + R
        new = beta * S * I / N
        return b * N - d * S - new + e * R, new - (d + extra + c) * I, c * I - (d + e) * R

    model = sirs(b=fe.axis("b", [0.01, 0.02, 0.05]))
    check(model, 3 - 1.22, 3 / 1.22, {"S": [0, np.nan, np.nan]})


def test_vertical_transmission():
    """Lipsitch et al. (1995): infected mothers bear infected young, which R0 does not divide."""

    @fe.ode(states=("X", "Y"), infected="Y", transmission="beta")
    def host(X, Y, beta, by, bx=1, ux=0.2, uy=0.5, K=1e4):
        room = 1 - (X + Y) / K
        return bx * X * room - ux * X - beta * X * Y, by * Y * room - uy * Y + beta * X * Y

    check(host(beta=1e-4, by=0.8), 0.8 - 0.34, 0.8 / 0.34, {"X": 8000})
    check(host(beta=1e-4, by=3), 0.9)
    with pytest.warns(Warning):
        ds = fe.reproduction_number(host(beta=1e-4, by=3))
    assert ds.doubt and np.isnan(ds.R0)


def test_cycling_predators():
    """Bate and Hilker (2013): disease in predators feels their mean over a limit cycle."""

    @fe.ode(states=("N", "S", "I"), infected="I", transmission="beta")
    def eco(N, S, I, beta, m, r=1, half=0.3, mu=0.5):
        eaten = N * (S + I) / (half + N)
        return r * N * (1 - N) - eaten, eaten - m * S - beta * S * I, (beta * S - m - mu) * I

    def f(t, x):
        eaten = x[0] * x[1] / (0.3 + x[0])
        return x[0] * (1 - x[0]) - eaten, eaten - 0.4 * x[1], x[1]

    def crossing(t, x):
        return x[0] - 0.2

    run = flow(f, [0.5, 0.3, 0], 800, events=crossing)
    t, x = run.t_events[0], run.y_events[0]
    mean = (x[-1, 2] - x[-3, 2]) / (t[-1] - t[-3])
    check(eco(beta=4, m=0.4), 4 * mean - 0.9, 4 * mean / 0.9, slack=1e-9, rel=1e-4)
    least = fe.critical(lambda beta: eco(beta=beta, m=0.4), (0.1, 20))
    assert float(least) == approx(0.9 / mean, rel=1e-4)


def test_allee_effect():
    """Hilker, Langlais and Malchow (2009): hosts below the Allee threshold die out."""

    @fe.ode(states=("P", "I"), infected="I", transmission="sigma")
    def allee(P, I, sigma, r=0.2, u=0.1, d=0.25, alpha=0.1):
        return r * (1 - P) * (P - u) * P - alpha * I, (sigma * (P - I) - alpha - d - r * u) * I

    model = allee(sigma=2.5)
    doubted(model, fe.Doubt.SEVERAL_ATTRACTORS)
    check(model, 2.13, 2.5 / 0.37, {"P": 1}, infection_free={"P": 0.11})
    check(model, -0.37, 0, {"P": 0}, infection_free={"P": 0.09})


def test_treatment_capacity():
    """Wang (2006): treatment up to a capacity, so a large outbreak persists where R0 < 1."""

    @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    def sir(S, I, beta, beds, A=100, d=0.1, gamma=0.4, k=1):
        return A - d * S - beta * S * I, beta * S * I - (d + gamma) * I - k * min(I, beds)

    check(
        sir(beta=1.2e-3, beds=fe.axis("beds", [0, 1e-9, 5])),
        np.array([0.7, -0.3, -0.3]),
        [2.4, 0.8, 0.8],
        {"S": [1000] * 3},
    )
    start = {"S": 1000, "I": fe.axis("I0", [1, 100])}
    ds = fe.threshold_map(sir(beta=1.2e-3, beds=5), start, h=0.05, t_end=1000)
    assert list(ds.outcome) == [fe.Outcome.EXTINCT, fe.Outcome.PERSISTENT]
    level = root(lambda I: 0.12 / (0.1 + 1.2e-3 * I) - 0.5 - 5 / I, 50, 500)
    assert float(ds.I_mean[1]) == approx(level)


def test_hill_incidence():
    """Liu, Levin and Iwasa (1986): incidence I^p / (1 + m I^q) has a rate only for p >= 1."""

    @fe.ode(states=("S", "I", "R"), infected="I", transmission="k")
    def sirs(S, I, R, p, q, k=3, m=5, mu=0.02, gamma=1, wane=0.1):
        new = k * S * I**p / (1 + m * I**q)
        return mu - mu * S - new + wane * R, new - (gamma + mu) * I, gamma * I - (mu + wane) * R

    check(sirs(p=1, q=fe.axis("q", [1, 2])), 1.98, [3 / 1.02] * 2)
    check(sirs(p=fe.axis("p", [1.01, 2]), q=2), -1.02, [0, 0])
    doubted(sirs(p=0.9, q=1), fe.Doubt.NO_LINEAR_GROWTH)
    check(sirs(p=1, q=0.5), 1.98, 3 / 1.02)


def test_erlang_stages():
    """Wearing, Rohani and Keeling (2005): gamma-distributed periods, written as loops."""

    @fe.ode(
        states=("S", "x"),
        infected="x",
        transmission="beta",
        dims={"x": "stage"},
        coords={"stage": range(15)},
    )
    def seir(S, x, beta, sigma=0.5, gamma=0.4, N=763):
        flux = beta * S * x[5:].sum() / N
        dS, dx = -flux, np.zeros_like(x)
        for j in range(15):
            out = (5 * sigma if j < 5 else 10 * gamma) * x[j]
            dx[j] = flux - out
            flux = out
        return dS, dx

    for beta in 0.1, 3:

        def balance(r, beta=beta):
            return beta * (1 + r / 2.5) ** -5 * (1 - (1 + r / 4) ** -10) / r - 1

        check(seir(beta=beta), root(balance, -1, 3), beta / 0.4, infection_free={"S": 763})


def test_tables():
    """Focks et al. (1995): dengue's rates are read from tables, by month and by temperature."""
    degrees, ripening = np.array([15.0, 20, 25, 30, 35]), np.array([0, 0.04, 0.08, 0.14, 0.2])
    monthly = np.array([18.0, 19, 22, 25, 28, 31, 32, 31, 29, 26, 22, 19])

    @fe.ode(states=("h", "e", "v"), infected=("h", "e", "v"), transmission="b")
    def dengue(h, e, v, month, b, c=0.2, mu=0.1, r=0.2):
        ripen = np.interp(monthly[int(month)], degrees, ripening)
        return b * v * (1 - h) - r * h, c * h * (1 - e - v) - (ripen + mu) * e, ripen * e - mu * v

    def rate(R):
        M = np.eye(3)
        for k in np.interp(monthly, degrees, ripening):
            M = expm(30 * np.array([[-0.2, 0, 0.5 / R], [0.2, -k - 0.1, 0], [0, k, -0.1]])) @ M
        return np.log(radius(M)) / 360

    check(dengue(month=fe.Cycle(list(range(12)), dt=30), b=0.5), *divided(rate))


def test_implicit_contacts():
    """Heesterbeek and Metz (1993): the share of singles solves an equation, here by iteration."""

    @fe.ode(states=("S", "I"), infected="I", transmission="beta")
    def pairs(S, I, beta, theta=1e-3, births=40, mu=0.02, gamma=0.5):
        N, single = S + I, 1.0  # the search tries N < 0, where this loop never ends
        while abs(theta * N * single**2 + single - 1) > 1e-14:
            single -= (theta * N * single**2 + single - 1) / (2 * theta * N * single + 1)
        new = beta * (1 - single) * S * I / N
        return births - mu * S - new, new - (mu + gamma) * I

    with pytest.warns(Warning, match="differences"):
        check(pairs(beta=3), 1.5 - 0.52, 1.5 / 0.52, {"S": 2000})


def test_ebola_with_totals():
    """Legrand et al. (2007): community, hospital and funerals, with cumulative totals."""

    @fe.ode(
        states=("S", "E", "I", "H", "F", "R", "cases"),
        infected=("E", "I", "H", "F"),
        transmission=("bI", "bH", "bF"),
    )
    def ebola(S, E, I, H, F, R, cases, bI=0.084, bH=0.113, bF=1.09, N=2e5):
        new = S * (bI * I + bH * H + bF * F) / N
        return (
            -new,
            new - E / 7,
            E / 7 - 0.17 * I,
            0.13 * I - 0.21 * H,
            0.03 * I + 0.17 * H - F / 2,
            0.01 * I + 0.04 * H + F / 2,
            E / 7,
        )

    V = [[1 / 7, 0, 0, 0], [-1 / 7, 0.17, 0, 0], [0, -0.13, 0.21, 0], [0, -0.03, -0.17, 0.5]]
    truth = next_generation(np.outer([1, 0, 0, 0], [0, 0.084, 0.113, 1.09]), V)
    check(ebola(), *truth, {"S": 2e5}, infection_free={"S": 2e5, "R": 0, "cases": 0})


def test_macroparasites():
    """Anderson and May (1978): aggregated worms, whose deaths include a term in P^2 / H."""

    @fe.ode(states=("H", "P"), infected="P", transmission="eggs")
    def worms(H, P, eggs, a=3, b=1, K=500, alpha=0.5, mu=0.1, H0=100, k=2):
        return (
            (a - b) * H * (1 - H / K) - alpha * P,
            P * (eggs * H / (H0 + H) - b - mu - alpha) - alpha * (k + 1) / k * P**2 / H,
        )

    check(worms(eggs=6), 5 - 1.6, 5 / 1.6, {"H": 500})
    check_sweep(lambda eggs: worms(eggs=eggs), [0, 1, 6])
