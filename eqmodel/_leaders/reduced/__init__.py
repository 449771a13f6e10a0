"""The search in a leader's own variables, with the followers solved at each choice. It needs no MPCC."""
