"""Each refusal names the argument and the value, and comes before any work."""

import math

import numpy as np
import pytest
import xarray as xr
from cases import DELAY_START, ECO_START, continuous_delay, delayed, ecoepi, sirvs

import fastepi as fe
from fastepi.sweep import schedule


def run(model=None, initial=ECO_START, **options):
    return fe.simulate(model or ecoepi(), initial, **{"t_end": 10} | options)


def wide(name):
    return fe.axis(name, np.linspace(1, 2, 5000))


REFUSALS = [
    (lambda: ecoepi(Lamda=1), TypeError, "no parameter 'Lamda'"),
    (lambda: fe.EcoEpi(lambda_=1), TypeError, "did you mean 'Lambda'"),
    (lambda: fe.Plankton(r1=1), TypeError, "missing the parameter 'r2'"),
    (lambda: fe.Plankton(1, 2), TypeError, "by name"),
    (lambda: delayed(beds=None), TypeError, "missing the parameter 'beds'"),
    (lambda: ecoepi(mu=None), TypeError, "mu is None"),
    (lambda: ecoepi(mu=np.nan), ValueError, "mu has the value NaN"),
    (lambda: ecoepi(mu=-0.1), ValueError, "mu is -0.1"),
    (lambda: ecoepi(mu="0.1"), TypeError, "mu is '0.1'"),
    (lambda: ecoepi(mu=[1, 2]), TypeError, "fe.axis"),
    (lambda: ecoepi(mu=np.cos), TypeError, "fe.Function"),
    (lambda: ecoepi(mu=fe.axis("mu", [1, -2])), ValueError, "mu is -2"),
    (lambda: ecoepi(beta=fe.Seasonal(1, 1.2, 10)), ValueError, "beta has an amplitude of 1.2"),
    (lambda: ecoepi(beta=fe.Cycle([1, -3])), ValueError, "beta is -3"),
    (lambda: ecoepi(beta=fe.Series([0, 1], [1, -3])), ValueError, "beta is -3"),
    (lambda: run(ecoepi(beta=fe.Function(np.cos))), ValueError, "beta is -0.416147 at t = 2"),
    (lambda: run(ecoepi(beta=fe.Function(math.cos))), TypeError, "NumPy array"),
    (lambda: fe.Function(np.cos, period=6), ValueError, "does not repeat"),
    (lambda: fe.Seasonal(1, 0.5, 0), ValueError, "period is 0"),
    (lambda: fe.Cycle([]), ValueError, "values is empty"),
    (lambda: fe.Series([0, 1, 1], [1, 2, 3]), ValueError, "must rise"),
    (lambda: fe.Series([0, 1], [1]), ValueError, "2 times and 1 values"),
    (lambda: fe.Series([0, 1], [1, 2], interp="cubic"), ValueError, "interp is 'cubic'"),
    (lambda: run(ecoepi(beta=fe.Series([0, 5], [1, 2]))), ValueError, "from 0 to 5.*0 to 9"),
    (lambda: run(ecoepi(beta=fe.Series([0, 9], [1, 2])), scheme="rk4"), ValueError, "0 to 10"),
    (lambda: fe.axis("x", []), ValueError, "empty"),
    (lambda: fe.axis("a/b", [1]), ValueError, "slashes"),
    (lambda: fe.axis("x", [[1]]), ValueError, "flat"),
    (lambda: ecoepi(f=fe.Saturated(1)), TypeError, "f cannot be Saturated.*Holling2"),
    (lambda: delayed(incidence=fe.Standard()), TypeError, "incidence cannot be Standard"),
    (lambda: ecoepi(g=lambda P: P), TypeError, r"must take \(S, I, P\)"),
    (lambda: sirvs(incidence=lambda X, I, N: X), ValueError, "must be 0 at I = 0"),
    (lambda: delayed(incidence=lambda I: I), ValueError, r"f\(0\) > 0"),
    (lambda: delayed(-2), ValueError, "pole"),
    (lambda: delayed(fe.Seasonal(-1.5, 0.5, 2)), ValueError, "pole"),
    (lambda: run(delayed(fe.Function(np.negative)), DELAY_START), ValueError, "pole"),
    (lambda: delayed(delay=[0.5, 0.4]), ValueError, "sum to 0.9"),
    (lambda: delayed(delay=[1.5, -0.5]), ValueError, "delay is -0.5"),
    (lambda: fe.Delay(lambda t: np.exp(-t), 3), ValueError, "never fall"),
    (lambda: run(initial=dict(S=1, i=1, P=1)), ValueError, "did you mean 'I'"),
    (lambda: run(initial=dict(S=1, I=1)), ValueError, "missing the state 'P'"),
    (lambda: run(initial=ECO_START | {"I": -1}), ValueError, "initial I is -1"),
    (lambda: run(initial=ECO_START | {"I_past": [1]}), ValueError, "no state 'I_past'"),
    (lambda: run(initial=(1, 1, 1)), TypeError, "give a dict"),
    (lambda: run(fe.EcoEpi), TypeError, "built with its parameters"),
    (lambda: fe.thresholds(ecoepi(), h=-1), ValueError, "h is -1"),
    (lambda: run(h=[1, 6], phi=lambda h: 5 - h), ValueError, r"phi\(6\) is -1"),
    (lambda: run(phi=lambda: 1), TypeError, "phi must take one step size"),
    (lambda: run(h=[1, [2, 3]]), TypeError, "axis 'h'"),
    (lambda: run(t_end=10**400), ValueError, "t_end has the value"),
    (lambda: run(t_end=-1), ValueError, "t_end is -1"),
    (lambda: run(t_end=np.inf), ValueError, "t_end has the value inf"),
    (lambda: run(save_at=[11]), ValueError, "save_at has the time 11"),
    (lambda: run(save_at=[1], save_every=1), ValueError, "only one"),
    (lambda: run(scheme="rk45"), ValueError, "scheme is 'rk45'"),
    (lambda: run(chunks=0), ValueError, "chunks is 0"),
    (lambda: run(out="result.csv"), ValueError, ".nc or .zarr"),
    (lambda: run(out="no/such/folder.nc"), ValueError, "folder does not exist"),
    (lambda: run(out="a.nc", lazy=True), ValueError, "only one"),
    (
        lambda: run(ecoepi(fe.axis("x", [1, 2]), mu=fe.axis("x", [1, 3]))),
        ValueError,
        "mu and beta.*'x'",
    ),
    (lambda: run(ecoepi(fe.axis("x", [1, 2])), h=xr.DataArray([1.0], dims="x")), ValueError, "'x'"),
    (lambda: run(ecoepi(fe.axis("time", [1]))), ValueError, "axis 'time'"),
    (lambda: run(ecoepi(fe.axis("I", [1]))), ValueError, "axis 'I'"),
    (lambda: fe.thresholds(ecoepi(fe.axis("region", [1]))), ValueError, "axis 'region'"),
    (lambda: fe.thresholds(ecoepi(), window=1.5), ValueError, "window is 1.5"),
    (
        lambda: fe.thresholds(ecoepi(), infection_free=dict(S=1)),
        ValueError,
        "missing the state 'P'",
    ),
    (lambda: fe.threshold_map(ecoepi(), ECO_START, h=5, t_end=2), ValueError, "less than one step"),
    (lambda: fe.critical(ecoepi, (2, 1)), ValueError, "low end first"),
    (lambda: fe.critical(ecoepi, (1, 2), on="R0"), ValueError, "on is 'R0'"),
    (lambda: fe.model(states=("x", "z"))(lambda x, y: x), ValueError, "no argument 'z'"),
    (lambda: fe.ode(states="x")(lambda x, dt: x), TypeError, "takes dt"),
    # The limits.
    (lambda: run(ecoepi(wide("a"), mu=wide("b")), t_end=1e5), ValueError, "GB of memory.*out="),
    (lambda: run(t_end=1e12, save_at=[1e12]), ValueError, "limit is 10,000,000,000"),
    (lambda: run(t_end=1e9), ValueError, "number of saved times"),
    (lambda: run(continuous_delay(), DELAY_START, h=1e-6, t_end=1), ValueError, "12,000,000 steps"),
    (lambda: fe.thresholds(ecoepi(), h=1e-9), ValueError, "period in steps"),
    (
        lambda: run(ecoepi(wide("a"), mu=wide("b")), t_end=1e5, out="a.nc"),
        ValueError,
        "size of out",
    ),
]


@pytest.mark.parametrize(("call", "error", "message"), REFUSALS, ids=[x[2] for x in REFUSALS])
def test_refused(call, error, message, monkeypatch, in_tmp_path):
    monkeypatch.setattr(schedule, "run", lambda *_: pytest.fail("work began"))
    with pytest.raises(error, match=message):
        call()
    assert not list(in_tmp_path.iterdir())


def test_a_state_named_after_a_dimension_of_the_result_is_refused():
    with_mode = fe.ode(states="mode")(lambda mode, k: k - mode)
    with_point = fe.ode(states="point")(lambda point, k: k - point)
    with pytest.raises(ValueError, match="the state 'mode' has a name that the result needs"):
        fe.equilibria(with_mode(k=1))
    with pytest.raises(ValueError, match="the state 'point' has a name that the result needs"):
        fe.bifurcations(lambda k: with_point(k=k), (1, 2))
