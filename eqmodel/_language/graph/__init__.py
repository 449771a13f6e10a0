"""The declared graph: its nodes, and the functions that a node may apply."""
