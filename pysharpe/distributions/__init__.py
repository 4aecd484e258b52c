"""Distributions of a time to failure or completion. Like the solvers, they know no syntax."""
