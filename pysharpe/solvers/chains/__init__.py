"""Markov chains.

A chain is its matrix of off-diagonal rates: a NumPy array if it is small, else a SciPy CSR array.
Diagonals are never stored, since forming them is where other solvers lose their digits.
"""
