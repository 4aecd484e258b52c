"""Markov regenerative processes with one clock at a time (Choi, Kulkarni and Trivedi, 1994)."""
