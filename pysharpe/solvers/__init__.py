"""Numerical methods. Arrays in, arrays out: they know no syntax and print nothing."""
