"""Uniform numbers as a function of a counter: Philox4x32-10 (Salmon et al. 2011).

It has no state, so a number is the same whichever lane, chunk or process asks for it.
"""

from .bits import SHIFT, from_bits, to_bits

_WORD = 2**32 - 1
_MULTIPLIERS = 0xD2511F53, 0xCD9E8D57
_KEY_STEPS = 0x9E3779B9, 0xBB67AE85
_ROUNDS = 10
_ONE = 0x3FF << 52  # the bits of 1.0
_SITES = 2**10  # the bits that two numbers of 43 bits leave of three words


def philox(a: int, b: int, c: int, d: int, k0: int, k1: int) -> tuple[int, int, int, int]:
    """Return four random words of 32 bits, from the four of a counter and the two of a key."""
    for _ in range(_ROUNDS):
        x, y = _MULTIPLIERS[0] * a, _MULTIPLIERS[1] * c
        a, b, c, d = (
            ((y >> 32) ^ b ^ k0) & _WORD,
            y & _WORD,
            ((x >> 32) ^ d ^ k1) & _WORD,
            x & _WORD,
        )
        k0, k1 = (k0 + _KEY_STEPS[0]) & _WORD, (k1 + _KEY_STEPS[1]) & _WORD
    return a, b, c, d


def uniform_pair(
    seed_low: float, seed_high: float, stream: float, step: float, site: float, pair: float
) -> tuple[float, float]:
    """Return the two uniform numbers that belong to one seed, stream, step, site and pair.

    Each argument is a whole number. `stream` and `step` count modulo 2**43: the low 32 bits of each
    are a word of the counter, and their next 11 share a word with `site`.
    """
    run, time = _bits(stream), _bits(step)
    upper = (
        ((run >> 32) & 0x7FF) | ((time >> 32) & 0x7FF) << 11 | (_bits(site) & (_SITES - 1)) << 22
    )
    key = _bits(seed_low) & _WORD, _bits(seed_high) & _WORD
    a, b, c, d = philox(run & _WORD, time & _WORD, _bits(pair) & _WORD, upper, *key)
    return _uniform(a, b), _uniform(c, d)


def further_pair(u: float, turn: float) -> tuple[float, float]:
    """Return two more uniform numbers for each `turn`, with the uniform number `u` as their key.

    It serves code that needs any number of them.
    """
    key, count = to_bits(u + 1), _bits(turn)
    a, b, c, d = philox(count & _WORD, (count >> 32) & _WORD, _WORD, 0, key & _WORD, key >> 32)
    return _uniform(a, b), _uniform(c, d)


def _bits(whole: float) -> int:
    """Return an integer whose low bits are those of a whole number that is held in a float."""
    return to_bits(whole + SHIFT)


def _uniform(high: int, low: int) -> float:
    """Return a uniform number from two words of 32 random bits.

    It is an odd multiple of 2**-53. So it is never 0 or 1, and 1 - u is exact.
    """
    return from_bits(_ONE | high << 20 | low >> 12) - (1 - 2.0**-53)
