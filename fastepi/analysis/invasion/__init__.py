"""The growth rate of a small infection, and R0. Start with growth.py, which tells the story.

- situation.py pairs cells with their disease-free attractors.
- subsystem.py runs the linearised infection subsystem, and carriers.py checks `infected`.
- measure.py chooses how to take its growth: by whole_periods.py, windows.py, quadrature.py or
  averages.py.
- own_starts.py lets a map's own starts choose among attractors, and step_doubts.py judges the step.
- reproduction.py finds R0.
"""
