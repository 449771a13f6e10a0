"""The flat graph, and the passes that add to it."""
