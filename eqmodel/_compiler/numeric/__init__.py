"""Values, Jacobians, intervals and rounding bounds of the graph's nodes."""
