"""A local minimum of a cost with kinks, under constraints: SQP in a trust region, with a bundle of cuts.

The curvature is that of BFGS, or for a sum of squares that of Gauss and Newton while it serves (Fletcher and Xu 1987).
A trial across a kink leaves a cut, so the next step follows the kink (Schramm and Zowe 1992).
"""

from collections import deque
from collections.abc import Iterable
from typing import Generic, NamedTuple

import numpy as np
from scipy.linalg import lapack

from eqsolvers.reduced.problem import R, Reduced, excess, is_feasible, units
from eqsolvers.reduced.subproblem import Model, Step, best_step

# The test of stationarity: within this many units, the slopes combine to less than this share of the cost's scale.
NEIGHBOURHOOD, SLOPE = 1e-3, 1e-3
# A cost near 0 is measured against this share of how much it varies.
LEAST_SCALE = 1e-9
# In units: the first step, and the trust region at its first, widest and narrowest.
FIRST_STEP, FIRST_RADIUS, WIDEST, NARROWEST = 0.1, 0.5, 1e3, 1e-14
# Shares of the predicted gain: a step is taken from the first, and the trust region grows from the second.
ACCEPTED, GOOD = 1e-3, 0.4
# A step along a kink that gains this share has met less curvature than it allowed for.
LINEAR = 0.8
# The steps end once so many in a row have together gained no more than this share of what the test allows.
PATIENCE, SLOW = 6, 0.1
# A descent may hope to gain so many times what its most recent steps have promised.
HOPE, RECENT = 2.0, 2
# A quadratic's tangents at two points miss each other's values equally. If the misses differ by this share of their
# sum, a kink lies between. Where the step already followed a cut, the second share is enough.
LOPSIDED, LOPSIDED_ON_A_KINK = 0.6, 0.05
# One update changes the curvature along a step by no more than these factors, since a kink may pass for a curve.
LEAST_SHRINKAGE, MOST_GROWTH = 0.2, 20.0
# Gauss and Newton's curvature is kept while a step gains this share of the cost. Fletcher and Xu's fifth is too much
# here: among the many small kinks of a fit, BFGS learns nothing, and crawls.
SMALL_RESIDUAL = 1e-4
# The trials of one descent, and the cuts that are kept: so many, and so many more for each variable.
TRIALS, TRIALS_FOR_EACH, CUTS, CUTS_FOR_EACH = 100, 30, 10, 2
# A rise of the cost by this many times what the slopes at both ends explain is a jump. A descent ends at so many.
JUMP, MOST_JUMPS = 30.0, 8
# A cut is lowered by at least this share of the curvature between its point and the present one.
LOCALITY = 0.05
# A choice that has moved by this many of its first units, with no bound ahead, is running to infinity.
RUNAWAY = 1e4


class Tangent(NamedTuple):
    u: np.ndarray
    values: np.ndarray
    slopes: np.ndarray


class End(NamedTuple, Generic[R]):
    """Where a descent stopped. If it is stationary, `multipliers` of the rows and `pushes` of the bounds show it."""

    reply: R
    is_stationary: bool
    multipliers: np.ndarray
    pushes: np.ndarray
    # The curvature that was learnt, in the units of u.
    hessian: np.ndarray
    # The entry of u that grew without end.
    runaway: int | None = None


class Descent(Generic[R]):
    """`spread` is by how much the cost is known to vary. Moves and curvature are in `unit`."""

    def __init__(self, problem: Reduced[R], start: R, spread: float, random: np.random.Generator) -> None:
        self.problem, self.start, self.here, self.spread, self.random = problem, start, start, spread, random
        self.unit = self.first_unit = units(start, problem.lower, problem.upper)
        lengths = np.linalg.norm(start.slopes * self.unit, axis=1)
        self.row_weights = 1 / np.where(lengths[1:] > 0, lengths[1:], 1.0)
        # The price of a broken row in the merit.
        self.penalty = lengths[0]
        self.bundle: deque[Tangent] = deque(maxlen=CUTS + CUTS_FOR_EACH * len(start.u))
        self.trials, self.most_trials = 0, TRIALS + TRIALS_FOR_EACH * len(start.u)
        self.jumps, self.rival, self.is_behind = 0, np.inf, False
        self.radius, self.is_fresh = FIRST_RADIUS, True
        self.hessian = np.eye(len(start.u)) * (lengths[0] or spread or 1.0) / FIRST_STEP
        self._take_gauss_newton()

    def run(self, rival: float = np.inf, hessian: np.ndarray | None = None) -> End[R]:
        """It gives up once it cannot hope to beat the `rival` cost. `hessian` is that of an end nearby."""
        self.rival = rival
        if hessian is not None and self.is_fresh:
            self.hessian, self.is_fresh = hessian * self.unit * self.unit[:, None], False
        while self._may_go_on():
            self._descend()
            self._measure_here()
            last = self.here
            if (proof := self._test()) and not self._is_beaten_beside():
                return End(self.here, True, proof.multipliers, proof.pushes / self.unit, self._own_hessian())
            if self.here is last:
                break
            self.radius = max(self.radius, NEIGHBOURHOOD)
        return End(self.here, False, 0 * self.row_weights, 0 * self.unit, self._own_hessian(), self._runaway())

    def _own_hessian(self) -> np.ndarray:
        return self.hessian / self.unit / self.unit[:, None]

    def _may_go_on(self) -> bool:
        has_hope = not self.is_behind and self.jumps < MOST_JUMPS and self._runaway() is None
        return has_hope and self.trials < self.most_trials

    def _descend(self) -> None:
        """Steps, until they promise no more than rounding or gain too slowly."""
        gains: deque[float] = deque(maxlen=PATIENCE)
        promises: deque[float] = deque(maxlen=RECENT)
        while self._may_go_on() and self.radius > NARROWEST:
            model = self._model(self.bundle, self.hessian)
            if (step := self._step(model, self.hessian, self.radius)) is None:
                return
            here, promised = self.here, self._promise(step)
            is_feasible_here = is_feasible(here, self.problem.is_equality)
            if promised <= (here.errors[0] if is_feasible_here else 0.0):
                return self._finish(step)
            trial = self._corrected(self._try(step.move), step, model, promised)
            gain, length = self._gain(trial), np.abs(step.move).max()
            if trial is not None:
                self._learn(trial, step)
            # The edge of the choices that have a reply is a jump too.
            self.jumps += trial is None and length < NEIGHBOURHOOD
            if step.is_on_a_kink and gain > LINEAR * promised:
                self.hessian = self.hessian * LEAST_SHRINKAGE
            if trial is not None and gain > ACCEPTED * promised:
                self._move_to(trial)
                if gain >= SMALL_RESIDUAL * here.values[0]:
                    self._take_gauss_newton()
            if gain > GOOD * promised:
                self.radius = min(max(self.radius, 3 * length), WIDEST)
            elif gain <= ACCEPTED * promised:
                self.radius = length / 4 if trial is None else max(length / 2, self.radius / 4)
            promises.append(promised)
            hope = HOPE * sum(promises) + self._allowed()
            self.is_behind = len(promises) == RECENT and is_feasible_here and self.here.values[0] - hope > self.rival
            gains.append(max(gain, 0.0) if promised <= 10 * self._allowed() or gain > 0 else np.inf)
            if len(gains) == PATIENCE and sum(gains) <= SLOW * self._allowed() and is_feasible_here:
                return

    def _finish(self, step: Step) -> None:
        """The last step gains too little to be seen in the cost, but still adds digits to the choice."""
        if np.abs(step.move).max() > NARROWEST and (trial := self._try(step.move)) is not None:
            is_as_good = self._gain(trial) >= -self.here.errors[0]
            if is_as_good and is_feasible(trial, self.problem.is_equality):
                self._move_to(trial)

    def _test(self) -> Step | None:
        """A step that shows the point to be stationary, from cuts in its neighbourhood. A clear gain is moved to."""
        here, allowed = self.here, self._allowed()
        if not is_feasible(here, self.problem.is_equality):
            return None
        proximal = np.eye(len(here.u)) * allowed / NEIGHBOURHOOD**2
        radius = NEIGHBOURHOOD
        while self._may_go_on() and radius > NARROWEST:
            near = [cut for cut in self.bundle if (np.abs(cut.u - here.u) <= 2 * NEIGHBOURHOOD * self.unit).all()]
            model = self._model(near, 0 * proximal)
            if (step := self._step(model, proximal, NEIGHBOURHOOD)) is None or -step.values[0] <= allowed:
                return step
            move = step.move * min(1.0, radius / np.abs(step.move).max())
            if (trial := self._try(move)) is None:
                return None
            if self._gain(trial) > SLOW * allowed:
                self.bundle = deque(near, self.bundle.maxlen)
                self._move_to(trial)
                # The steps had missed this gain, so their curvature was too great.
                self.hessian, self.is_fresh = proximal, True
                self._take_gauss_newton()
                return None
            self.bundle.append(cut := Tangent(trial.u, trial.values, trial.slopes))
            # A cut that leaves the step as attractive as it was comes from beyond a jump, or a bend the wrong way.
            news = self._model([cut], 0 * proximal)
            after = (news.levels + news.slopes @ step.move)[news.owners == 0].max()
            if after <= 0.9 * step.values[0] and is_feasible(trial, self.problem.is_equality):
                radius /= 4
        return None

    def _is_beaten_beside(self) -> bool:
        """Slopes also vanish on a summit, and are one-sided on a ridge."""
        move, least = self.random.uniform(-1, 1, len(self.unit)), self.here.errors[0] + ACCEPTED * self._allowed()
        for sign in (1, -1):
            trial = self._try(sign * NEIGHBOURHOOD * move / np.abs(move).max())
            if trial is not None and is_feasible(trial, self.problem.is_equality) and self._gain(trial) > least:
                self._move_to(trial)
                return True
        return False

    def _allowed(self) -> float:
        """The gain within the neighbourhood that the test lets pass."""
        scale = min(max(abs(self.here.values[0]), LEAST_SCALE * self.spread), self.spread)
        return SLOPE * NEIGHBOURHOOD * scale + self.here.errors[0] + np.finfo(float).tiny ** 0.25

    def _model(self, cuts: Iterable[Tangent], hessian: np.ndarray) -> Model:
        """Each cut is lowered to pass under the point, and the further the more, since nothing need be convex."""
        here, is_cut = self.here, np.append(True, ~self.problem.is_equality & ~self.problem.is_direct)
        own = np.append(0.0, here.values[1:])
        levels, slopes, owners = [own], [here.slopes], [np.arange(len(own))]
        for cut in cuts:
            errors = np.abs(here.values - cut.values - cut.slopes @ (here.u - cut.u))
            move = (cut.u - here.u) / self.unit
            errors[0] = max(errors[0], LOCALITY * move @ hessian @ move)
            levels.append((own - errors)[is_cut])
            slopes.append(cut.slopes[is_cut])
            owners.append(np.flatnonzero(is_cut))
        return Model(np.concatenate(levels), np.vstack(slopes) * self.unit, np.concatenate(owners))

    def _step(self, model: Model, hessian: np.ndarray, radius: float) -> Step | None:
        problem, u = self.problem, self.here.u
        box = np.maximum((problem.lower - u) / self.unit, -radius), np.minimum((problem.upper - u) / self.unit, radius)
        own = len(self.here.values)
        # Cuts from nearly the same point can defeat DAQP. Without the older half, the model only promises more.
        while (step := best_step(model, hessian, box, problem.is_equality)) is None and len(model.owners) > own:
            kept = np.r_[:own, (len(model.owners) + own + 1) // 2 : len(model.owners)]
            model = Model(*(part[kept] for part in model))
        return step

    def _violation(self, values: np.ndarray) -> float:
        return float(self.row_weights @ excess(values, self.problem.is_equality))

    def _promise(self, step: Step) -> float:
        """The gain in merit that the model predicts, with a penalty that is high enough to make it one."""
        self.penalty = max(self.penalty, 2 * np.abs(step.multipliers / self.row_weights).max(initial=0.0))
        return self.penalty * (self._violation(self.here.values) - self._violation(step.values)) - step.values[0]

    def _gain(self, trial: R | None) -> float:
        if trial is None:
            return -np.inf
        mended = self._violation(self.here.values) - self._violation(trial.values)
        return float(self.here.values[0] - trial.values[0] + self.penalty * mended)

    def _try(self, move: np.ndarray) -> R | None:
        problem, here = self.problem, self.here
        u = np.clip(here.u + move * self.unit, problem.lower, problem.upper)
        for bound in (problem.lower, problem.upper):
            u = np.where(move == (bound - here.u) / self.unit, bound, u)
        self.trials += 1
        if (trial := here.at(u)) is not None:
            self.spread = max(self.spread, abs(trial.values[0] - here.values[0]))
        return trial

    def _corrected(self, trial: R | None, step: Step, model: Model, promised: float) -> R | None:
        """A good step along a curved row breaks it (the Maratos effect). A second one allows for the curve."""
        if trial is None or self._gain(trial) > ACCEPTED * promised or trial.values[0] >= self.here.values[0]:
            return trial
        surprise = np.append(0.0, (trial.values - step.values)[1:])
        again = self._step(model._replace(levels=model.levels + surprise[model.owners]), self.hessian, self.radius)
        second = None if again is None else self._try(again.move)
        return second if self._gain(second) > self._gain(trial) else trial

    def _learn(self, trial: R, step: Step) -> None:
        """Keep its cut. Unless a kink lies between, update the curvature by BFGS, with Powell's damping."""
        here, weights = self.here, np.append(1.0, step.multipliers)
        self.bundle.append(Tangent(trial.u, trial.values, trial.slopes))
        self.spread = max(self.spread, np.abs(trial.slopes[0] * self.unit).max())
        move, change = (trial.u - here.u) / self.unit, weights @ (trial.slopes - here.slopes) * self.unit
        ahead = weights @ (trial.values - here.values - here.slopes @ (trial.u - here.u))
        explained = np.abs(np.array([here.slopes[0], trial.slopes[0]]) * (trial.u - here.u)).sum() + here.errors[0]
        is_short = np.abs(move).max() < NEIGHBOURHOOD
        self.jumps += is_short and trial.values[0] - here.values[0] > JUMP * explained + self._allowed()
        bend, image = move @ change, self.hessian @ move
        expected = move @ image
        lopsided = LOPSIDED_ON_A_KINK if step.is_on_a_kink else LOPSIDED
        is_kink = abs(2 * ahead - bend) > lopsided * abs(bend) + here.errors[0]
        if not expected > 0 or (is_kink and (step.is_on_a_kink or bend > expected)):
            return
        if self.is_fresh and bend > 0:
            self.hessian = np.eye(len(move)) * (change @ change) / bend
            image = self.hessian @ move
            expected = move @ image
        self.is_fresh = False
        if bend < LEAST_SHRINKAGE * expected:
            share = (1 - LEAST_SHRINKAGE) * expected / (expected - bend)
            change = share * change + (1 - share) * image
        elif bend > MOST_GROWTH * expected:
            share = (MOST_GROWTH - 1) * expected / (bend - expected)
            change = share * change + (1 - share) * image
        updated = self.hessian + np.outer(change, change) / (move @ change) - np.outer(image, image) / expected
        # Rounding can spoil a matrix that kinks have stretched.
        if lapack.dpotrf(updated)[1] == 0:
            self.hessian = updated

    def _take_gauss_newton(self) -> None:
        if (slopes := self.here.residual_slopes) is not None:
            scaled = slopes * self.unit
            self.hessian, self.is_fresh = 2 * scaled.T @ scaled, False
            self.bundle.clear()

    def _move_to(self, trial: R) -> None:
        here = self.here
        if self.bundle and self.bundle[-1].u is trial.u:
            self.bundle.pop()
        self.bundle.append(Tangent(here.u, here.values, here.slopes))
        self.here = trial
        self.problem.note(trial)

    def _measure_here(self) -> None:
        """The test is in the point's own units, which may be far from those of the start."""
        ratios = units(self.here, self.problem.lower, self.problem.upper) / self.unit
        self.unit, self.hessian = self.unit * ratios, self.hessian * ratios * ratios[:, None]

    def _runaway(self) -> int | None:
        growth = (self.here.u - self.start.u) / self.first_unit
        is_open = np.isinf(np.where(growth > 0, self.problem.upper, self.problem.lower))
        entry = int((np.abs(growth) * is_open).argmax())
        return entry if is_open[entry] and abs(growth[entry]) > RUNAWAY else None
