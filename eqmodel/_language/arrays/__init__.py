"""Labelled arrays: their axes, and how the axes of two operands meet."""
