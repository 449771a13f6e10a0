"""Linear programs by HiGHS, in units in which its absolute tolerances mean something."""

import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eqsolvers.integer.program import Entries, Program
from eqsolvers.linear.linear_programs import SMALLEST_ENTRY, own_scheduler
from eqsolvers.monitor import check_deadline

if TYPE_CHECKING:
    import highspy

# The least gain that counts is scaled to this, a hundred times the tolerance by which HiGHS prunes.
SCALED_RESOLUTION = 1e-4
# HiGHS's bound is then lowered by this share of that gain, which is still fifty times the tolerance.
MARGIN = 0.5
# HiGHS's bound is not trusted if a scaled cost is above this,
LARGEST_COST = 1e9
# or if two numbers of one row differ by more than this factor.
WIDEST_ROW = 1e5
# An unbounded variable keeps its own unit, unless its terms would then be under this share of the others in its rows.
SMALLEST_TERM = 1e-2
# In a continuous program the largest cost is scaled to this, or higher if the median one would be under 1.
CONTINUOUS_COST = 1e3


def _run(program: Program, deadline: float, enough: float = np.inf, **options: float | bool) -> "highspy.Highs | None":
    import highspy

    linear, columns = highspy.HighsLp(), program.matrix.compressed(program.rows, program.size)
    stored = linear.a_matrix_
    linear.num_row_, linear.num_col_ = columns.shape
    linear.col_cost_, linear.col_lower_, linear.col_upper_ = program.cost, program.lower, program.upper
    linear.row_lower_, linear.row_upper_ = np.where(program.is_equality, program.limit, -np.inf), program.limit
    stored.start_, stored.index_, stored.value_ = columns.indptr, columns.indices, columns.data
    if program.is_integer.any():
        linear.integrality_ = [highspy.HighsVarType(int(kind)) for kind in program.is_integer]
    highs, seconds = highspy.Highs(), max(deadline - time.perf_counter(), 0.0)
    # An option that an older HiGHS lacks is passed over.
    for name, value in {"output_flag": False, "small_matrix_value": SMALLEST_ENTRY, "time_limit": seconds}.items():
        highs.setOptionValue(name, value)
    for name, value in options.items():
        highs.setOptionValue(name, value)

    def stop_if_enough(event: "highspy.HighsCallbackEvent") -> None:
        if time.perf_counter() > enough and np.isfinite(event.data_out.mip_primal_bound):
            # An older HiGHS lacks `event.interrupt`.
            event.data_in.user_interrupt = True

    # Python raises Ctrl-C only while it runs, which any callback lets it do.
    (highs.cbMipInterrupt if program.is_integer.any() else highs.cbSimplexInterrupt).subscribe(stop_if_enough)
    if highs.passModel(linear) == highspy.HighsStatus.kError:
        return None
    with own_scheduler():
        highs.run()
    check_deadline(deadline)
    return highs if highs.getSolution().value_valid else None


def _scaled(program: Program, unit: np.ndarray, factor: float) -> tuple[Program, np.ndarray]:
    """In these units of the variables, with the cost times `factor`. Also what each row was divided by."""
    row, column, value = program.matrix
    lengths = Entries(row, column, value * unit[column]).largest_in_rows(program.rows)
    lengths = _power_of_two(np.where(lengths > 0, lengths, 1.0))
    return replace(
        program,
        cost=program.cost * unit * factor,
        matrix=Entries(row, column, value * unit[column] / lengths[row]),
        limit=program.limit / lengths,
        noise=program.noise / lengths,
        lower=program.lower / unit,
        upper=program.upper / unit,
    ), lengths


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """The nearest ones, since scaling by a power of two is exact."""
    return np.exp2(np.round(np.log2(values)))


def solve_continuous(program: Program, deadline: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A point of a linear program without integers, and the rows' multipliers, as a proposal."""
    costs = np.abs(program.cost[program.cost != 0]) if program.cost.any() else np.ones(1)
    factor = max(CONTINUOUS_COST / costs.max(), min(1 / np.median(costs), LARGEST_COST / costs.max()))
    scaled, lengths = _scaled(program, np.ones(program.size), factor)
    highs = _run(scaled, deadline, primal_feasibility_tolerance=1e-9)
    if highs is None or not (solution := highs.getSolution()).dual_valid:
        return None
    return np.array(solution.col_value), -np.array(solution.row_dual) / lengths / factor


def _units(program: Program) -> np.ndarray:
    """1 for an integer, and the size of its bounds for any other variable, or else a size that suits its rows."""
    reach, (row, column, value) = np.maximum(np.abs(program.lower), np.abs(program.upper)), program.matrix
    is_unbounded = np.isinf(reach) & ~program.is_integer
    unit = np.where(program.is_integer | is_unbounded, 1.0, reach)
    largest = Entries(row, column, value * (unit * ~is_unbounded)[column]).largest_in_rows(program.rows)
    # The least value at which a variable's term is as large as the other terms of some row.
    matching = np.full(program.size, np.inf)
    np.minimum.at(matching, column, np.where(largest[row] > 0, largest[row] / np.abs(value), np.inf))
    is_matched = is_unbounded & np.isfinite(matching)
    unit[is_matched] = np.clip(1.0, SMALLEST_TERM * matching[is_matched], matching[is_matched])
    return _power_of_two(unit)


def solve_mixed(
    program: Program, resolution: float, nodes: int, deadline: float, enough: float
) -> tuple[np.ndarray, float] | None:
    """A point of a linear program that is whole to a tolerance, and a bound on the least cost.

    None if the numbers lie too far apart for the bound to be trusted, or if there is no point. That proves nothing.
    """
    unit = _units(program)
    if program.cost.any() and not resolution:
        return None
    factor = SCALED_RESOLUTION / resolution if resolution else 1.0
    scaled, _ = _scaled(program, unit, factor)
    numbers = np.append(scaled.matrix.value, scaled.limit[np.abs(scaled.limit) > scaled.noise])
    if np.abs(scaled.cost).max() > LARGEST_COST or np.abs(numbers).min(initial=1.0) < 1 / WIDEST_ROW:
        return None
    highs = _run(
        scaled,
        deadline,
        enough,
        mip_rel_gap=0.0,
        mip_abs_gap=0.0,
        mip_max_nodes=nodes,
        # These take most of the time of a small program.
        mip_heuristic_run_feasibility_jump=False,
        mip_heuristic_run_rins=False,
        mip_heuristic_run_rens=False,
        mip_heuristic_run_root_reduced_cost=False,
        mip_allow_restart=False,
    )
    if highs is None:
        return None
    bound = highs.getInfo().mip_dual_bound / factor - MARGIN * resolution if program.cost.any() else 0.0
    return np.array(highs.getSolution().col_value) * unit, bound
