"""The values of the functions whose arguments come in groups. Each reduces runs of a list, as a ufunc would."""

from collections.abc import Iterator

import numpy as np

# Caps that add up to 1 may fall short of it by this much through rounding.
_CAP_ERROR = 1e-9
# A share up to this is rounding left over from the larger losses, and puts no loss in the tail.
_NO_SHARE = 1e-12


def _runs(arguments: np.ndarray, firsts: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The losses and the caps of each run."""
    return ((run[::2], run[1::2]) for run in np.split(arguments, firsts[1:]))


def _tail_shares(losses: np.ndarray, caps: np.ndarray) -> np.ndarray:
    """Shares that add up to 1, given to the largest losses first, and to none more than its cap."""
    order = np.argsort(-losses, axis=0, kind="stable")
    taken = np.minimum(np.take_along_axis(caps, order, 0).cumsum(axis=0), 1.0)
    shares = np.empty(losses.shape)
    np.put_along_axis(shares, order, np.diff(taken, axis=0, prepend=0.0), 0)
    is_valid = (caps >= 0).all(axis=0) & (taken[-1] > 1 - _CAP_ERROR)
    return np.where(is_valid, shares, np.nan)


def _threshold(losses: np.ndarray, caps: np.ndarray) -> np.ndarray:
    return np.where(_tail_shares(losses, caps) > _NO_SHARE, losses, np.inf).min(axis=0)


class TailMean:
    """Of pairs of a loss and its cap, which is its probability over that of the tail."""

    @staticmethod
    def reduceat(arguments: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        runs = ((losses, _tail_shares(losses, caps)) for losses, caps in _runs(arguments, firsts))
        return np.array([np.where(shares == 0, 0.0, shares * losses).sum(axis=0) for losses, shares in runs])

    @staticmethod
    def subgradient(arguments: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        runs = [
            np.stack([_tail_shares(losses, caps), np.maximum(losses - _threshold(losses, caps), 0.0)], axis=1)
            for losses, caps in _runs(arguments, firsts)
        ]
        return np.concatenate(runs).reshape(arguments.shape)


class TailStart:
    """The least loss in the tail: the value at risk."""

    @staticmethod
    def reduceat(arguments: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        return np.array([_threshold(*run) for run in _runs(arguments, firsts)])


def largest_subgradient(arguments: np.ndarray, firsts: np.ndarray) -> np.ndarray:
    """The arguments that tie for the largest share a slope of 1."""
    counts = np.diff(firsts, append=len(arguments))
    is_largest = 1.0 * (arguments == np.maximum.reduceat(arguments, firsts).repeat(counts, axis=0))
    return is_largest / np.add.reduceat(is_largest, firsts).repeat(counts, axis=0)


class PowerMean:
    """Of triples of a quantity, its share and the exponent."""

    @staticmethod
    def reduceat(arguments: np.ndarray, firsts: np.ndarray) -> np.ndarray:
        shares, rho, firsts = arguments[1::3], arguments[2::3], firsts // 3
        counts, logs = np.diff(firsts, append=len(shares)), np.log(arguments[::3])

        def mean(values: np.ndarray) -> np.ndarray:
            return np.add.reduceat(np.where(shares == 0, 0.0, shares * values), firsts)

        # Measured from the quantity whose power is the largest, no power overflows.
        sign = np.where(rho < 0, -1.0, 1.0)
        lead = sign[firsts] * np.maximum.reduceat(np.where(shares > 0, sign * logs, -np.inf), firsts)
        exponents = rho * (logs - lead.repeat(counts, axis=0))
        shortfall = mean(np.expm1(exponents))
        # log1p keeps the digits of a mean near 1, and would lose those of one near 0.
        log_mean = np.where(shortfall > -0.5, np.log1p(shortfall), np.log(mean(np.exp(exponents))))
        level = np.where(np.isinf(lead), lead, lead + log_mean / rho[firsts])
        return np.exp(np.where(rho[firsts] == 0, mean(logs), level))
