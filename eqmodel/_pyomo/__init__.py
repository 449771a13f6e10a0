"""Reads the models that users already have in Pyomo."""
