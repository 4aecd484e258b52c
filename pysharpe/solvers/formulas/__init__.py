"""Formulas in t: sums of a t^k e^(b t), in mpmath, at a precision that is raised until the digits stand."""
