"""What is known of each member of a subgraph as a function of its group's variables, with the others in a box."""

from typing import NamedTuple

import numpy as np

from eqmodel._compiler.graphs.indexing import distinct, firsts_of, spans, with_room
from eqmodel._compiler.numeric.intervals import EPSILON, Interval

# Products of rounded exponents, such as rho times 1 / rho, count as 1 within this.
NEARLY = 8 * EPSILON


class Terms(NamedTuple):
    """Sum number `row` holds `weight` times the member `member`."""

    row: np.ndarray
    member: np.ndarray
    weight: np.ndarray


class Facts:
    """One array for each fact, with an entry for each member. NaN stands for "not known".

    A member is a *sum* if it is a known linear combination of others, its `terms`, plus a `rest` that its own
    variables do not move. Any other is an *atom*. With g concave or convex and >= 0:

    concave_power   d such that the member is g^d for a concave g. Products add it: Cobb-Douglas, CES.
    convex_power    c such that the member is g^c for a convex g: norms.
    log_power       d such that the member is d log g for a concave g.
    """

    def __init__(self, size: int) -> None:
        self.degree = np.zeros(size)
        self.low, self.high, self.rest_low, self.rest_high = np.zeros((4, size))
        self.convex, self.concave, self.log_convex, self.is_sum, self.holds_products = np.zeros((5, size), dtype=bool)
        self.concave_power, self.convex_power, self.log_power = np.full((3, size), np.nan)
        # The lowest degree of any term, which tells a quadratic form from a quadratic.
        self.least_degree = np.zeros(size)
        # Two random sums of a member's weights on atoms. Members whose ratios agree move in proportion.
        self.prints = np.random.default_rng(0).uniform(1, 2, (2, size))
        self._seeds = self.prints.copy()
        # All that a member holds beside its atoms.
        self.offset_low, self.offset_high = np.zeros((2, size))
        # The member is a positive multiple of base^exponent, or with an exponent of 0, of log(base).
        self.base, self.exponent = np.arange(size), np.ones(size)
        # The two members of which this one is the product, or -1.
        self.factors = np.full((2, size), -1)
        self._first, self._count = np.zeros((2, size), dtype=np.int64)
        self._member, self._weight, self._terms = np.empty(0, dtype=np.int64), np.empty(0), 0

    def range(self, members: np.ndarray) -> Interval:
        return self.low[members], self.high[members]

    def is_affine(self, members: np.ndarray) -> np.ndarray:
        return self.degree[members] <= 1

    def print_as_function(self, members: np.ndarray, inner: np.ndarray, function: np.ndarray | float) -> None:
        """One function of one member is one atom, however often it was typed. `function` is any number for it."""
        self.prints[:, members] = 1 + 1000 * self._seeds[:, inner] * (np.pi + function) % 1

    def keep_terms(self, members: np.ndarray, terms: Terms) -> None:
        counts, used = np.bincount(terms.row, minlength=len(members)), self._terms
        self._terms += len(terms.row)
        self._member = with_room(self._member, used, self._terms)
        self._weight = with_room(self._weight, used, self._terms)
        self._member[used : self._terms], self._weight[used : self._terms] = terms.member, terms.weight
        self.is_sum[members] = True
        self._first[members], self._count[members] = used + firsts_of(counts), counts

    def opened(self, terms: Terms, opens: np.ndarray) -> tuple[Terms, Terms]:
        """With each sum that `opens` replaced by its terms, again and again. Also the sums that were opened."""
        kept, gone = [], []
        while (now := opens[terms.member]).any():
            kept.append([part[~now] for part in terms])
            gone.append(sums := Terms(*(part[now] for part in terms)))
            counts = self._count[sums.member]
            inner = spans(self._first[sums.member], counts)
            # Paths that meet are joined, or a nest of shared sums would double them at every level.
            keys, place = distinct(sums.row.repeat(counts) * len(opens) + self._member[inner])
            weights = np.bincount(place, sums.weight.repeat(counts) * self._weight[inner], len(keys))
            terms = Terms(keys // len(opens), keys % len(opens), weights)
        nothing = Terms(*(part[:0] for part in terms))
        return Terms(*map(np.concatenate, zip(terms, *kept))), Terms(*map(np.concatenate, zip(nothing, *gone)))

    def scaled_flags(self, members: np.ndarray, factor: Interval) -> tuple[np.ndarray, np.ndarray]:
        """Whether each member times any number in its interval is convex, and whether it is concave."""
        convex, concave = self.convex[members], self.concave[members]
        never_negative, never_positive = factor[0] >= 0, factor[1] <= 0
        is_convex = (convex | never_positive) & (concave | never_negative)
        is_concave = (concave | never_positive) & (convex | never_negative)
        return is_convex, is_concave


def proportion(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """From two members' prints: how many times as fast the second moves as the first. NaN if not in proportion."""
    cross = first[0] * second[1], first[1] * second[0]
    agree = np.abs(cross[0] - cross[1]) <= 64 * EPSILON * np.abs(cross[0])
    return np.where(agree, second[0] / first[0], np.nan)
