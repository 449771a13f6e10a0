"""The moves of link flows that some detours allow together."""

from itertools import pairwise

import numpy as np
import scipy.sparse as sparse
from scipy.sparse.linalg import splu

from eqsolvers.linear.linear_programs import solve_linear_program

# Detours hold 1 and -1, so what elimination leaves of one is either rounding or a fraction of ordinary size.
ROUNDING = 1e-9


class Span:
    """A basis of the detours that were offered, earlier ones first. A city has far more detours than links."""

    def __init__(self, links: int) -> None:
        self._random = np.random.default_rng(0)
        self._signature = self._random.integers(1, 2**40, links).astype(float)
        # The basis in echelon form: each row under its last link, where its entry is 1.
        self._rows: dict[int, dict[int, float]] = {}
        self._basis = sparse.csr_array((0, links))

    def extend(self, detours: sparse.csr_array) -> np.ndarray:
        """The numbers of the detours that the basis takes in."""
        # Many pairs share a detour, one way or the other.
        distinct = np.sort(np.unique(np.abs(detours @ self._signature), return_index=True)[1])
        rows = detours[distinct]
        ends, links, signs = rows.indptr.tolist(), rows.indices.tolist(), rows.data.tolist()
        is_new = [self._add(dict(zip(links[first:end], signs[first:end]))) for first, end in pairwise(ends)]
        taken = distinct[np.array(is_new, dtype=bool)]
        self._basis = sparse.vstack([self._basis, detours[taken]], format="csr")
        return taken

    def _add(self, row: dict[int, float]) -> bool:
        while row:
            factor = row[last := max(row)]
            if last not in self._rows:
                self._rows[last] = {link: entry / factor for link, entry in row.items()}
                return True
            for link, entry in self._rows[last].items():
                if abs(rest := row.get(link, 0.0) - factor * entry) > ROUNDING:
                    row[link] = rest
                else:
                    row.pop(link, None)
        return False

    def offset_each_other(self, detours: sparse.csr_array) -> np.ndarray:
        """Which of the detours have a positive weight in some sum of them, with weights >= 0, that lies in the span."""
        count, rank = detours.shape[0], self._basis.shape[0]
        # Each weight is a part up to 1, which is rewarded, and any more. Sums scale, so each part ends at 0 or 1.
        matrix = sparse.vstack([detours, detours, self._basis], format="csc").T
        zeros, sizes = np.zeros(matrix.shape[0]), [count, count, rank]
        bounds = np.repeat([0.0, 0.0, -np.inf], sizes), np.repeat([1.0, np.inf, np.inf], sizes)
        found = solve_linear_program(np.repeat([-1.0, 0.0, 0.0], sizes), matrix, (zeros, zeros), bounds)
        return np.zeros(count, dtype=bool) if found is None else found.x[:count] > 0.5

    def orthogonal(self, is_wanted: np.ndarray) -> np.ndarray:
        """Tolls that no detour in the span feels, and almost surely every other that has a wanted link."""
        tolls, basis = is_wanted * self._random.uniform(0.5, 1.5, len(is_wanted)), self._basis
        if not basis.shape[0]:
            return tolls
        return tolls - splu(sparse.csc_array(basis @ basis.T)).solve(basis @ tolls) @ basis
