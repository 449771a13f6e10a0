"""No false claim: random games in disguised units, each judged by brute force."""

import sys
import warnings
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from measure import HERE, main, report

import eqmodel as eq

sys.path.append(str(HERE.parent / "tests" / "support"))
from disguises import BY_NAME, HARD_KINDS, Disguised

# None lets the seed choose an ordinary kind. In "all", one game in four is of a hard kind.
GROUPS = {"ordinary": [None], "hard": [kind.__name__ for kind in HARD_KINDS]}
GROUPS["all"] = [entry for name in GROUPS["hard"] for entry in (name, None, None, None)]


def judge(seed, kind, limit):
    warnings.simplefilter("ignore", eq.SolveWarning)
    game = Disguised(seed, kind)
    result = eq.solve(game.model, time_limit=limit)
    fault = game.false_claim(result) or game.false_claim_at_known_points()
    accepts_moved = result.solved and game.accepts_a_moved_point(result, seed)
    if fault or accepts_moved or game.plain.has_equilibrium != result.solved:
        text = fault or ("a moved point is accepted" if accepts_moved else result.message)
        print(f"seed {seed}, {game.kind}: {text}", file=sys.stderr)
    return game.kind, Counter(
        games=1,
        false=bool(fault),
        solvable=game.plain.has_equilibrium,
        solved=result.solved,
        proved=result.guarantee == "global",
        moved=bool(accepts_moved),
    )


def disguised_games(arguments):
    cycle = [kind for name in arguments.kinds for kind in GROUPS.get(name, [name])]
    seeds = range(arguments.first, arguments.first + arguments.games)
    kinds = [cycle[seed % len(cycle)] for seed in seeds]
    by_kind = defaultdict(Counter)
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for kind, counts in pool.map(partial(judge, limit=arguments.limit), seeds, kinds, chunksize=20):
            by_kind[kind] += counts
    for kind, counts in sorted(by_kind.items()):
        measured = f"{counts['solved']:,} solved of {counts['solvable']:,}, {counts['proved']:,} globally"
        report(f"{kind}, {counts['games']:,} games", f"{measured}; {counts['false']} false, {counts['moved']} moved")
    counts = sum(by_kind.values(), Counter())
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
        kinds={"nargs": "+", "default": ["all"], "choices": [*GROUPS, *BY_NAME], "help": "these take turns"},
        limit={"type": float, "default": 30, "help": "seconds for each game"},
        jobs={"type": int, "default": 2},
    )
