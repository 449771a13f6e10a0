"""The Pyomo models of a problem."""
