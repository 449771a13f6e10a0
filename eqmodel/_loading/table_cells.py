"""The cells of one column as text or as numbers. Each distinct cell is looked at once."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from eqmodel._errors import ModelError
from eqmodel._loading.table_layout import tidy

MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "nat", "null", "none"}
OTHER_MARK = {".": ",", ",": "."}
# Spaces and apostrophes only ever group digits.
_GROUPING = re.compile(r"(?<=\d)[\s'\u2019](?=\d{3}(\D|$))")
_PLAIN = r"[-+]?(\d+({0}\d*)?|{0}\d+)([eE][-+]?\d+)?|[-+]?[1-9]\d{{0,2}}({1}\d{{3}})+({0}\d*)?|[-+]?inf(inity)?"
# What a number may look like under each decimal mark.
_NUMBERS = {".": re.compile(_PLAIN.format(r"\.", ","), re.I), ",": re.compile(_PLAIN.format(",", r"\."), re.I)}
_CURRENCY = r"[A-Z]{0,2}\$|[\u00a2-\u00a5\u20a0-\u20c0]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?"
_UNIT = re.compile(rf"^([-+]?)\s*({_CURRENCY})\s*|\s*({_CURRENCY}|%)$")
_WHOLE = re.compile(r"[-+]?\d+")
_WORD = re.compile(r"\D*[^\W\d_]\D*")
_CODE = re.compile(r"\d+(\.\d+)?")
# This many distinct cells show what a column holds.
OPENING = 200
_ANY_SPACE = re.compile(r"[\s\ufeff\u200b]")


class Column:
    """`texts` holds the distinct cells in order of appearance, and `codes` the place in it of each row's.

    `table` translates the cells, if they were parsed in another alphabet than the file's.
    """

    def __init__(
        self, path: object, name: object, cells: np.ndarray, lines: np.ndarray, table: bytes | None = None
    ) -> None:
        import pandas

        self.path, self.name, self._lines = path, name, lines
        self.codes, distinct = pandas.factorize(cells)
        self.texts: list[str] = distinct.tolist()
        if table:
            self.texts = "\0".join(self.texts).encode().translate(table).decode().split("\0")
        joined = "".join(self.texts)
        if not joined.isascii():
            self.texts = [*map(tidy, self.texts)]
        elif _ANY_SPACE.search(joined):
            self.texts = [*map(str.strip, self.texts)]

    def fault(self, place: int, text: str) -> ModelError:
        """For the first row that has `texts[place]`."""
        line = self._lines[np.argmax(self.codes == place)]
        return ModelError(f"{self.path}, line {line}: {self.texts[place][:80]!r} in the column '{self.name}' {text}")

    def refuse_gaps(self, missing: Iterable[str] = ("",)) -> None:
        for gap in filter(self.texts.__contains__, missing):
            raise self.fault(self.texts.index(gap), "is empty. Fill it in, or remove the line.")


class Number(NamedTuple):
    """A cell without its spaces and its unit, which is a currency, a percent sign or nothing."""

    digits: str
    unit: str = ""

    @classmethod
    def read(cls, text: str) -> "Number":
        text, unit = _GROUPING.sub("", text.replace("\u2212", "-")), ""
        if found := _UNIT.search(inner := text.replace("(", "").replace(")", "")):
            # Accounts put a loss in brackets.
            is_loss = text.count("(") == text.count(")") == 1
            if is_loss or inner == text:
                text, unit = "-" * is_loss + _UNIT.sub(r"\1", inner, count=1), found[2] or found[3]
        return cls(text, unit)

    def marks(self) -> list[str]:
        """The decimal marks under which it is a number."""
        marks = [mark for mark, pattern in _NUMBERS.items() if pattern.fullmatch(self.digits)]
        # Dollars and pounds are written with a decimal point.
        return ["."] if len(marks) > 1 and self.unit in ("$", "\u00a3") and "," in self.digits else marks

    def plain(self, mark: str) -> str:
        return self.digits.replace(OTHER_MARK[mark], "").replace(",", ".")


def _opening_numbers(column: Column) -> list[Number]:
    """Those among the first cells, if they are at least half of them."""
    filled = [Number.read(text) for text in column.texts[:OPENING] if text.casefold() not in MISSING]
    numbers = [number for number in filled if number.marks()]
    return numbers if 2 * len(numbers) >= len(filled) else []


def _is_word(text: str) -> bool:
    """Such as "Unit-specific", where 1O.5 is a slip."""
    return bool(_WORD.fullmatch(text)) and text.casefold() not in MISSING and not Number.read(text).marks()


def merged_code(column: Column) -> int | None:
    """A cell such as 1.10, if the column may hold codes and an earlier one, 1.1, is the same number."""
    if not all(map(_CODE.fullmatch, column.texts)):
        return None
    first: dict[Decimal, int] = {}
    return next((at for at, text in enumerate(column.texts) if first.setdefault(Decimal(text), at) != at), None)


def kind_of(column: Column) -> type:
    """`bool`, `int`, `float` or `str`. Among amounts, a word makes text, and a faulty number is refused later."""
    spellings = {text.casefold() for text in column.texts[:OPENING]}
    if spellings and spellings <= {"true", "false"}:
        return bool
    if spellings and spellings <= MISSING - {"na", "none"}:
        return float
    numbers = _opening_numbers(column)
    if any(number.unit or not _WHOLE.fullmatch(number.digits) for number in numbers):
        return str if any(map(_is_word, column.texts)) else float
    # A code such as 007, or one of twenty digits, would lose some of them.
    if not numbers or any(re.fullmatch(r"0\d+|\d{19,}", text) for text in column.texts):
        return str
    others = [text for text in column.texts if not _WHOLE.fullmatch(text)]
    if not others:
        return int
    return float if all(text.casefold() in MISSING or Number.read(text).marks() for text in others) else str


def odd_one_among_numbers(column: Column) -> int | None:
    # Where a stray quotation mark has spoilt the only number, none is left to show that the column holds numbers.
    filled = [text for text in column.texts[:OPENING] if text.casefold() not in MISSING]
    is_spoilt = len(filled) == 1 and '"' in filled[0] and bool(Number.read(filled[0].replace('"', "")).marks())
    if not (is_spoilt or _opening_numbers(column)):
        return None
    is_odd = (text.casefold() not in MISSING and not Number.read(text).marks() for text in column.texts)
    return next((place for place, odd in enumerate(is_odd) if odd), None)


def settle_decimal(columns: Sequence[Column], separator: str) -> tuple[str | None, ModelError | None]:
    """The mark that some number shows, if any does, and the error for a number that is in doubt even so.

    1,234 could be a thousand or so, or little more than 1. So could 1.234, unless commas separate the cells.
    """
    shown, has_thousands = None, False
    doubtful: dict[str, tuple[Column, int]] = {}
    for column in columns:
        for place, text in enumerate(column.texts):
            if "." not in text and "," not in text:
                continue
            number = Number.read(text)
            if len(marks := number.marks()) == 1 and any(mark in number.digits for mark in OTHER_MARK):
                shown = shown or marks[0]
                has_thousands |= OTHER_MARK[marks[0]] in number.digits
            for mark in marks if len(marks) > 1 else ():
                if mark in number.digits:
                    doubtful.setdefault(mark, (column, place))
    # A mark is taken for thousands only where another number shows that, or it is quoted beside a decimal point.
    has_thousands |= shown == "." and separator == ","
    shown = shown or ("." if separator == "," and "." in doubtful else None)
    for mark, (column, place) in doubtful.items():
        if mark != shown and not has_thousands:
            return shown, column.fault(place, "may have a decimal mark or a thousands mark. Give decimal='.' or ','.")
    return shown, None


def _checked(column: Column, mark: str) -> list[Number | None]:
    numbers = [None if text.casefold() in MISSING else Number.read(text) for text in column.texts]
    currency = None
    for place, number in enumerate(numbers):
        if number and not _NUMBERS[mark].fullmatch(number.digits):
            raise column.fault(place, f"is not a number with the decimal mark '{mark}'. Write plain digits.")
        if number and number.unit and number.unit != (currency := currency or number.unit):
            raise column.fault(place, f"has another unit than the {currency!r} of an earlier line. Use one.")
    for place, number in enumerate(numbers if currency == "%" else ()):
        # Zero and infinity are the same either way.
        if number and not number.unit and re.search("[1-9]", number.digits):
            raise column.fault(place, "has no percent sign, and other lines have one. Give all one, or none.")
    return numbers


def floats(column: Column, mark: str) -> np.ndarray:
    def value(number: Number | None) -> float:
        if number is None:
            return np.nan
        # Moving the decimal point is exact, as dividing by 100 is not.
        return float(Decimal(number.plain(mark)).scaleb(-2) if number.unit == "%" else number.plain(mark))

    return np.array([*map(value, _checked(column, mark))], dtype=float)[column.codes]


def integers(column: Column, mark: str) -> np.ndarray:
    values = []
    for place, number in enumerate(_checked(column, mark)):
        value = Decimal(number.plain(mark)).scaleb(-2 * (number.unit == "%")) if number else Decimal("nan")
        if not (value.is_finite() and abs(value) < 2**63 and value == int(value)):
            raise column.fault(place, "is not a whole number of at most 18 digits. Correct it, or read it as float.")
        # A spreadsheet shows a long number as 8.71687E+17, and saves no more of it.
        if abs(value) >= 2**53 and number and "e" in number.digits.lower():
            raise column.fault(place, "has lost its last digits. Save the column as text.")
        values.append(int(value))
    return np.array(values, dtype=np.int64)[column.codes]


def texts(column: Column) -> np.ndarray:
    return np.array(column.texts, dtype=object)[column.codes]


def check_spelling(column: Column) -> None:
    """Labels that differ only by case, spacing or a final stop are more likely a slip than two things."""
    joined = "\0".join(column.texts) + "\0"
    essence = " ".join(unicodedata.normalize("NFKC", joined).casefold().split())
    essence = re.sub(r"(?<=[^\0.])[. ]+\0", "\0", essence) if ".\0" in essence else essence
    if essence == joined or len(set(essences := essence.split("\0")[:-1])) == len(essences):
        return
    spellings: dict[str, str] = {}
    for place, (text, key) in enumerate(zip(column.texts, essences)):
        if (other := spellings.setdefault(key, text)) != text:
            raise column.fault(place, f"is written {other!r} on an earlier line. Spell it one way.")
