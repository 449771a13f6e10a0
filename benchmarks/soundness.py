"""No false claim: random games in disguised units, each judged by brute force."""

import sys
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor

from measure import HERE, main, report

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests"))
from disguises import Disguised


def judge(seed):
    warnings.simplefilter("ignore", eq.SolveWarning)
    game = Disguised(seed)
    result = eq.solve(game.model)
    fault = game.false_claim(result)
    accepts_moved = result.solved and game.accepts_a_moved_point(result, seed)
    if fault or accepts_moved or game.plain.has_equilibrium != result.solved:
        text = fault or ("a moved point is accepted" if accepts_moved else result.message)
        print(f"seed {seed}, {game.plain.kind}: {text}", file=sys.stderr)
    return Counter(
        false=bool(fault),
        solvable=game.plain.has_equilibrium,
        solved=result.solved,
        proved=result.guarantee == "global",
        moved=bool(accepts_moved),
    )


def disguised_games(arguments):
    with ProcessPoolExecutor(arguments.jobs) as pool:
        counts = sum(
            pool.map(judge, range(arguments.first, arguments.first + arguments.games), chunksize=20), Counter()
        )
    report(f"false claims in {arguments.games:,} games", counts["false"], "none", not counts["false"])
    measured = f"{counts['solved']:,} of {counts['solvable']:,}, and {counts['proved']:,} with a global guarantee"
    report("solved, of those with an equilibrium", measured, ">= 99.5%", counts["solved"] >= 0.995 * counts["solvable"])
    report("solutions moved by 1e-4 of a range that `check` accepts", counts["moved"], "none", not counts["moved"])


if __name__ == "__main__":
    main(
        __doc__,
        [disguised_games],
        games={"type": int, "default": 20_000},
        first={"type": int, "default": 0, "help": "the first seed"},
        jobs={"type": int, "default": 2},
    )
