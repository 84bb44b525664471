"""Every variable that a result can hold. This one table writes all of their attributes."""

import enum
from collections import Counter
from typing import NamedTuple, TypeAlias

import numpy as np

# A chunk's values for each variable, in C order. Beside them, a key that starts with "#" counts
# the cells that have some problem.
Result: TypeAlias = dict[str, np.ndarray]
FAILED, NEGATIVE, UNSOLVED = "#failed", "#negative", "#unsolved"
REPEATS = "stochastic repeat"  # the long name that tells `repeats=` from a user's axis "repeat"
SKIPPED = "#SKIPPED_FORCING"  # for a verb that has no `doubt`


class Region(enum.IntEnum):
    """What the thresholds say of a cell: the values of `region`.

    Attributes
    ----------
    EXTINCTION, PERSISTENCE
        Proved by a published theorem, for every positive start.
    LOCAL_EXTINCTION, INVASION
        A small infection dies out, or grows. A large one may do otherwise.
    CRITICAL
        The growth rate is within its error of 0.
    UNDEFINED
        There is no one growth rate, and `doubt` says why.

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.SIRVS(Lambda=1, mu=1, p=1, eta=0, alpha=0, gamma=1, beta=6, sigma=0)
    >>> fe.Region(int(fe.thresholds(model).region)).name
    'PERSISTENCE'
    """

    EXTINCTION = 0
    LOCAL_EXTINCTION = 1
    CRITICAL = 2
    INVASION = 3
    PERSISTENCE = 4
    UNDEFINED = 5


class Unmet(enum.IntFlag):
    """The reasons for withholding a theorem: the bits of `unmet`."""

    NO_THEOREM = 1  # none is published for this system, or for this scheme
    USER_FUNCTION = 2
    NO_PERIOD = 4
    RATE_NOT_POSITIVE = 8
    RATES_OUT_OF_ORDER = 16
    RESPONSE_SHAPE = 32
    NO_ATTRACTING_ORBIT = 64


class Doubt(enum.IntFlag):
    """Why an answer is missing, or may mislead: the bits of `doubt`. 0 is all well.

    Attributes
    ----------
    SEVERAL_ATTRACTORS
        There are several disease-free attractors, with different rates. Give `infection_free`.
    UNBOUNDED
        The uninfected grow or shrink for ever, and the rate changes as they do.
    NO_LINEAR_GROWTH
        A small infection does not grow in proportion to its size, as with ``I**0.97``.
    NOT_CONVERGED
        The disease-free state, or the average along it, did not settle.
    UNSTABLE_STEP
        A mode that decays in the equations grows under the scheme. The rate is the scheme's own.
    SKIPPED_FORCING
        The steps miss over 1% of the mean of a `Cycle`, `Series` or `Function`.
    RANDOM
        The step draws random numbers. Use ``model.mean_field()``.
    TRANSMISSION_IS_LOSS
        More of `transmission` also takes infection away, so dividing it gives no R0.
    NO_R0
        The infection grows even without `transmission`, or its rate only jumps across 0.
    CONTINUUM
        Some equilibria are not isolated, and are left out. Give `initial` if a total is conserved.
    NEUTRAL
        The eigenvalues do not decide whether an equilibrium is stable, so `stable` is NaN.
    INCOMPLETE
        The search for equilibria did not come to an end, or a solve did not converge.
    LOST_BRANCH
        A branch of the diagram could not be followed to its end.

    Examples
    --------
    >>> import warnings
    >>> import fastepi as fe
    >>> closed = fe.SIRVS(Lambda=0, mu=0, p=0, eta=0, alpha=0, gamma=1, beta=2, sigma=0)
    >>> with warnings.catch_warnings(action="ignore"):
    ...     result = fe.thresholds(closed)
    >>> fe.Doubt(int(result.doubt)).name
    'SEVERAL_ATTRACTORS'
    """

    SEVERAL_ATTRACTORS = 1
    UNBOUNDED = 2
    NO_LINEAR_GROWTH = 4
    NOT_CONVERGED = 8
    UNSTABLE_STEP = 16
    SKIPPED_FORCING = 32
    RANDOM = 64
    TRANSMISSION_IS_LOSS = 128
    NO_R0 = 256
    CONTINUUM = 512
    NEUTRAL = 1024
    INCOMPLETE = 2048
    LOST_BRANCH = 4096


DOUBTS = np.int16  # the type that holds them


_REMEDIES = {
    Doubt.SEVERAL_ATTRACTORS: "the rate depends on which disease-free state the model is in; "
    "choose one with infection_free={...}",
    Doubt.UNBOUNDED: "the uninfected grow or shrink for ever, and the rate changes as they do, "
    "or they settle too slowly to tell; balance their births and deaths",
    Doubt.NO_LINEAR_GROWTH: "a small infection does not grow in proportion to its size; "
    "remove imports, powers of I and ratios of infected states, or use simulate",
    Doubt.NOT_CONVERGED: "the disease-free state or the average along it did not settle; "
    "try another h, a longer t_end, or infection_free={...}",
    Doubt.UNSTABLE_STEP: "the scheme makes a mode grow that decays in the equations; "
    "use a smaller h, or h=0",
    Doubt.SKIPPED_FORCING: "the steps miss over 1% of the mean of a coefficient; "
    "use a smaller h, or h=0",
    Doubt.RANDOM: "the step draws random numbers, so it has no growth rate; "
    "use model.mean_field() for that, or extinction for its chance to die out",
    Doubt.TRANSMISSION_IS_LOSS: "the transmission parameter also scales a loss of infection; "
    "give new infections a factor of their own, and name that as transmission",
    Doubt.NO_R0: "no multiple of the transmission gives zero growth; "
    "list every route of infection in transmission, or use the growth rate",
    Doubt.CONTINUUM: "some equilibria are not isolated, and are left out; if a total is conserved "
    "give it with initial={...}, and else add births and deaths or use simulate",
    Doubt.NEUTRAL: "an eigenvalue is on the edge of stability, is undefined or cannot be resolved, "
    "so stable is NaN; move a parameter a little, or use attractor",
    Doubt.INCOMPLETE: "there may be more equilibria, or one did not converge; raise most= if the "
    "list is full, add starts with initial={...}, or try another h",
    Doubt.LOST_BRANCH: "a branch could not be followed to its end, so points may be missing; "
    "narrow the bracket round where it stops, and make the model continuous there",
}


class Outcome(enum.IntEnum):
    """What a run shows by `t_end`: the values of `outcome`. It is observed, and never proved.

    Attributes
    ----------
    EXTINCT
        The infection is gone, or is falling at its growth rate.
    PERSISTENT
        The infection has levelled, or keeps returning.
    UNRESOLVED
        The run is too short to tell.
    FAILED
        A state overflowed or became undefined.

    Examples
    --------
    >>> import fastepi as fe
    >>> model = fe.SIRVS(Lambda=1, mu=1, p=1, eta=0, alpha=0, gamma=1, beta=6, sigma=0)
    >>> result = fe.threshold_map(model, {"S": 1, "I": 0.1, "R": 0, "V": 0}, t_end=200)
    >>> fe.Outcome(int(result.outcome)).name
    'PERSISTENT'
    """

    EXTINCT = 0
    PERSISTENT = 1
    UNRESOLVED = 2
    FAILED = 3


class Motion(enum.IntEnum):
    """What kind of attractor a run has reached: the values of `motion`.

    `PERIODIC` is a fixed point or a cycle whose samples repeat. `LIMIT_CYCLE` goes round without
    repeating its samples, on a closed curve or a torus. `UNSETTLED` is a run that is still on its
    way, has failed, or rests on an orbit that repels.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Motion(3).name
    'CHAOTIC'
    """

    UNSETTLED = 0
    PERIODIC = 1
    LIMIT_CYCLE = 2
    CHAOTIC = 3


class Bifurcation(enum.IntEnum):
    """What happens at a point of a bifurcation diagram: the values of `kind`.

    Attributes
    ----------
    UNUSED
        This cell has fewer points than another.
    FOLD
        Two equilibria meet and vanish: a saddle-node bifurcation.
    BRANCH
        Branches cross: a transcritical or a pitchfork bifurcation.
    FLIP
        A multiplier passes through -1, and the period doubles.
    HOPF
        A complex pair loses stability. For a map this is a Neimark-Sacker bifurcation.

    Examples
    --------
    >>> import fastepi as fe
    >>> fe.Bifurcation(3).name
    'FLIP'
    """

    UNUSED = 0
    FOLD = 1
    BRANCH = 2
    FLIP = 3
    HOPF = 4


_NoYes = enum.IntEnum("_NoYes", {"NO": 0, "YES": 1})  # type: ignore[misc]

_TABLE: dict[str, tuple[str, type]] = {
    "step": ("number of steps taken", np.int64),
    "negative": ("whether a state went below 0", _NoYes),
    "R_lower": ("lower threshold number: above 1, persistence", float),
    "R_upper": ("upper threshold number: below 1, extinction", float),
    "R_lotka_volterra": ("Lotka-Volterra threshold number: above 0, persistence", float),
    "R_lower_refined": ("lower threshold number of this trajectory", float),
    "R_upper_refined": ("upper threshold number of this trajectory", float),
    "growth_rate": ("log growth per unit time of a vanishing infection", float),
    "growth_error": ("estimated error of the growth rate", float),
    "growth_rate_continuous": ("growth rate in continuous time", float),
    "region": ("region by the thresholds", Region),
    "unmet": ("reasons why a theorem was withheld", Unmet),
    "doubt": ("reasons why an answer is missing or may mislead", Doubt),
    "outcome": ("outcome of the simulation", Outcome),
    "I_min": ("least infection in the run's second half", float),
    "I_max": ("greatest infection in the run's second half", float),
    "I_mean": ("mean infection in the run's second half", float),
    "I_peak": ("greatest infection in the whole run", float),
    "bistable": ("persistent in spite of negative growth", _NoYes),
    "R0": ("basic reproduction number", float),
    "R0_upper": ("reproduction number on the orbit of R_upper", float),
    "agrees": ("whether growth has the sign that it has in continuous time", _NoYes),
    "h_safe": ("largest step size up to which all agree", float),
    "h_max": ("step size below which agreement is proved", float),
    "period": ("period of the attractor, in samples; 0 if none was found", np.int64),
    "floquet": ("modulus of the largest Floquet multiplier", float),
    "lyapunov": ("largest Lyapunov exponent, per unit time", float),
    "motion": ("kind of attractor", Motion),
    "attractors": ("number of attractors", np.int64),
    "basin": ("attractor that the start leads to; -1 if it has not settled", np.int64),
    "share": ("share of the starts that lead to the attractor", float),
    "probability": ("probability of extinction", float),
    "probability_lower": ("lower 95% limit of the probability of extinction", float),
    "probability_upper": ("upper 95% limit of the probability of extinction", float),
    "mean_time": ("mean time to extinction", float),
    "equilibria": ("number of equilibria", np.int64),
    "stable": ("1 if it is stable, 0 if it is not", float),
    "eigenvalue_real": ("real part of the eigenvalue or multiplier", float),
    "eigenvalue_imag": ("imaginary part of the eigenvalue or multiplier", float),
    "value": ("parameter at the bifurcation", float),
    "kind": ("kind of bifurcation", Bifurcation),
    "backward": ("whether the endemic branch leaves where the infection cannot invade", _NoYes),
}


class Variable(NamedTuple):
    dims: tuple[str, ...]
    dtype: np.dtype
    attrs: dict[str, str | np.ndarray]
    gives_way: bool = False  # whether it is left out when one of the user's names is the same


def declare(dims: tuple[str, ...], *names: str) -> dict[str, Variable]:
    return {name: variable(dims, *_TABLE[name]) for name in names}


def variable(dims: tuple[str, ...], long_name: str, kind: type = float) -> Variable:
    attrs: dict[str, str | np.ndarray] = {"long_name": long_name}
    if issubclass(kind, enum.Enum):
        key = "flag_masks" if issubclass(kind, enum.Flag) else "flag_values"
        dtype = DOUBTS if kind is Doubt else np.int8
        attrs[key] = np.array([flag.value for flag in kind], dtype=dtype)
        attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in kind)
        kind = dtype
    return Variable(dims, np.dtype(kind), attrs)


def count_problems(result: Result) -> Counter[str]:
    """How many cells of a chunk have each problem."""
    counts = Counter({key: int(count) for key, count in result.items() if key.startswith("#")})
    doubt = result.get("doubt")
    if doubt is not None and doubt.dtype == DOUBTS and doubt.any():  # not a state of that name
        counts.update({f"#{kind.name}": np.count_nonzero(doubt & kind.value) for kind in Doubt})
    return counts


def describe_problems(counts: Counter[str], scheme: str) -> str:
    """The one warning of a call; empty if there is nothing to say."""
    problems = []
    if counts[FAILED]:
        problems.append(
            f"{counts[FAILED]} cell(s) failed and are NaN: a state overflowed or became undefined, "
            "an implicit step had no solution, a draw got a negative count or a probability "
            "outside 0 to 1, or your function raised"
        )
    if counts[UNSOLVED]:
        problems.append(
            f"{counts[UNSOLVED]} cell(s) are NaN, since no affordable step gives 8 digits: "
            "the equations are stiff or chaotic, jump with a state, or blow up; shorten the run, "
            "give an h, or use SciPy's solve_ivp"
        )
    if counts[NEGATIVE]:
        problems.append(
            f"in {counts[NEGATIVE]} cell(s) scheme={scheme!r} made a state negative, "
            "which is kept as it is; use a smaller h, or if a state of your own model may be "
            "negative, list it in signed="
        )
    for kind, remedy in _REMEDIES.items():
        if count := counts[f"#{kind.name}"]:
            problems.append(f"{count} cell(s) have the doubt {kind.name}: {remedy}")
    return "; ".join(problems)
