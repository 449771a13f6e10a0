"""Where a leader's search begins: at its start, and at the best of many choices with the followers' replies."""

from collections.abc import Iterator

import numpy as np

from eqmodel._leaders.followers import Followers
from eqmodel._leaders.mpcc.form import Form
from eqmodel._leaders.mpcc.frame import typical_units
from eqsolvers.reduced.sampling import spread

SAMPLES = 16
# The units come from the start and from this many of the best samples.
TYPICAL = 4


class Starts:
    """`best` holds the sampled points at which the followers had a stationary point, the leader's best first."""

    def __init__(self, form: Form, followers: Followers, u: np.ndarray, z: np.ndarray, random: np.random.Generator):
        self.form, self.followers, self.random = form, followers, random
        self.first = form.point(u, z)
        self._own_box = form.box[0][: form.own], form.box[1][: form.own]
        self._choices = spread(*self._own_box, self.first[: form.own], SAMPLES, random)
        self.best = self._sampled() if form.hierarchy.has_followers and form.own else []
        self.typical = [self.first, *self.best[:TYPICAL]]
        self.unit = typical_units(form, self.typical)

    def _with(self, own: np.ndarray) -> np.ndarray:
        return self.form.choice(np.append(own, self.first[self.form.own :]))

    def _sampled(self) -> list[np.ndarray]:
        form, found = self.form, []
        corners = [np.where(np.isfinite(bound), bound, self.first[: form.own]) for bound in self._own_box]
        for own in [*corners, *(next(self._choices) for _ in range(SAMPLES))]:
            if (z := self.followers.reply(u := self._with(own), form.followers(self.first))) is not None:
                found.append(form.point(u, z))
        found = [w for w in found if form.cost(w) < np.inf]
        return sorted(found, key=lambda w: (form.broken(w, np.abs(w), 1e-6) is not None, form.cost(w)))

    def scattered(self) -> np.ndarray:
        """A random choice, with random values for the followers."""
        form, u = self.form, self._with(next(self._choices))
        return form.point(
            u, self.followers.scattered(u, form.followers(self.first), form.followers(self.unit), self.random)
        )

    def __iter__(self) -> Iterator[np.ndarray]:
        """The user's start, then good samples and scattered points in turn."""
        yield self.first
        for w in self.best:
            yield w
            yield self.scattered()
        while True:
            yield self.scattered()
