"""The algorithms behind eqmodel, on NumPy arrays and the protocols in `protocols`.

This package is internal to eqmodel: its names may change in any release.
"""
