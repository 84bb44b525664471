"""What an analysis must know of the forcing, so that its steps see all of it.

survey.py finds a wave's jumps and peaks, and meshes.py lands steps on them. sampling.py chooses
the phases of an average, and missed.py says when a user's step skips some. frozen.py holds the
forcing still.
"""
