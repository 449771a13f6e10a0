"""Whether a leader relies on its favourite among several equilibria. Only a second, checked equilibrium shows that."""

from collections.abc import Iterator

import numpy as np

from eqmodel._leaders.followers import MANY
from eqmodel._leaders.incumbent import WORSE, Choice
from eqmodel._leaders.mpcc.frame import Frame
from eqmodel._leaders.mpcc.relaxation import Relaxation
from eqmodel._leaders.mpcc.tangents import Tangents

# In units: the lengths of a move along a set of equilibria. The longest that can be made is taken.
LENGTHS = 0.5, 1e-2, 1e-4
# Newton's method is run from this many random points, unless the followers are many.
RESTARTS = 6


def worse_equilibrium(relaxation: Relaxation, choice: Choice) -> str | None:
    """What another equilibrium at the same choice does to the leader, if one is found that is worse for it."""
    form, followers = relaxation.form, relaxation.followers
    u, frame = choice.u, relaxation.local.frame(relaxation.point_of(choice))
    limit = choice.cost + form.allowance(relaxation.point_of(choice), WORSE, frame.unit) + WORSE**2 * frame.stake

    def harm(z: np.ndarray) -> str | None:
        w = form.point(u, z)
        if name := form.broken(w, frame.unit, 10 * WORSE):
            return f"'{name}' fails"
        return f"its objective is {form.goal.signed(form.cost(w)):.6g}" if limit < form.cost(w) < np.inf else None

    for z in _others(relaxation, choice, frame):
        if harm(z) and (verdict := followers.judge(u, z)).solved and (text := harm(followers.point_of(verdict))):
            return text
    return None


def _others(relaxation: Relaxation, choice: Choice, frame: Frame) -> Iterator[np.ndarray]:
    form, followers, primal = relaxation.form, relaxation.followers, relaxation.followers.primal
    u, z = choice.u, form.followers(relaxation.point_of(choice))
    refined = choice.verdict._evidence.refined
    if refined is not None and refined.inverse is not None:
        yield from _along_a_continuum(relaxation, choice, frame)
    starts = [np.append(reply, z[primal:]) for reply in relaxation.cuts.replies[-RESTARTS:]]
    for _ in range(RESTARTS if len(z) <= MANY else 1):
        starts.append(followers.scattered(u, z, form.followers(relaxation.local.unit), relaxation.random))
    yield from (reply for start in starts if (reply := followers.reply(u, start)) is not None)


def _along_a_continuum(relaxation: Relaxation, choice: Choice, frame: Frame) -> Iterator[np.ndarray]:
    """With the leader's variables fixed and its rows left out: up its cost, and both ways along a random slope."""
    form, branches, w = relaxation.form, relaxation.local.branches, relaxation.point_of(choice)
    was_on, found = form.is_on.copy(), []
    form.is_on[: form.own_rows] = form.is_on[form.uncut_rows :] = False
    try:
        tangents = Tangents(form, w, frame)
        cone = tangents.shared_box
        cone[0][: form.own] = cone[1][: form.own] = 0.0
        tilt = np.append(relaxation.random.normal(size=form.core), np.zeros(len(w) - form.core))
        for slope in (-tangents.slope, tilt, -tilt):
            if (move := tangents.steepest(slope, relaxation.followers.monitor, cone)) is None:
                continue
            box = form.pairs.box_of(tangents.branch_of(move), form.box)
            box[0][: form.own] = box[1][: form.own] = w[: form.own]
            points = (branches.feasible(w + length * move * frame.unit, box, frame) for length in LENGTHS)
            if (longest := next((point for point in points if point is not None), None)) is not None:
                found.append(form.followers(longest))
    finally:
        form.is_on[:] = was_on
    yield from found
