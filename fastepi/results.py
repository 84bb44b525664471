"""Every variable that a result can hold. This one table writes all of their attributes."""

import enum
from typing import NamedTuple, TypeAlias

import numpy as np

# A chunk's values for each variable, in C order. Beside them, a key that starts with "#" says which
# cells have some problem, and that key with `DETAIL` holds the numbers of a `Detail`.
Result: TypeAlias = dict[str, np.ndarray]
FAILED, NEGATIVE, DETAIL = "#failed", "#negative", ".detail"
# The problems of a likelihood: an observation has probability 0, has none, or lies before t0.
IMPOSSIBLE, UNSCORED, TOO_EARLY = "#impossible", "#unscored", "#too_early"
UNDEFINED = "#undefined"  # a quantity of a summary has no value, although the states have
REPEATS = "stochastic repeat"  # the long name that tells `repeats=` from a user's axis "repeat"
SAMPLED = "sampled_from"  # the attribute that tells a sampled coordinate from one computed of those
SKIPPED = "#SKIPPED_FORCING"  # for a verb that has no `doubt`


class Detail(NamedTuple):
    """What a chunk has seen of a problem: in its first failed cell, or at its most negative."""

    row: float = -1  # of the state, if that is known
    value: float = np.nan
    time: float = np.nan  # by which it had happened
    size: float = np.nan  # of the cell's greatest initial state
    cause: float = 0  # for which the solver has given it up


class Cause(enum.IntEnum):
    """Why the solver has stopped in a cell. The first two are no failure."""

    NONE = 0
    NEEDS_IMPLICIT = 1
    NOT_FINITE = 2
    SINGULAR = 3
    CHATTERS = 4
    TOO_MANY_STEPS = 5
    UNDERFLOWS = 6
    DELAY = 7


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
    "estimate": ("best value of the parameter", float),
    "lower": ("lower end of the profile interval", float),
    "upper": ("upper end of the profile interval", float),
    "profile": ("profile log-likelihood", float),
    "log_likelihood": ("log-likelihood", float),
    "pointwise": ("share of the log-likelihood at each time", float),
    "effective_particles": ("effective number of particles", float),
    "minimum": ("least value of the objective", float),
    "kind": ("kind of bifurcation", Bifurcation),
    "backward": ("whether the endemic branch leaves where the infection cannot invade", _NoYes),
}


class Variable(NamedTuple):
    """The dimensions, type and attributes of one variable of a result."""

    dims: tuple[str, ...]
    dtype: np.dtype
    attrs: dict[str, str | np.ndarray]


def declare(dims: tuple[str, ...], *names: str) -> dict[str, Variable]:
    """Return the variables of these names in `_TABLE`, each over `dims`."""
    return {name: variable(dims, *_TABLE[name]) for name in names}


def variable(dims: tuple[str, ...], long_name: str, kind: type = float) -> Variable:
    """Return a variable of the type `kind`. An enum is stored as an integer with CF's flags."""
    attrs: dict[str, str | np.ndarray] = {"long_name": long_name}
    if issubclass(kind, enum.Enum):
        key = "flag_masks" if issubclass(kind, enum.Flag) else "flag_values"
        dtype = DOUBTS if kind is Doubt else np.int8
        attrs[key] = np.array([flag.value for flag in kind], dtype=dtype)
        attrs["flag_meanings"] = " ".join(flag.name.lower() for flag in kind)
        kind = dtype
    return Variable(dims, np.dtype(kind), attrs)
