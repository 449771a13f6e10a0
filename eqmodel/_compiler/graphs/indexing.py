"""Small tools for arrays that hold many lists end to end."""

import numpy as np

NO_IDS = np.empty(0, dtype=np.int64)


def firsts_of(counts: np.ndarray) -> np.ndarray:
    """Where each list begins."""
    return counts.cumsum() - counts


def spans(firsts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges from each first, of each count, end to end."""
    shifts = (firsts - firsts_of(counts)).repeat(counts)
    shifts += np.arange(len(shifts))
    return shifts


def list_numbers(counts: np.ndarray) -> np.ndarray:
    """For each entry, the number of its list."""
    return np.arange(len(counts)).repeat(counts)


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in order, and each key's place among them. It is quick on keys that come in sorted runs."""
    if (keys[1:] > keys[:-1]).all():
        return keys, np.arange(len(keys))
    order = keys.argsort(kind="stable")
    ordered = keys[order]
    is_new = np.empty(len(keys), dtype=bool)
    is_new[0], is_new[1:] = True, ordered[1:] != ordered[:-1]
    places = np.empty(len(keys), dtype=np.int64)
    places[order] = is_new.cumsum() - 1
    return ordered[is_new], places


def with_room(array: np.ndarray, used: int, needed: int) -> np.ndarray:
    """The array, or a longer one with the same first entries. Doubling keeps the copying linear."""
    if needed <= len(array):
        return array
    longer = np.empty(2 * needed, dtype=array.dtype)
    longer[:used] = array[:used]
    return longer


def largest_by(groups: np.ndarray, values: np.ndarray, count: int, empty: float = 0.0) -> np.ndarray:
    largest = np.full(count, empty, dtype=values.dtype)
    np.maximum.at(largest, groups, values)
    return largest


def all_by(groups: np.ndarray, holds: np.ndarray, count: int) -> np.ndarray:
    return np.bincount(groups[~holds], minlength=count) == 0
