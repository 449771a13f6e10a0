"""The papers' methods, which work on a gap function."""
