"""Linear and quadratic programs with integers, solved with bounds that are checked."""
