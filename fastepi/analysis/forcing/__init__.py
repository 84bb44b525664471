"""What an analysis must know of the forcing, so that its steps see all of it.

intervals.py chooses how often to look at a solution. sampling.py chooses the phases of an average,
and missed.py says when a user's step skips some. frozen.py holds the forcing still.
"""
