"""Proves expressions convex in their owners' variables. A failed proof says nothing: the rules are only sufficient."""
