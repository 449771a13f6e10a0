"""Evaluating, scaling and refining a KKT point. docs/numerics.md derives all of it."""
