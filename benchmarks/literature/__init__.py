"""27 problems from the literature, each with its source, its known solutions and a judge of answers."""

from literature import games, inequalities

PROBLEMS = [*games.PROBLEMS, *inequalities.PROBLEMS]
