"""Expressions, relations and whole models, as text and as LaTeX."""
