"""Linear algebra and linear programs."""
