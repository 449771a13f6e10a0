"""Sends Python's operators, NumPy's functions and other libraries' objects to the right operation."""
