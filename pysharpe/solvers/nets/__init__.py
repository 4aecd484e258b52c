"""The state space of a Petri net, explored a whole frontier at a time."""
