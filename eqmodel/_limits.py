"""The stated size limits. docs/limits.md lists them for users."""

from eqmodel._errors import ModelError

VARIABLES = 10_000_000
CONSTRAINTS = 10_000_000
PARAMETERS = 20_000_000
LABELS = 10_000_000
EXPRESSION_ENTRIES = 10_000_000
DATA_ENTRIES = 100_000_000
SWEEP_POINTS = 1_000_000
ANALYSIS_VARIABLES = 300
SEARCH_VARIABLES = 2_000
FLOWS_BY_ORIGIN = 50_000
# The choices of integers that are enumerated: with no continuous variable, with some, and of a leader.
WHOLE_POINTS, INTEGER_CHOICES, LEADER_CHOICES = 2_500_000, 1_024, 65_536
# A leader's choices times its followers': with no continuous variable, with some of theirs, and with some of its own.
WHOLE_PAIRS, MIXED_PAIRS, CUT_CHOICES = 1_000_000_000, 16_384, 256
CUT_BINARIES = 60


def enforce(count: int, limit: int, what: str) -> None:
    """Refuse before the memory is spent."""
    if count > limit:
        raise ModelError(f"That makes {count:,} {what}, and the limit is {limit:,}. Use a smaller model.")
