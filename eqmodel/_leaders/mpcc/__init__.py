"""The search in the MPCC reformulation: the relaxation, its exact finish, and branch and bound."""
