"""What pandas does not tell of a CSV file: where its header is, what separates its cells, and each row's line."""

import csv
import re
import unicodedata
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from eqmodel._errors import ModelError, listing

SEPARATORS = ",;\t|"
# The header is sought among this many lines.
PREAMBLE = 50
# Without names to look for, a few lines of a wide table tell as much as many.
_ENOUGH_CHARACTERS = 50_000
_QUOTE, _NEWLINE, _SPACE = b'"\n '
_NUMBER = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")


class Header(NamedTuple):
    """`line` counts from 1. The names end with the last that is not empty."""

    line: int
    separator: str
    names: list[str]


class Records(NamedTuple):
    """For the header and each row below it: the place of its first byte and of its end, its line, and its cells."""

    starts: np.ndarray
    ends: np.ndarray
    lines: np.ndarray
    widths: np.ndarray


def tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().strip("\ufeff\u200b").strip()


def looks_like_a_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def split(lines: Sequence[str], separator: str) -> list[str]:
    """The cells of the row that begins these lines."""
    try:
        return [*map(tidy, next(csv.reader(lines, delimiter=separator, skipinitialspace=True), []))]
    except csv.Error:
        # Python's reader limits the length of a cell.
        return [*map(tidy, lines[0].split(separator))]


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((place + 1 for place, cell in enumerate(cells) if cell), default=0)]


def _opening(text: str) -> tuple[list[str], str]:
    """The first lines, and the separators to try: Excel's `sep=;` line names one."""
    end = 0
    for _ in range(PREAMBLE):
        end = text.find("\n", end) + 1 or len(text)
    lines = [line + "\n" for line in text[:end].split("\n")]
    if declared := re.fullmatch(r'"?sep=([^"\n])"?[,;\t| ]*\n', lines[0], re.IGNORECASE):
        return ["\n", *lines[1:]], declared[1] if declared[1].isascii() else SEPARATORS
    return lines, SEPARATORS


def _candidates(lines: list[str], separators: str) -> Iterator[Header]:
    for number, line in enumerate(lines):
        for separator in [each for each in separators if each in line or '"' in line] or separators[0]:
            if names := _trimmed(split(lines[number:], separator)):
                yield Header(number + 1, separator, names)


def header_naming(path: object, text: str, wanted: Sequence[str]) -> Header:
    """The first line that names the most of the wanted columns, whatever their case."""
    keys, best, most = {name.casefold() for name in wanted}, None, -1
    for header in _candidates(*_opening(text)):
        if (count := len(keys & {name.casefold() for name in header.names})) > most:
            best, most = header, count
        if most == len(keys):
            break
    if best is None:
        raise ModelError(f"{path} needs a column called {listing(map(repr, wanted))}. The file is empty.")
    return best


def first_header(path: object, text: str) -> tuple[Header, list[int]]:
    """The first line that is no title, under the separator that splits the most lines alike. Also the titles' lines."""
    lines, separators = _opening(text)
    lines = lines[: np.cumsum([*map(len, lines)]).searchsorted(_ENOUGH_CHARACTERS) + 3]
    found = []
    # A comma is also a decimal mark and part of prose, so any other separator wins a tie.
    for separator in separators[::-1]:
        rows = [split([line], separator) for line in lines]
        filled = [number for number, row in enumerate(rows) if any(row)]
        if not filled:
            continue
        width = int(np.bincount([len(rows[number]) for number in filled[1:] or filled]).argmax())
        first = next((number for number in filled if not _is_title(rows, number, width)), filled[0])
        names = _trimmed(split(lines[first:], separator))
        is_set_off = first == filled[0] or not any(rows[first - 1])
        if not is_set_off and any(map(looks_like_a_number, names)) and not _are_periods(names):
            # This may be the first row under a faulty header, which must not go missing.
            first, names = filled[0], _trimmed(split(lines[filled[0] :], separator))
        alike = sum(len(rows[number]) == len(rows[first]) for number in filled if number >= first)
        titles = [] if is_set_off else [number + 1 for number in filled if number < first and lines[number][0] != "#"]
        found.append(
            ((len(names) > 1, alike, len(names) > 1 or separator == ","), Header(first + 1, separator, names), titles)
        )
    if not found:
        raise ModelError(f"{path} has no header. The file is empty.")
    return max(found, key=lambda option: option[0])[1:]


def may_be_title(text: str, header: Header) -> bool:
    """Whether a header of one name stands above lines that each split into a label and as many numbers."""
    lines, separators = _opening(text)
    below = [line for line in lines[header.line :] if line.strip()] if len(header.names) == 1 else []
    for separator in separators if below else "":
        rows = [split([line], separator) for line in below]
        has_numbers = all(len(row) == len(rows[0]) > 1 and looks_like_a_number(row[-1]) for row in rows)
        # A comma after a digit may be a part of one number.
        if has_numbers and not rows[0][0][-1:].isdigit():
            return True
    return False


def _are_periods(names: list[str]) -> bool:
    """Whether the numbers in a line head a wide table: after its labels come rising years, or a count of hours."""
    start = next(place for place, name in enumerate(names) if looks_like_a_number(name))
    if start == 0 or not all(name.isdecimal() and len(name) <= 4 for name in names[start:]):
        return False
    numbers = [*map(int, names[start:])]
    are_years = numbers == sorted(set(numbers)) and numbers[0] >= 1900 and numbers[-1] <= 2200
    is_count = numbers[0] <= 1 and numbers == [*range(numbers[0], numbers[0] + len(numbers))]
    return are_years or (is_count and len(numbers) > 2)


def _is_title(rows: list[list[str]], number: int, width: int) -> bool:
    """Above a table that is `width` cells wide: a single cell, a comment, or a line of a block that is set off."""
    row, later = rows[number], rows[number + 1 :]
    if width == 1 or not any(len(other) == width and any(other) for other in later):
        return False
    if len(_trimmed(row)) == 1 or (row[0].startswith("#") and len(row) != width):
        return True
    gap = next((place for place, other in enumerate(later) if not any(other)), len(later))
    is_narrow = all(len(_trimmed(other)) != width for other in [row, *later[:gap]])
    below = next((other for other in later[gap:] if any(other)), [])
    return is_narrow and len(_trimmed(below)) == width and not any(map(looks_like_a_number, below))


def scan(path: object, body: bytes, header: Header) -> Records:
    """`body` begins with the header, and ends with a line's end."""
    codes, separator = np.frombuffer(body, dtype=np.uint8), ord(header.separator)
    breaks, marks = np.flatnonzero(codes == _NEWLINE), np.flatnonzero(codes == separator)

    def fault(place: int, text: str) -> ModelError:
        return ModelError(f"{path}, line {header.line + breaks.searchsorted(place)}: {text}")

    if b"\0" in body:
        raise fault(body.index(b"\0"), "there is a NUL character. Save the file again as UTF-8 text.")
    numbers = np.arange(len(breaks))
    if b'"' in body:
        quotes = np.flatnonzero(codes == _QUOTE)
        if not _are_regular(codes, quotes, separator):
            quotes, stray = _enclosing(body, quotes.tolist(), separator)
            if stray is not None:
                raise fault(
                    stray, "a cell's opening quotation mark has no match at its end. Look for a stray quotation mark."
                )
        is_enclosed = np.zeros(len(codes), dtype=bool)
        is_enclosed[quotes] = True
        np.logical_xor.accumulate(is_enclosed, out=is_enclosed)
        numbers, marks = numbers[~is_enclosed[breaks]], marks[~is_enclosed[marks]]
    ends = breaks[numbers]
    lines = header.line + np.append(0, numbers[:-1] + 1)
    return Records(np.append(0, ends[:-1] + 1), ends, lines, np.diff(marks.searchsorted(ends), prepend=0) + 1)


def _are_regular(codes: np.ndarray, quotes: np.ndarray, separator: int) -> bool:
    """Whether each quotation mark opens a cell, closes one, or is doubled inside one, as programs write them."""
    beside = np.append(codes[quotes[::2] - 1], codes[quotes[1::2] + 1])
    return len(quotes) % 2 == 0 and bool(((beside == separator) | (beside == _NEWLINE) | (beside == _QUOTE)).all())


def _enclosing(body: bytes, quotes: list[int], separator: int) -> tuple[np.ndarray, int | None]:
    """The marks that enclose cells, without such as the inches in 12" pipe. Also the first that is left open."""
    kept, bare, opening, places = [], [], None, iter(quotes)
    for place in places:
        if opening is not None and body[place + 1] == _QUOTE:
            next(places)
            continue
        step = -1 if opening is None else 1
        beside = place + step
        while body[beside] == _SPACE != separator:
            beside += step
        if body[beside] in (separator, _NEWLINE):
            kept.append(place)
            opening = place if opening is None else None
        elif opening is not None:
            break
        else:
            bare.append(place)
    # Two bare marks around a separator are a cell that has lost the one before it.
    ends = separator, _NEWLINE
    for first, second in pairwise(bare if opening is None else ()):
        between = body[first + 1 : second]
        if (
            body[first + 1] not in ends
            and body[second + 1] in ends
            and b'"' not in between
            and set(ends) & set(between)
        ):
            return np.array(kept), first
    return np.array(kept, dtype=np.int64), opening
