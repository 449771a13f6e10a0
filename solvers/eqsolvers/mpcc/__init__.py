"""Quadratic programs with complementarity pairs, solved globally."""
