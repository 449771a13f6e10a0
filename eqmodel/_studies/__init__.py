"""Questions that take many solves: all equilibria, sweeps, comparisons, structure."""
