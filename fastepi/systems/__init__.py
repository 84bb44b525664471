"""One file a system: its step, written as its equations read, and its theorem."""
