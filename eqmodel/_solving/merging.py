"""One outcome from those of a model's independent parts."""

from dataclasses import replace

import numpy as np

from eqmodel._checker.verdict import Status
from eqmodel._compiler.problem import Instance
from eqmodel._results.outcome import Outcome


def merged(instance: Instance, pieces: list[tuple[np.ndarray, Outcome]], count: int) -> Outcome:
    """Each piece has its mask on the variables and rows. Of `count` parts, those without a piece were not reached."""
    outcomes, last, size = [outcome for _, outcome in pieces], pieces[-1][1], len(instance.lower)
    z, conditions, active = np.append(last.x, last.multipliers), last.conditions.copy(), last.active.copy()
    for is_own, outcome in pieces:
        z[is_own] = np.append(outcome.x, outcome.multipliers)[is_own]
        conditions[is_own], active[is_own] = outcome.conditions[is_own], outcome.active[is_own]
    weakest = max(outcomes, key=_weakness)
    solved = sum(outcome.status == Status.SOLVED for outcome in outcomes)
    isolated = {outcome.isolated for outcome in outcomes}
    return replace(
        last,
        status=weakest.status,
        message=f"{weakest.message} That is the weakest of {count} independent parts, of which {solved} are solved.",
        guarantee=weakest.guarantee,
        x=z[:size],
        multipliers=z[size:],
        conditions=conditions,
        active=active,
        lower=instance.lower,
        upper=instance.upper,
        residual=max(outcome.residual for outcome in outcomes),
        violation=max(outcome.violation for outcome in outcomes),
        isolated=None if solved < count else isolated == {True} or (False if False in isolated else None),
    )


def _weakness(outcome: Outcome) -> tuple[bool, bool, bool, bool, float]:
    is_cut_short = outcome.status in (Status.LIMIT, Status.INTERRUPTED)
    is_unsolved, is_local = outcome.status != Status.SOLVED, outcome.guarantee == "local"
    return is_cut_short, is_unsolved, is_local, outcome.isolated is False, outcome.residual
