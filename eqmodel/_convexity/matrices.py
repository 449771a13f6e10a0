"""Whether symmetric matrices are positive semidefinite, up to rounding in each variable's own scale."""

from typing import Any

import numpy as np
import scipy.sparse as sparse

from eqmodel._compiler.graphs.indexing import all_by, firsts_of

# Blocks up to the first size are tested many at once, and those up to the second as dense matrices.
BATCHED, DENSE = 32, 400


def eigenvalue_rounding(size: int, norm: Any) -> Any:
    """An eigenvalue within this of 0 is rounding."""
    return 4 * np.finfo(float).eps * np.sqrt(size) * norm


def semidefinite_groups(matrix: Any, groups: np.ndarray, count: int) -> np.ndarray:
    """For each group of indices, whether its block is semidefinite. Entries between groups must be 0."""
    diagonal = matrix.diagonal()
    sizes = abs(matrix).sum(axis=1)
    is_dominant = np.isfinite(sizes) & (2 * diagonal >= sizes)
    if is_dominant.all():
        return np.ones(count, dtype=bool)
    holds = all_by(groups, is_dominant | (np.isfinite(sizes) & (diagonal > 0)), count)
    doubtful = np.flatnonzero((holds & ~all_by(groups, is_dominant, count))[groups] & (diagonal > 0))
    if not len(doubtful):
        return holds
    scale = 1 / np.sqrt(diagonal[doubtful])
    if isinstance(matrix, np.ndarray):
        unit = matrix[doubtful[:, None], doubtful] * scale * scale[:, None]
        for group in set(groups[doubtful].tolist()):
            own = np.flatnonzero(groups[doubtful] == group)
            holds[group] = _is_semidefinite(unit[own[:, None], own])
        return holds
    unit = sparse.csr_array(matrix)[doubtful][:, doubtful].multiply(scale).multiply(scale[:, None])
    return holds & all_by(groups[doubtful], _by_component(sparse.coo_array(unit)), count)


def _by_component(unit: sparse.coo_array) -> np.ndarray:
    """For each index, whether the block of those that it is linked with is semidefinite."""
    from scipy.sparse.csgraph import connected_components

    count, component = connected_components(unit, directed=False)
    sizes, order = np.bincount(component), component.argsort(kind="stable")
    firsts = firsts_of(sizes)
    within = np.empty(len(order), dtype=np.int64)
    within[order] = np.arange(len(order)) - firsts.repeat(sizes)
    holds = np.ones(count, dtype=bool)
    for size in np.unique(sizes[sizes <= BATCHED]).tolist():
        chosen = sizes == size
        blocks = np.zeros((chosen.sum(), size, size))
        entries = chosen[component[unit.row]]
        row, column = unit.row[entries], unit.col[entries]
        blocks[(chosen.cumsum() - 1)[component[row]], within[row], within[column]] = unit.data[entries]
        norms = np.abs(blocks).sum(axis=1).max(axis=1)
        holds[chosen] = np.linalg.eigvalsh(blocks)[:, 0] >= -eigenvalue_rounding(size, norms)
    if (sizes > BATCHED).any():
        ordered = unit.tocsr()[order][:, order]
        for number in np.flatnonzero(sizes > BATCHED).tolist():
            own = slice(firsts[number], firsts[number] + sizes[number])
            holds[number] = _is_semidefinite(ordered[own, own])
    return holds[component]


def _is_semidefinite(unit: Any) -> bool:
    """By Cholesky's factorization of the matrix with rounding added to its unit diagonal."""
    size = unit.shape[0]
    shift = eigenvalue_rounding(size, float(abs(unit).sum(axis=1).max()))
    if sparse.issparse(unit) and size > DENSE and unit.nnz < size**2 / 10:
        from scipy.sparse.linalg import splu

        shifted = sparse.csc_array(unit + shift * sparse.eye_array(size))
        try:
            factors = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())
    try:
        np.linalg.cholesky((unit.toarray() if sparse.issparse(unit) else unit) + shift * np.eye(size))
    except np.linalg.LinAlgError:
        return False
    return True
