"""`fe.bifurcations` and its plot, against closed forms and reference values."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from cases import delayed, ecoepi
from equilibrium_cases import closed, hutchinson, measles, ricker, vaccine
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

import fastepi as fe

pytestmark = pytest.mark.slow


def assert_points(diagram, *expected, rtol=1e-8):
    assert [fe.Bifurcation(k).name for k in diagram.kind.values] == [x for x, _ in expected]
    assert_allclose(diagram.value, [value for _, value in expected], rtol=rtol, atol=1e-10)


@pytest.fixture(scope="module")
def backward():
    return fe.bifurcations(lambda beta: vaccine(beta=beta), (2, 12))


def test_the_vaccines_backward_bifurcation(backward, tmp_path):
    assert_points(backward, ("FOLD", 4.859269603), ("BRANCH", 9.258333333), rtol=2e-10)
    assert_allclose(backward.I_at, [0.3343372, 0], atol=1e-7)
    assert_array_equal(backward.backward, [0, 1])
    backward.to_netcdf(tmp_path / "a.nc")
    xr.testing.assert_identical(xr.load_dataset(tmp_path / "a.nc"), backward)


def test_its_branches_solve_the_equations_in_order(backward):
    free, endemic = (backward.isel(branch=k).dropna("arc") for k in range(backward.sizes["branch"]))
    assert not free.I.any() and free.parameter[0] == 2 and free.parameter[-1] == 12
    assert_array_equal(free.stable[free.parameter < 9.258], 1)
    assert_array_equal(free.stable[free.parameter > 9.259], 0)
    V, I, beta = endemic.V, endemic.I, endemic.parameter
    assert_allclose(beta * (1 - V - I + 0.02 * V), 1.01)
    assert (np.diff(I) >= 0).all() and I[0] == 0
    assert_array_equal(endemic.stable[I < 0.334], 0)
    assert_array_equal(endemic.stable[I > 0.335], 1)


def test_a_bracket_over_many_decades():
    diagram = fe.bifurcations(lambda beta: vaccine(beta=beta), (1e-3, 1e4))
    assert_points(diagram, ("FOLD", 4.859269603), ("BRANCH", 9.258333333))


def test_a_fold_curve_ends_where_the_bifurcation_turns_forward():
    leak = fe.axis("leak", [0.02, 0.3, 0.89, 0.892, 0.95])
    diagram = fe.bifurcations(lambda beta: vaccine(beta=beta, leak=leak), (0.5, 12))
    branch_point = diagram.value.where(diagram.kind == fe.Bifurcation.BRANCH).max("point")
    assert_allclose(branch_point, 1.01 * 11 / (1 + 10 * leak))
    # It is backward where a first few cases make the population more susceptible on the whole.
    is_backward = (1 - leak) * (0.1 + leak * branch_point * 10 / 11) > 0.11
    assert_array_equal(diagram.backward.any("point"), is_backward)
    assert_array_equal((diagram.kind == fe.Bifurcation.FOLD).any("point"), is_backward)
    assert is_backward.any() and not is_backward.all()

    ax = fe.plot.bifurcation(diagram, x="leak")
    lines = {line.get_gid(): line for line in ax.lines}
    assert_allclose(lines["branch point"].get_ydata(), branch_point)
    assert len(lines["fold"].get_xdata()) == is_backward.sum()
    plt.close("all")


def test_the_annual_cycle_of_measles_flips():
    assert_points(fe.bifurcations(measles, (0.04, 0.07)), ("FLIP", 0.0541726176), rtol=3e-9)


def test_rickers_flips():
    assert_points(fe.bifurcations(lambda r: ricker(r=r), (1, 3)), ("FLIP", 2))
    diagram = fe.bifurcations(lambda r: ricker(r=r), (1, 3), period=2)
    assert_points(diagram, ("FLIP", 2), ("FLIP", 2.5264677259), rtol=1e-10)
    assert diagram.parameter.min() >= 2 - 1e-9


def test_predator_and_prey():
    @fe.ode(states=("prey", "predator"))
    def hunt(prey, predator, K):
        eaten = prey * predator / (1 + prey)
        return prey * (1 - prey / K) - eaten, eaten - 0.5 * predator

    assert_points(fe.bifurcations(lambda K: hunt(K=K), (0, 5)), ("BRANCH", 1), ("HOPF", 3))


def test_a_lag_as_the_parameter():
    diagram = fe.bifurcations(lambda tau: hutchinson(r=1, past=fe.Lag(tau)), (0, 9))
    assert_points(diagram, ("HOPF", np.pi / 2), ("HOPF", 5 * np.pi / 2))


def test_a_scheme_beside_its_limit():
    diagram = fe.bifurcations(ecoepi, (1, 2), h=[0, 1, 10])
    assert_allclose(diagram.value[:, 0], [1.5987816868, 1.6400022066, 1.4177485472], rtol=1e-8)
    assert diagram.sizes["point"] == 1 and not diagram.backward.any()


def test_few_beds_make_the_delayed_system_bistable():
    diagram = fe.bifurcations(lambda beta: delayed(k0=0.5, k1=4, beds=0.05, beta=beta), (0.3, 0.7))
    assert_array_equal(diagram.kind, [fe.Bifurcation.FOLD, fe.Bifurcation.BRANCH])
    assert_allclose(diagram.value[1], 0.6269516789)
    assert diagram.backward[1] and 0.3 < diagram.value[0] < 0.5


def test_a_closed_population_whose_start_is_built():
    diagram = fe.bifurcations(lambda x: (closed(beta=x), {"S": 9, "I": 1, "R": 90 * x}), (0.5, 3))
    assert_points(diagram, ("BRANCH", 1))
    assert_allclose(diagram.S_at, 100)
    assert diagram.sizes["branch"] == 2


@fe.ode(states="x")
def cubic(x, a=0, b=0, c=0, d=0):
    return a + x * (b + x * (c + x * d))


def test_normal_forms():
    def diagram(build):
        return fe.bifurcations(lambda r: cubic(**build(r)), (-2, 2))

    assert_points(diagram(lambda r: dict(b=r, d=-1)), ("BRANCH", 0))
    narrow = diagram(lambda r: dict(a=100 - r, b=r - 300, c=300, d=-100))  # a pitchfork at x = 1
    assert_allclose(narrow.value, [0], atol=1e-7)
    edge = 2 / 27**0.5
    assert_points(diagram(lambda r: dict(a=r, b=1, d=-1)), ("FOLD", -edge), ("FOLD", edge))
    isola = diagram(lambda r: dict(a=1 - r * r, c=-1))
    assert_points(isola, ("FOLD", -1), ("FOLD", 1))
    assert isola.sizes["branch"] == 1 and isola.x[0, 0] == pytest.approx(float(isola.x[0, -1]))
    crossing = diagram(lambda r: dict(a=-r * r * np.sin(r), b=r * r + np.sin(r), c=-1))
    assert_points(crossing, ("BRANCH", 0), ("BRANCH", brentq(lambda r: np.sin(r) - r * r, 0.5, 1)))


def test_near_folds_are_no_branch_point():
    def diagram(gap):
        return fe.bifurcations(lambda r: cubic(a=-gap, b=r, c=-1), (-2, 2.3))

    assert_points(diagram(1e-8), ("FOLD", -2e-4), ("FOLD", 2e-4))
    assert_points(diagram(-1e-8))


def test_a_fold_on_an_end_of_the_bracket():
    assert fe.bifurcations(lambda r: cubic(a=r, c=-1), (0, 1)).sizes["branch"] == 2


def test_a_four_cycle_is_born_in_a_flip():
    @fe.model(states="x")
    def logistic(x, r):
        return r * x * (1 - x)

    diagram = fe.bifurcations(lambda r: logistic(r=r), (3.3, 3.6), period=4)
    assert_points(diagram, ("FLIP", 1 + 6**0.5), ("FLIP", 3.5440903596))


def test_a_kink_makes_a_fold_and_a_jump_a_doubt():
    @fe.ode(states=("S", "I"), infected="I")
    def treated(S, I, beta, jump):
        treatment = 0.8 * I if I < 0.0625 else 0.05 + jump
        return 1 - 0.1 * S - beta * S * I, beta * S * I - 0.2 * I - treatment

    diagram = fe.bifurcations(lambda beta: treated(beta=beta, jump=0), (0.05, 0.2))
    assert_points(diagram, ("BRANCH", 0.1), ("FOLD", 0.1 / 0.9375), rtol=1e-7)
    with pytest.warns(RuntimeWarning, match="LOST_BRANCH"):
        fe.bifurcations(lambda beta: treated(beta=beta, jump=0.02), (0.05, 0.2))


def test_the_plot(backward):
    ax = fe.plot.bifurcation(backward)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("β", "I")
    assert [text.get_text() for text in ax.texts] == ["fold", "backward"]
    styles = {(line.get_gid(), line.get_linestyle()) for line in ax.lines if line.get_gid()}
    assert styles == {("stable", "-"), ("unstable", "--")}
    dashed = [line.get_xdata() for line in ax.lines if line.get_gid() == "unstable"]
    assert_allclose(
        sorted((x.min(), x.max()) for x in dashed), [(4.8592696, 9.2583333), (9.2583333, 12)]
    )
    plt.close("all")


def test_bad_input():
    with pytest.raises(ValueError, match="the same for every x"):
        fe.bifurcations(lambda x: vaccine(beta=7), (1, 2))
    with pytest.raises(ValueError, match="low end first"):
        fe.bifurcations(lambda x: vaccine(beta=x), (2, 1))
    with pytest.raises(TypeError, match="give a function"):
        fe.bifurcations(vaccine(beta=7), (1, 2))
