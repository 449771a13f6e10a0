"""Path following by arclength, for complementarity problems that are not monotone.

With x = p(v, t) a smoothed projection on the bounds, the path is the zero set of
    H(v, t) = t G(x) + (1 - t) (x - a) + v - x.
It leaves v = a at t = 0, and at t = 1 H is Robinson's normal map. On a bounded box it gets there for almost
every a, turning back in t where it must. G is evaluated strictly inside the bounds.
"""

from contextlib import suppress

import numpy as np

from eqsolvers.complementarity.newton import newton
from eqsolvers.complementarity.scaling import Scaled
from eqsolvers.monitor import Candidate, Monitor, Stalled
from eqsolvers.protocols import Complementarity

STEPS = 20_000
# The projection's smoothing at t = 0. It fades to none at t = 1.
SMOOTHING = 0.1
CORRECTIONS = 5
FIRST_STEP, SHORTEST_STEP = 0.05, 1e-11
# Newton's method is first tried this near t = 1, and after each failure a hundred times nearer.
FIRST_FINISH = 1e-3


def _ramp(v: np.ndarray, mu: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A smoothed max(v, 0) without cancellation, and its slopes in v and mu."""
    root = np.hypot(v, 2 * mu)
    value = np.where(v > 0, (v + root) / 2, 2 * mu**2 / (root + np.abs(v)))
    return value, value / root, 2 * mu / root


class _Path:
    """Points are w = (v, t)."""

    def __init__(self, system: Scaled, anchor: np.ndarray) -> None:
        self.system, self.anchor = system, anchor

    def project(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, and its slopes in v and t."""
        v, mu, system = w[:-1], SMOOTHING * (1 - w[-1]), self.system
        up, up_slope, up_mu = _ramp(system.lower - v, mu)
        down, down_slope, down_mu = _ramp(v - system.upper, mu)
        return (system.clip(v + up - down), np.maximum(1 - up_slope - down_slope, 0), SMOOTHING * (down_mu - up_mu))

    def linearize(self, w: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
        """Newton's correction at fixed t, the tangent (dv/dt, 1), and G(x)."""
        v, t = w[:-1], w[-1]
        if not (t < 1 and np.isfinite(w).all()):
            return None
        x, slope, drift = self.project(w)
        values = self.system.values(x)
        if not np.isfinite(values).all():
            return None
        jacobian = self.system.jacobian(x)
        # The system is solved for dx = slope * dv, which puts it in the form that `factor` takes.
        if not (factors := jacobian.factor(1 - t * slope, t * slope)):
            return None

        def inverse(rhs: np.ndarray) -> np.ndarray:
            move = factors.solve(slope * rhs)
            return rhs - t * (jacobian.dot(move) - move)

        residual = t * values + (1 - t) * (x - self.anchor) + v - x
        in_t = values - (x - self.anchor) + t * (jacobian.dot(drift) - drift)
        return np.append(-inverse(residual), 0.0), np.append(-inverse(in_t), 1.0), values

    def advance(
        self, w: np.ndarray, tangent: np.ndarray, h: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, int] | None:
        """Predict along the tangent and correct at right angles to it. None asks for a shorter step."""
        w, allowed = w + h * tangent, 0.3 * h
        for corrections in range(CORRECTIONS):
            if not (found := self.linearize(w)):
                return None
            move, along, values = found
            move -= along * (tangent @ move) / (tangent @ along)
            length = float(np.linalg.norm(move))
            if not length <= allowed:
                return None
            if length < 1e-4 * h + 1e-13:
                along /= np.linalg.norm(along) * np.sign(along @ tangent)
                # A sharp turn may be a jump to another branch.
                return (w, along, values, corrections) if along @ tangent > 0.9 else None
            w, allowed = w + move, 0.5 * length
        return None


def _is_under_way(w: np.ndarray) -> bool:
    """Whether the path has not come back past its start, reached t = 1, or run off."""
    return bool(-0.1 < w[-1] < 1 - 1e-12 and np.abs(w).max() < 1e12)


def _step_factor(corrections: int) -> float:
    """The step grows while few corrections suffice."""
    if corrections <= 2:
        return 2.0
    return 1.1 if corrections == 3 else 0.8


def homotopy(
    problem: Complementarity, z: np.ndarray, monitor: Monitor, random: np.random.Generator, steps: float = STEPS
) -> Candidate:
    """Follow the path from near z, and finish it by Newton's method at t = 1."""
    with np.errstate(all="ignore"):
        system = Scaled(problem, z, monitor)
        # A random nudge avoids the few anchors whose paths branch.
        path = _Path(system, system.start + 1e-2 * random.uniform(-1, 1, len(z)))
        w = np.append(path.anchor, 0.0)
        h, finish_at = FIRST_STEP, FIRST_FINISH
        first = path.linearize(w)
        tangent = first[1] / np.linalg.norm(first[1]) if first else w
        while first and h > SHORTEST_STEP and steps > 0 and _is_under_way(w):
            if tangent[-1] > 0:
                h = min(h, 0.9 * (1 - w[-1]) / tangent[-1])
            if not (found := path.advance(w, tangent, h)):
                h /= 2
                continue
            monitor.advance()
            w, tangent, values, corrections = found
            x = path.project(w)[0]
            system.report(x, values, h, t=float(w[-1]))
            h *= _step_factor(corrections)
            steps -= 1
            if 1 - w[-1] < finish_at:
                finish_at = (1 - w[-1]) / 100
                with suppress(Stalled):
                    return newton(problem, system.columns * x, monitor, patience=5, iterations=60)
    raise Stalled("The path was lost, or does not reach an equilibrium. Try another start or seed.")
