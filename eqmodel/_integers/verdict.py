"""The verdict on a point with integers: the ordinary one at those integers, and each player's best reply."""

import numpy as np

from eqmodel._checker.verdict import FULL_SEARCH, Evidence, Status, Verdict, best_evidence
from eqmodel._compiler.kkt import System
from eqmodel._convexity.kinks import check_kinks
from eqmodel._errors import listing
from eqmodel._integers.replies import RUNAWAY, BestReplies, Reply

AT_FIXED_INTEGERS = "Multipliers and sensitivities are those at fixed integers."
# What the ordinary checker says of a variable that is free, and what is true of it here.
FREE_AT_FIXED_INTEGERS = (
    "It is not isolated: the model leaves",
    "It may not be isolated: until some player prefers other integers, the conditions leave",
)


class IntegerVerdict(Verdict):
    """Extends `continuous`, the verdict at the point's own integers. Unless `is_judged`, it only measures."""

    def __init__(self, replies: BestReplies, x: np.ndarray, continuous: Verdict, is_judged: bool = True) -> None:
        vars(self).update(vars(continuous))
        self.x, self._best_replies, self._continuous, self._regret = x, replies, continuous, {}
        self._at, self.guarantee = replies.at, None
        if not is_judged:
            self.status, self.message, self.isolated = Status.STALLED, "", None
            return
        self.status, self.message = self._wrong_integers() or self._continuous_fault() or self._by_replies()
        # The neighbours at these integers may have better replies, so they are not known to be equilibria.
        self.isolated = (self.solved and self.isolated) or None

    @property
    def has_wrong_integers(self) -> bool:
        """Whether no values of the continuous variables could mend the point."""
        return self._wrong_integers() is not None

    @property
    def doubts(self) -> list[str]:
        """Why a list of equilibria that rests on this verdict may be wrong."""
        if self.status == Status.STALLED:
            return [self.message]
        return ["The guarantee of an equilibrium is only local."] if self.guarantee == "local" else []

    def _wrong_integers(self) -> tuple[Status, str] | None:
        at, x, layout = self._at, self.x, self._at.integral.shown
        if len(wrong := np.flatnonzero(at.integral.is_integer & (x != at.rounded(x)))):
            place = wrong[0]
            self.violation = max(self.violation, float(np.abs(x - at.rounded(x)).max()))
            return Status.NOT_EQUILIBRIUM, (
                f"'{layout.variable_name(place)}' is {float(x[place])!r}, and must be exactly a whole number from "
                f"{at.lower[place]:g} to {at.upper[place]:g}."
            )
        instance = self._kkt.system.instance
        if len(broken := at.broken_whole_rows(x)):
            name, excess = layout.row_name(broken[0]), instance.excess(x)[broken[0]]
            return Status.NOT_EQUILIBRIUM, f"The constraint '{name}' is broken by {excess:.3g}."
        return None

    def _continuous_fault(self) -> tuple[Status, str] | None:
        """What else is wrong with the point, whatever anybody could reply."""
        at, x, instance = self._at, self.x, self._kkt.system.instance
        if not at.integral.is_pure:
            return None if self._continuous.solved else (self.status, f"At these integers: {self.message}")
        if not (is_defined := np.isfinite(instance.costs(x))).all():
            title = at.problem.title(at.problem.optimizers[np.argmin(is_defined)])
            return Status.EVALUATION_ERROR, f"The objective of {title} is undefined at this point."
        self.residual, self.isolated = 0.0, True
        return None

    def _reply(self, player: int) -> Reply:
        return self._best_replies.of(player, self._at.rounded(self._exact.x))

    def _by_replies(self) -> tuple[Status, str]:
        at, unproved = self._at, []
        for player in at.integral.players:
            reply = self._reply(player)
            if reply.gain > 0:
                return Status.NOT_EQUILIBRIUM, f"It is no equilibrium: {self._better(player, reply)}."
            if not reply.is_proved:
                if np.abs(self.x[at.integral.own_places[player]]).max() >= RUNAWAY:
                    return Status.STALLED, f"The problem of {at.problem.title(player)} may be unbounded. Add a bound."
                unproved.append(at.problem.title(player))
        if doubt := self._hidden_step():
            return Status.STALLED, doubt
        is_local = unproved or self._continuous.guarantee == "local"
        self.guarantee = "local" if is_local else "global"
        sentences = ["Equilibrium in whole numbers." if at.integral.is_pure else self.message]
        sentences[0] = sentences[0].replace(*FREE_AT_FIXED_INTEGERS)
        if unproved:
            sentences.append(
                f"The guarantee is local: the replies of {listing(unproved, 3)} could not all be bounded, but a "
                f"search found no better one.{'' if self._budget.is_full else FULL_SEARCH}"
            )
        return Status.SOLVED, " ".join(sentences + [AT_FIXED_INTEGERS] * bool(at.integral.integers))

    def _hidden_step(self) -> str | None:
        """Why the replies' gains of 0 say nothing, if that is so."""
        at = self._at
        for player in at.integral.players:
            if (place := self._best_replies.hidden_step(player, at.rounded(self._exact.x))) is not None:
                return (
                    f"The model is too ill-conditioned at {at.integral.shown.variable_name(place)} = "
                    f"{self.x[place]:.6g}: rounding in the objective of {at.problem.title(player)} could hide what a "
                    "step of that integer gains. Bound the variables, or take large terms out of that objective."
                )
        return None

    def _better(self, player: int, reply: Reply) -> str:
        at = self._at
        moved = np.flatnonzero(reply.x != at.rounded(self._exact.x))
        moved = moved[np.argsort(~at.integral.is_integer[moved], kind="stable")]
        moves = (f"{at.integral.shown.variable_name(place)} = {reply.x[place]:.6g}" for place in moved)
        return f"{at.problem.title(player)} gains {reply.gain:.6g} with {listing(moves, 4)}"

    def _find_regret(self) -> dict[str, float]:
        problem, players = self._at.problem, self._at.integral.players
        regret = (
            dict.fromkeys(problem.shown.players, 0.0) if len(players) == problem.players else self._continuous.regret
        )
        with problem.lock, np.errstate(all="ignore"):
            gains = {
                problem.shown.players[player]: 0.0 if self.solved else self._reply(player).gain for player in players
            }
        return regret | gains


def measured(replies: BestReplies, x: np.ndarray, multipliers: np.ndarray | None = None) -> IntegerVerdict:
    """The point's numbers, without a judgement."""
    return IntegerVerdict(replies, x, _unchecked(replies, x, multipliers), is_judged=False)


def judged(replies: BestReplies, x: np.ndarray, multipliers: np.ndarray | None, tolerance: float) -> IntegerVerdict:
    at = replies.at
    if at.integral.is_pure:
        return IntegerVerdict(replies, x, _unchecked(replies, x, None))
    check_kinks(System(instance := at.fixed(at.rounded(x))))
    return IntegerVerdict(replies, x, Verdict(best_evidence(instance, x, multipliers, tolerance, True), tolerance))


def _unchecked(replies: BestReplies, x: np.ndarray, multipliers: np.ndarray | None) -> Verdict:
    return Verdict(Evidence.unchecked(System(replies.at.fixed(replies.at.rounded(x))), x, multipliers), None)
