"""Performance profiles (Dolan and Moré) and data profiles (Moré and Wild).

`costs` has a row for each problem and a column for each method, infinite where the method failed.
"""

import numpy as np


def performance_profile(costs: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """For each method and ratio, the share of problems solved within that ratio of the least cost."""
    least = costs.min(axis=1, keepdims=True)
    with np.errstate(invalid="ignore", divide="ignore"):
        relative = np.where(costs == least, 1.0, costs / least)
    return (np.isfinite(costs)[..., None] & (relative[..., None] <= ratios)).mean(axis=0)


def data_profile(costs: np.ndarray, sizes: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """For each method and budget, the share of problems solved within budget * (n + 1)."""
    within = costs[..., None] <= budgets * (sizes[:, None, None] + 1)
    return (np.isfinite(costs)[..., None] & within).mean(axis=0)
