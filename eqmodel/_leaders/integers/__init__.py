"""Leaders that choose integers, or whose followers do."""
