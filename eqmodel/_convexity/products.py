"""The curvature of products whose factors both move: quadratic forms, and functions of one quantity."""

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs.indexing import all_by, distinct
from eqmodel._compiler.numeric.intervals import Interval, enclose, product
from eqmodel._convexity.facts import NEARLY, Facts, Terms, proportion
from eqmodel._convexity.matrices import semidefinite_groups

Flags = tuple[np.ndarray, np.ndarray]
# A quadratic form with more entries than this is not formed.
LARGEST_FORM = 50_000_000


def composed(facts: Facts, inner: np.ndarray, bend: Flags, trend: Flags) -> Flags:
    """A convex, rising function of a convex one is convex, and likewise by symmetry."""
    convex, concave, (rises, falls) = facts.convex[inner], facts.concave[inner], trend
    keeps_convex = (convex & concave) | (rises & convex) | (falls & concave)
    keeps_concave = (convex & concave) | (rises & concave) | (falls & convex)
    return bend[0] & keeps_convex, bend[1] & keeps_concave


def _signs_of_quadratic(a: np.ndarray, b: np.ndarray, c: np.ndarray, s: Interval) -> Flags:
    """Whether a + b s + c s^2 is >= 0 on the whole interval, and whether it is <= 0."""
    vertex = np.clip(np.nan_to_num(-b / (2 * c)), *s)
    points = np.clip([s[0], vertex, s[1]], -1e100, 1e100)
    values = a + points * (b + c * points)
    slack = NEARLY * (np.abs(a) + np.abs(points) * (np.abs(b) + np.abs(c * points)))
    return (values >= -slack).all(axis=0), (values <= slack).all(axis=0)


def _of_one_quantity(facts: Facts, u: np.ndarray, a: np.ndarray, v: np.ndarray, b: np.ndarray) -> Flags:
    """For u^a v^b, or u log v where b is 0, if v = k u + r. The sign of its curvature depends on s = k u / v alone."""
    k = proportion(facts.prints[:, u], facts.prints[:, v])
    if np.isnan(k).all():
        return np.zeros(len(k), dtype=bool), np.zeros(len(k), dtype=bool)
    shifted = product((k, k), (facts.offset_low[u], facts.offset_high[u]))
    r = facts.offset_low[v] - shifted[1], facts.offset_high[v] - shifted[0]
    inverse = enclose("power", (np.maximum(facts.low[v], 0.0), facts.high[v]), (np.full(len(v), -1.0),) * 2)
    # s is k u / v, and also 1 - r / v. Either form may give the tighter bound.
    direct, share = product(product((k, k), facts.range(u)), inverse), product(r, inverse)
    s = np.maximum(direct[0], 1 - share[1]), np.minimum(direct[1], 1 - share[0])
    v_is_positive = (facts.low[v] >= 0) | (((b % 1 != 0) | (b == 0)) & facts.is_affine(v))
    applies = ~np.isnan(k) & v_is_positive & ((facts.low[u] >= 0) | (a == 1)) & ((b != 0) | (a == 1)) & (a != 0)
    # With a = 1 a factor k u comes out of the curvature, so u may have either sign.
    sign = np.sign(k) * np.where(b == 0, 1.0, b)
    is_plain = a == 1
    bend = _signs_of_quadratic(
        np.where(is_plain, 2 * sign, a * (a - 1)),
        np.where(is_plain, sign * (b - 1), 2 * a * b),
        np.where(is_plain, 0.0, b * (b - 1)),
        s,
    )
    trend = _signs_of_quadratic(a, b, np.zeros(len(a)), s)
    known = (b != 0) & (facts.low[u] >= 0)
    convex, concave = composed(facts, u, bend, (trend[0] & known, trend[1] & known))
    return convex & applies, concave & applies


def _of_two_factors(facts: Facts, left: np.ndarray, right: np.ndarray) -> Flags:
    k = proportion(facts.prints[:, left], facts.prints[:, right])
    are_affine = facts.is_affine(left) & facts.is_affine(right)
    convex, concave = are_affine & (k >= 0), are_affine & (k <= 0)
    if are_affine.all():
        return convex, concave
    ones = np.ones(len(left))
    for first, second in ((left, right), (right, left)):
        readings = [(first, ones)]
        if (facts.base[first] != first).any():
            readings.append((facts.base[first], facts.exponent[first]))
        for u, a in readings:
            if (convex | concave | are_affine).all():
                break
            found = _of_one_quantity(facts, u, a, facts.base[second], facts.exponent[second])
            convex, concave = convex | found[0], concave | found[1]
    return convex, concave


def of_product(facts: Facts, left: np.ndarray, right: np.ndarray) -> Flags:
    """A factor that is a sum with curved terms is multiplied out, as in (price(total) - cost) * output."""
    count = len(left)
    whole = _of_two_factors(facts, left, right)
    opens = facts.is_sum & (facts.degree > 1)
    if not (opens[left].any() or opens[right].any()):
        return whole
    convex, concave = np.ones((2, count), dtype=bool)

    def require(rows: np.ndarray, flags: Flags) -> None:
        convex[rows[~flags[0]]] = concave[rows[~flags[1]]] = False

    rows, weights = np.arange(count), np.ones(count)
    # Each round multiplies out the right factor, and swaps the two.
    for _ in range(2):
        terms, sums = facts.opened(Terms(np.arange(len(rows)), right, weights), opens)
        rest = product((sums.weight, sums.weight), (facts.rest_low[sums.member], facts.rest_high[sums.member]))
        require(rows[sums.row], facts.scaled_flags(left[sums.row], rest))
        rows, weights = rows[terms.row], terms.weight
        left, right = terms.member, left[terms.row]
    bends_up, bends_down = _of_two_factors(facts, left, right)
    plain = facts.is_affine(left) & facts.is_affine(right)
    term_is_convex = np.where(weights > 0, bends_up, bends_down)
    term_is_concave = np.where(weights > 0, bends_down, bends_up)
    require(rows, (plain | term_is_convex, plain | term_is_concave))
    plain_factors = np.array([left, right])[:, plain]
    require(np.arange(count), _by_common_factor(facts, rows[plain], weights[plain], plain_factors, count))
    return whole[0] | convex, whole[1] | concave


def of_quadratic_sum(facts: Facts, members: np.ndarray) -> Flags:
    """The products of affine factors in each sum are judged together, and every other term by itself."""
    count = len(members)
    terms, _ = facts.opened(Terms(np.arange(count), members, np.ones(count)), facts.is_sum & facts.holds_products)
    is_product = facts.factors[0, terms.member] >= 0
    flags = facts.scaled_flags(terms.member, (terms.weight, terms.weight))
    convex, concave = (all_by(terms.row, flag | is_product, count) for flag in flags)
    products = Terms(*(part[is_product & (convex | concave)[terms.row]] for part in terms))
    bends_up, bends_down = _by_common_factor(
        facts, products.row, products.weight, facts.factors[:, products.member], count
    )
    undecided = ~((bends_up & convex) | (bends_down & concave))[products.row]
    if undecided.any():
        form, groups = _form(facts, Terms(*(part[undecided] for part in products)))
        is_tested = np.bincount(products.row[undecided], minlength=count) > 0
        for flag, wanted, sign in ((bends_up, convex, 1.0), (bends_down, concave, -1.0)):
            if form is not None and (wanted & is_tested).any():
                flag |= is_tested & semidefinite_groups(sign * form, groups, count)
    return convex & bends_up, concave & bends_down


def _by_common_factor(facts: Facts, sums: np.ndarray, weights: np.ndarray, factors: np.ndarray, count: int) -> Flags:
    """Terms that share a factor, as in the sum of price * output over a firm's plants, are one product."""
    bends_up, bends_down = np.zeros((2, count), dtype=bool)
    for common, other in (factors, factors[::-1]):
        keys, place = distinct(sums * len(facts.degree) + common)
        rows, shared = np.divmod(keys, len(facts.degree))
        totals = np.array([np.bincount(place, weights * line[other], len(keys)) for line in facts.prints])
        k = proportion(facts.prints[:, shared], totals)
        bends_up |= all_by(rows, k >= 0, count)
        bends_down |= all_by(rows, k <= 0, count)
    return bends_up, bends_down


def _form(facts: Facts, products: Terms) -> tuple[sparse.csr_array | None, np.ndarray]:
    """The symmetric matrix of all the sums, side by side, and the sum that each of its indices belongs to.

    A factor such as a rival's choice times one's own counts as a variable by itself, which can only ask for more.
    """
    size, count = len(facts.degree), len(products.row)
    sides = [
        facts.opened(Terms(np.arange(count), factors, np.ones(count)), facts.is_sum)[0]
        for factors in facts.factors[:, products.member]
    ]
    lengths = [np.bincount(terms.row, minlength=count) for terms in sides]
    keys, columns = distinct(np.concatenate([products.row[terms.row] * size + terms.member for terms in sides]))
    groups = keys // size
    widths = np.bincount(groups)
    if min(lengths[0] @ lengths[1], widths @ widths) > LARGEST_FORM:
        return None, groups
    left, right = (
        sparse.csr_array((terms.weight, (terms.row, own)), (count, len(keys)))
        for terms, own in zip(sides, np.split(columns, [len(sides[0].row)]))
    )
    form = left.T @ right.multiply(products.weight[:, None]).tocsr()
    return sparse.csr_array(form + form.T), groups
