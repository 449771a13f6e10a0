"""Proves, for one choice of a leader's integers after another, that nothing there beats its best choice."""

import numpy as np

from eqmodel._leaders.integers.trials import EVALUATION_WORK, Trials
from eqmodel._leaders.mpcc.branching import WIDEST_GAP
from eqmodel._leaders.mpcc.monotone import as_centre, is_monotone, shared_branch
from eqmodel._leaders.mpcc.proof import NoProof, Proof
from eqmodel._leaders.reduced.solutions import KKTSolution
from eqmodel._leaders.search import FIRST_TURN, PROVABLE
from eqmodel._solving.exhaustive import Exhaustive

# In the followers' units of work: setting up a tree, more for each of its variables, and one small node.
PROOF_WORK, VARIABLE_WORK, NODE_WORK = 10_000, 100, 1000
# Followers with up to this many unknowns may have their equilibria listed, within so many boxes.
LISTED, BOXES = 12, 20_000
# A tree can tie with the best choice only if it is exact to this many times the leader's own tolerance for ties.
PRECISE = 1000


class Closing:
    """If the proof `is_demanded`, no work is too much for it."""

    def __init__(self, trials: Trials, is_demanded: bool) -> None:
        self.trials, self.is_demanded = trials, is_demanded
        self.whole, self.incumbent, self.monitor = trials.whole, trials.incumbent, trials.monitor

    def run(self, choices: list[np.ndarray]) -> bool:
        """The best come first. Returns whether all are closed. It may find better equilibria on the way."""
        trials, is_proved = self.trials, self.whole.has_conditions
        trials.renew_work()
        for done, choice in enumerate(choices):
            is_proved &= self.is_demanded or trials.affords(len(choices) - done, done)
            # Once the proof is lost, a choice is worth more work only for the other equilibria that it may have.
            has_others = choice.tobytes() in trials.may_have_others and trials.work_left > 0
            if not (is_proved or has_others) or self._is_closed(choice):
                continue
            is_proved = False
            if has_others and choice.tobytes() not in trials.searched:
                trials.search(choice, "auto", 1)
        return is_proved

    def _is_closed(self, choice: np.ndarray) -> bool:
        trials = self.trials
        if trials.searched.get(choice.tobytes()) or trials.choices.excess(choice):
            return True
        return self._by_tree(choice) or (trials.is_quick and self._by_listing(trials.with_integers(choice)))

    def _by_tree(self, choice: np.ndarray) -> bool:
        trials, u, form = self.trials, self.trials.with_integers(choice), self.trials.inner.relaxation.form
        if not (form.is_linear.all() and form.is_quadratic):
            return False
        form.aim_at(u)
        followers, w, branch = self.whole.followers, None, None
        if trials.is_quick and (solution := trials.solution_at(choice)) and is_monotone(solution.kkt):
            w = as_centre(form, form.point(u, followers.point_of(solution.verdict)))
            branch = shared_branch(form, w) if solution.verdict.solved else None
        try:
            proof = Proof(form, min(self.monitor.tol, WIDEST_GAP), w, branch)
        except NoProof:
            return False
        if w is not None and form.broken(w, np.abs(w), 0.0) is None:
            proof.offer(w)
        self._grow(proof)
        if self._rules_out(proof):
            return True
        if branch is not None and (better := proof.w) is not None:
            if verdict := followers.judge(u, form.followers(better)):
                trials.offer(KKTSolution.granted(followers, u, verdict))
            if self._rules_out(proof):
                return True
        # A tie or a gain needs the checker, and the finer steps of a search.
        if proof.forest.is_finished and (branch is None or len(form.w) <= PROVABLE or self.is_demanded):
            trials.search(choice, "global" if self.is_demanded else "auto", 1)
        return trials.searched.get(choice.tobytes(), False)

    def _grow(self, proof: Proof) -> None:
        """Until its bound passes the best cost, which is often long before it has a point of its own."""
        forest, nodes = proof.forest, 1
        most = np.inf if self.is_demanded else FIRST_TURN
        while not (forest.is_finished or self._rules_out(proof)) and nodes * forest.node_cost <= most:
            proof.run(nodes, self.monitor.advance)
            nodes *= 2
        self.trials.spend(PROOF_WORK + VARIABLE_WORK * forest.size + NODE_WORK * forest.nodes * forest.node_cost)

    def _rules_out(self, proof: Proof) -> bool:
        forest, best = proof.forest, self.incumbent.best
        if forest.is_infeasible or best is None:
            return forest.is_infeasible
        if proof.is_centred and forest.leeway <= PRECISE * best.resolution.tie:
            return forest.bound + 2 * forest.leeway + best.resolution.proof >= best.cost
        return forest.bound - forest.leeway > best.cost

    def _by_listing(self, u: np.ndarray) -> bool:
        """Offers each equilibrium of small followers, as `solve_all` finds them. Returns whether none is missing."""
        followers, system = self.whole.followers, self.whole.followers.system(u)
        # The list has one set of multipliers for each x, and the leader may like another.
        if len(system.lower) > LISTED or self.whole.goal.uses_multipliers:
            return False
        self.monitor.advance()
        if not (system.domain[0] <= system.domain[1]).all():
            return True
        search = Exhaustive.within(self.monitor, system, followers.seed)
        found = search.run_or_raise(BOXES, 1)
        self.trials.spend(PROOF_WORK + EVALUATION_WORK * search.monitor.iterations)
        self.monitor.check_time()
        for result in found:
            self.trials.offer(KKTSolution.granted(followers, u, result._checked(system.instance)))
        return found.complete and not found.continua
