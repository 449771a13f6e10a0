"""Programs by HiGHS, in units in which its absolute tolerances mean something."""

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
# Its bound is then lowered by this share of that gain, which is still fifty times the tolerance.
MARGIN = 0.5
# It is not asked if a scaled cost is above the first number, or two numbers of a row differ by the second factor.
LARGEST_COST, WIDEST_ROW = 1e9, 1e5
# In a continuous program the largest cost is scaled to this, so that those 1e-10 as large still count.
CONTINUOUS_COST = 1e3
# Its active-set method can cycle, so it gets this many iterations for each variable and row.
QP_ITERATIONS = 20


def _run(program: Program, deadline: float, **options: float | bool) -> "highspy.Highs | None":
    import highspy

    model, columns = highspy.HighsModel(), program.matrix.compressed(program.rows, program.size)
    linear, stored = model.lp_, model.lp_.a_matrix_
    linear.num_row_, linear.num_col_ = columns.shape
    linear.col_cost_, linear.col_lower_, linear.col_upper_ = program.cost, program.lower, program.upper
    linear.row_lower_, linear.row_upper_ = np.where(program.is_equality, program.limit, -np.inf), program.limit
    stored.start_, stored.index_, stored.value_ = columns.indptr, columns.indices, columns.data
    if program.is_integer.any():
        linear.integrality_ = [highspy.HighsVarType(int(kind)) for kind in program.is_integer]
    if not program.is_linear:
        triangle = program.hessian.only(program.hessian.row >= program.hessian.column)
        columns, hessian = triangle.compressed(program.size, program.size), model.hessian_
        hessian.dim_, hessian.start_, hessian.index_ = program.size, columns.indptr, columns.indices
        hessian.value_ = columns.data
    highs, seconds = highspy.Highs(), max(deadline - time.perf_counter(), 0.0)
    # An option that an older HiGHS lacks is passed over.
    for name, value in {"output_flag": False, "small_matrix_value": SMALLEST_ENTRY, "time_limit": seconds}.items():
        highs.setOptionValue(name, value)
    for name, value in options.items():
        highs.setOptionValue(name, value)
    # Python raises Ctrl-C only while it runs, which this lets it do.
    (highs.cbMipInterrupt if program.is_integer.any() else highs.cbSimplexInterrupt).subscribe(lambda event: None)
    if highs.passModel(model) == highspy.HighsStatus.kError:
        return None
    with own_scheduler():
        highs.run()
    check_deadline(deadline)
    return highs if highs.getSolution().value_valid else None


def _scaled(program: Program, unit: np.ndarray, factor: float) -> tuple[Program, np.ndarray]:
    """In these units of the variables, with the cost times `factor`. Also what each row was divided by."""
    (row, column, value), (first, second, weight) = program.matrix, program.hessian
    lengths = Entries(row, column, value * unit[column]).largest_in_rows(program.rows)
    lengths = _power_of_two(np.where(lengths > 0, lengths, 1.0))
    return replace(
        program,
        cost=program.cost * unit * factor,
        hessian=Entries(first, second, weight * unit[first] * unit[second] * factor),
        matrix=Entries(row, column, value * unit[column] / lengths[row]),
        limit=program.limit / lengths,
        noise=program.noise / lengths,
        lower=program.lower / unit,
        upper=program.upper / unit,
    ), lengths


def _power_of_two(values: np.ndarray) -> np.ndarray:
    """Scaling by one rounds nothing."""
    return np.exp2(np.round(np.log2(values)))


def solve_continuous(program: Program, deadline: float) -> tuple[np.ndarray, np.ndarray] | None:
    """A point and the rows' multipliers, as a proposal."""
    largest = max(np.abs(program.cost).max(), np.abs(program.hessian.value).max(initial=0.0))
    factor = CONTINUOUS_COST / (largest or 1.0)
    scaled, lengths = _scaled(program, np.ones(program.size), factor)
    options = {
        "primal_feasibility_tolerance": 1e-9,
        "qp_iteration_limit": QP_ITERATIONS * (program.size + len(lengths)),
    }
    if (highs := _run(scaled, deadline, **options)) is None or not (solution := highs.getSolution()).dual_valid:
        return None
    return np.array(solution.col_value), -np.array(solution.row_dual) / lengths / factor


def solve_mixed(program: Program, resolution: float, nodes: int, deadline: float) -> tuple[np.ndarray, float] | None:
    """A point of a linear program that is whole to a tolerance, and a bound on the least cost.

    None if the numbers lie too far apart for the bound to be trusted, or if there is no point. That proves nothing.
    """
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))
    unit = _power_of_two(np.where(program.is_integer | np.isinf(reach), 1.0, reach))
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
