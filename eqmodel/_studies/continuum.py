"""Tells a solution that lies on a curve or surface of solutions from an isolated one."""

import numpy as np

from eqmodel._checker.balance import Balance, weigh

# The length of the trial move, relative to the variables' sizes.
STEP = 1e-3
CORRECTIONS = 8


def is_on_continuum(balance: Balance) -> bool:
    """Move where the KKT system is singular, correct by least squares, and see whether the move survives."""
    system, size = balance.system, balance.size
    loose = np.flatnonzero(~balance.held() & (system.lower < system.upper))

    def matrix(z: np.ndarray) -> np.ndarray:
        return np.nan_to_num(system.jacobian(z).scaled(1 / balance.divisor, size).dense_block(loose, loose))

    _, values, right = np.linalg.svd(matrix(balance.z))
    null_space, is_variable = right[values < 1e-7], loose < system.primal
    if not (np.abs(null_space[:, is_variable]) > 1e-6).any():
        return False
    # The combination that moves the variables most, as against the multipliers.
    direction = np.linalg.svd(null_space[:, is_variable])[0][:, 0] @ null_space
    for sign in (1, -1):
        z, move = balance.z.copy(), sign * STEP * direction / np.abs(direction[is_variable]).max()
        for _ in range(CORRECTIONS):
            z[loose] += size[loose] * move
            z = np.clip(z, system.lower, system.upper)
            error = np.nan_to_num(system.values(z) / balance.divisor)[loose]
            move = -np.linalg.lstsq(matrix(z), error, rcond=1e-9)[0]
        moved = (np.abs(z - balance.z) / size)[: system.primal].max()
        if moved > STEP / 2 and weigh(system, z[: system.primal], z[system.primal :]).residual <= 1e-11:
            return True
    return False
