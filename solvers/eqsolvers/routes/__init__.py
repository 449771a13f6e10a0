"""Equilibria on networks, by routes that are generated as they are needed."""
