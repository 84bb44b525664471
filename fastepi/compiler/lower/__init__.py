"""From a graph to staged code. `rule.py` has the one kind of rule that the engine steps."""
