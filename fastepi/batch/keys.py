"""The keys of the numbers that are no parameter. They start with "@", as no parameter can."""

H = "@h"
DT = "@dt"  # phi(h), which multiplies every rate
T0 = "@t0"
EARLIEST = "@earliest"  # the least t0 of the whole call, if t0 is swept
REPEAT = "@repeat"  # after how many steps every coefficient repeats; 0 for never
END = "@end"  # the time that no solution goes beyond; inf for none
STEP_LIMIT = "@step_limit"  # the most steps that the solver may take in an interval
WHOLE = "@whole"  # about how long a solution runs in all
EARLIER = "@[earlier]"  # which cell of `history=` is this one's past
TURNS = "@turns"  # how many pulses a step has room for
SEED = "@seed.low", "@seed.high"  # 32 bits each
STREAM = "@stream"  # which random numbers a cell has: the sum of the numbers whose keys start so
FIRST_STEP = "@first_step"  # counted from time 0


def start_key(element: str) -> str:
    """Return the key of the starting value of one element of the state."""
    return f"@start.{element}"


def weight_key(line: int, age: int) -> str:
    """Return the key of a delay's weight for this step (age 0) or the one before (age 1).

    A delay does not read those from its ring alone.
    """
    return f"@weight{age}.{line}"


def near_key(line: int, k: int) -> str:
    """Return the key of one of the weights with which a solved delay reads its own interval."""
    return f"@near{k}.{line}"


def track_key(term: str, field: str) -> str:
    """Return the key of one of the numbers of a term's `Track`."""
    return f"@track.{field}.{term}"
