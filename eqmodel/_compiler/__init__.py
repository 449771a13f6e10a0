"""From a declared model to one canonical problem, its Pyomo models and its numeric functions."""
