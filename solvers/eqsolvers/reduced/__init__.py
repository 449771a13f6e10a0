"""Descent on a reduced objective: a leader's cost as a function of its choice alone, with the followers solved."""
