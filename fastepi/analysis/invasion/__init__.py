"""The growth rate of a small infection, and R0. Start with growth.py, which tells the story.

- situation.py pairs cells with their disease-free attractors.
- subsystem.py runs the linearised infection subsystem, and carriers.py checks `infected`.
- measure.py chooses how to take its growth: by whole_periods.py, windows.py, quadrature.py or
  averages.py.
- own_starts.py lets the initial states of a `threshold_map` choose among attractors.
- step_doubts.py flags a step size that misleads.
- reproduction.py finds R0.
"""
