"""The solver's tolerances and limits."""

from typing import NamedTuple


class Accuracy(NamedTuple):
    """How closely each step follows the solution, as a share of each state's own size."""

    order: int  # of Taylor's series
    explicit: float  # its last two terms may be this large
    implicit: float  # the same for Radau's last term; the step's end is far more accurate


# The order that costs least is about half the tolerance's logarithm (Jorba and Zou 2005).
OF_A_RUN = Accuracy(16, 1e-9, 1e-8)
TO_ROUNDING = Accuracy(20, 1e-15, 1e-10)  # for the analyses, which difference and compare runs
OF_A_SEARCH = Accuracy(8, 1e-7, 1e-7)  # for Newton's method, until it has all but converged
CLOSELY = Accuracy(6, 1e-12, 1e-10)  # in steps so short that their ends show a cycle's range
ROUGHLY = Accuracy(6, 1e-4, 1e-4)  # where a run need only come near its attractor
SHORT_STEPS = 10  # the order where something else keeps the steps short, as a delay does

MOST_GAIN = 8.0  # the greatest factor from one step's length to the next
MARGIN = 2.0**-50  # a few roundings: of the time, and of the terms of a switch
SLACK = 1e-14  # as a share of the time: a lane that is nearer to a stop has reached it
TINY = 2.0**-940  # 1e-283: a state that is smaller has no digits to keep

# After each `WINDOW` of steps, a lane is given up if at that pace its whole run would take more
# than `MOST_STEPS` of Taylor's, or switch more than `MOST_SWITCHES` times.
WINDOW, MOST_STEPS, MOST_SWITCHES = 2**16, 2**27, 2**20
RADAUS_STEP = 8  # costs about as much as so many of Taylor's, in a small system
MOST_STALLS = 32  # steps in a row that take next to no time
