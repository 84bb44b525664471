"""Solve differential equations in vector lanes, each lane with steps of its own.

Every step is a polynomial in time, in which saved times, switches and extremes are all found.

- flow.py is the loop that chooses steps, lands on stops, and lets pulses act. Start there.
- taylor.py makes a step's polynomial from the recurrences of series.py. radau.py makes it for a
  stiff cell, or where the equations have no series.
- problem.py holds the equations as graphs, with what switches.py finds in them. ramps.py lets a
  solution slide along a jump.
- stops.py follows schedules and data, polynomials.py finds zeros, and faint.py carries a state
  that is too small for a float.
- control.py has the tolerances and the limits.

A *lane* is one cell of a sweep, and one vector of the CPU holds several lanes. Most of this folder
is *staged*: it runs once, and its arithmetic on a `Value` writes the machine code that the lanes
run later. A `Value` is a number or a truth value for each lane, or a pointer to such numbers.
"""
