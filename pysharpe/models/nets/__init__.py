"""Stochastic Petri nets."""
