"""What a rule computes, as a graph of operations, and the derivatives of such a graph."""
