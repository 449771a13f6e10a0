"""Every tolerance that decides what "solved" means, with its reason. docs/numerics.md shows where each one enters.

All are relative unless they say otherwise: a move to the size of its variable, and a residual to the size of its terms.
"""

from eqmodel._compiler.numeric.intervals import EPSILON

# --- What a user may ask for.

# The distance to an exact solution that `check` allows unless told otherwise.
TOLERANCE = 1e-5
# What a KKT method is allowed where rounding keeps it from reaching `tol`.
KKT_TOLERANCE = 1e-6
# No `tol` buys the word "solved" for a distance above this.
LOOSEST = 1e-2

# --- What counts as 0.

# An entry within this share of the terms beside it is what rounding leaves of 0.
ROUNDED_TO_ZERO = 1000 * EPSILON
# An entry that a Newton step cancels to this share of itself was meant to become 0. Steps are no more accurate.
CANCELLED = 1e-7
# Data under this share of the model's ordinary numbers is dust, such as 0.3 - 0.1 - 0.2. It allows for some sums.
DUST = 64 * EPSILON
# In the model's own units nothing above this is dust, so that a cap of 1e20 does not make dust of real numbers.
LARGEST_DUST = 1e-10
# Curved constraints that only touch have no multipliers. Eased by this many times their rounding, they have.
EASING = 8.0
# An entry of an unrefined point that is under this share of the largest of its kind may turn out to be 0.
PERHAPS_ZERO = 1e-9
# Another solver's zeros may be as large as this share of its largest variable.
COARSE = 1e-7

# --- Refinement.

# A step this short is not worth asking about.
NEGLIGIBLE = 1e-13
# A bound is clearly active, or clearly not, by this margin.
MARGIN = 1e-6
# A scaled residual above this is no accident of a nearly exact point.
FIRMLY_PRESSED = 1e-2
# Where conditions are redundant, as a network's balances are, no step removes the sum of their roundings.
# Once steps have stopped helping, each may keep this many times its own.
REDUNDANT = 32.0
# A surplus equation that the others imply gathers their rounding, so it may err by this many times its own.
IMPLIED = 1e4
# A constraint with a slack under this binds, whatever the tolerance.
BINDING = 1e-12

# --- Singular Jacobians, with rows and columns of size 1.

# A direction whose singular value is under this is free: some hundreds of roundings.
FLAT = 1e-13
# The shifts that make a singular matrix regular. Sparse factors do not pivot, and need the larger one.
DENSE_SHIFT, SPARSE_SHIFT = 1e-12, 1e-8
# A solution that is this many times its right-hand side shows a system that is nearly singular.
GROWTH = 1e5

# --- Ill-conditioning.

# A move of this share of the variables' sizes must change each condition by more than its rounding.
VISIBLE = 1e-3
# Rounding bounds are pessimistic, so an uncertainty under this is never held against a point.
RESOLVED = 1e-5

# --- Better replies.

# A gain counts from this many times the bound on its rounding error.
CLEARLY = 100.0
# Whatever their multipliers, the rounding of a player's constraints is worth at most these shares of its stake: in
# excusing a gain, and in proving that a box holds none.
MOST_WORTH, MOST_EXCUSED = 1e-6, 1e-9
