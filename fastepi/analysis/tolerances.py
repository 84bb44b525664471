"""How close is close enough. Each is a share of a size, so that no unit matters.

Four of them step up from the spacing of floats, and the others follow from those.
"""

EPSILON = 2.0**-52  # between a float and the next
ROUNDING = 2.0**-40  # 1e-12: what thousands of roundings leave of a state, or of a step's log
CLOSE = 2.0**-17  # 1e-5, the cube root of EPSILON: two orbits that are closer are one
SMALL = 2.0**-7  # 1%: a model is as good as linear over so small a change

SETTLED = 8 * ROUNDING  # an orbit, or the log growth of a step, that changes less has converged
DIFFERENCED = EPSILON**0.5  # the noise in the log growth of a step whose derivative is not exact
ROUGH = SMALL**2  # 1e-4: the accuracy that will do where more would be costly
AGREE = 5  # two rates are one if they are within so many times their errors

# Between these, some 36 decades either side of 1, a state is simply there in any unit.
GONE = 2.0**-120  # one that stays below this has died out
HUGE = 1 / GONE  # and one above this has no bound
CEILING = 2.0**200  # where such a one is stopped, with room for the others that grow with it
FLOOR = CEILING**-2  # one that is dying is kept above this, so that it could return
