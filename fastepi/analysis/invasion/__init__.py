"""The growth rate of a small infection. Start with `growth.py`, which tells the story.

- The disease-free attractors: disease_free.py groups the cells, search.py chooses starts, and
  settling.py follows them by the runs of free_runs.py and the Newton's method of periodic.py.
  ends.py tells the results apart, and outsets.py lets a map's own starts choose among them.
  many_steps.py shares a search among step sizes.
- The linearised infection subsystem: subsystem.py runs it, and carriers.py checks `infected`.
- Its growth: measure.py chooses among whole_periods.py, windows.py, quadrature.py and
  averages.py, over the phases of sampling.py. limit.py takes h to 0, on the steps of meshes.py.
- The forcing: forcing.py reads its waves, and frozen.py holds them still.
- R0 is in reproduction.py, and the doubts about a step are in step_doubts.py.
"""
