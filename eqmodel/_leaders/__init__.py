"""Leaders: choices that are made knowing the equilibrium they cause."""
