"""Functions beyond arithmetic: the smooth ones, and those with kinks."""
