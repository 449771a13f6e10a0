"""`solve`: joins a compiled problem, a method and the checker."""
