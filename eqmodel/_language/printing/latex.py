"""Writes formulas and lines as LaTeX that needs only amsmath, and that MathJax and KaTeX read too."""

import re
import unicodedata
from collections.abc import Sequence
from itertools import groupby

from eqmodel._language.printing.formulas import Symbol
from eqmodel._language.printing.names import Verbatim, labels_text, name_text
from eqmodel._language.printing.notation import Line, Notation, printable

# Marks a place where a long line may be broken. No name can hold it.
_BREAK = "\n"
# About this many characters fit across a page.
_PAGE_WIDTH = 64
_SENSES = {"<=": r"\le", ">=": r"\ge", "==": "=", "=": "="}
_OPERATORS = {name: "\\" + name for name in ("exp", "log", "sin", "cos", "sinh", "cosh", "tanh", "max", "min")}
_OPERATORS |= {"asin": r"\arcsin", "atan": r"\arctan", "normal_cdf": r"\Phi"}
_GREEK_NAMES = """
    alpha beta gamma delta varepsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon varphi chi
    psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega
"""
_GREEK = dict(zip("αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ", _GREEK_NAMES.split()))
# These are set as mathematics, since MathJax reads no commands inside \text.
_AS_MATHEMATICS = {character: "\\" + character for character in "_$%&#{}"}
_AS_MATHEMATICS |= {"\\": r"\backslash", "~": r"\sim", "^": r"\wedge", "<": "<", ">": ">", "|": "|", "`": r"\grave{\ }"}
_AS_MATHEMATICS |= {letter: "\\" + name for letter, name in _GREEK.items()}
# The accents and the other letters that pdfLaTeX has without a package.
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc"))
_LETTERS = "ßæÆœŒøØłŁı"


class Latex(Notation):
    """With `for_paper` it holds no character that pdfLaTeX lacks, and a page is an `align*` unless `in_math_mode`."""

    dots, rows_left_out, times, comma = r"\cdots", r"\vdots", r" \cdot ", f",{_BREAK}"
    plus, minus, sign = f"{_BREAK}+ ", f"{_BREAK}- ", "{-}"
    perpendicular, space = rf"{_BREAK}\;\perp\; ", rf"{_BREAK}\quad "

    def __init__(self, full: bool = False, for_paper: bool = False, in_math_mode: bool = False) -> None:
        super().__init__(full)
        self._for_paper = for_paper
        self._environment = "align*" if for_paper and not in_math_mode else "aligned"

    def words(self, text: str) -> str:
        parts = []
        for is_mathematics, run in groupby(unicodedata.normalize("NFC", printable(text)), _AS_MATHEMATICS.__contains__):
            if is_mathematics:
                parts += [f"{{{_AS_MATHEMATICS[character]}}}" for character in run]
            else:
                # Two hyphens or apostrophes in one run would merge into another sign.
                pieces = re.split(r"(?<=-)(?=-)|(?<=')(?=')", "".join(map(self._character, run)))
                parts += [rf"\text{{{piece}}}" for piece in pieces]
        return "".join(parts)

    def _character(self, character: str) -> str:
        if character.isascii() or not self._for_paper or character in _LETTERS:
            return character
        parts = unicodedata.normalize("NFD", character)
        if parts[0].isascii() and parts[0].isalpha() and parts[1:] in _ACCENTS:
            return f"\\{_ACCENTS[parts[1:]]}{{{parts[0]}}}"
        return f"[U+{ord(character):04X}]"

    def number(self, value: float) -> str:
        digits, _, exponent = super().number(value).replace("inf", r"\infty").partition("e")
        if not exponent:
            return digits
        return ("" if digits == "1" else rf"{digits} \times ") + f"10^{{{int(exponent)}}}"

    def symbol(self, symbol: Symbol) -> str:
        name, labels = name_text(symbol.name), symbol.labels
        if symbol.constraint is not None:
            name, labels = "λ", (Verbatim(symbol.constraint), *labels)
        stem = name if len(name) == 1 and name.isascii() and name.isalpha() else self.words(name)
        return f"{stem}_{{{self.words(labels_text(labels))}}}" if labels else stem

    def compared(self, left: str, sense: str, right: str) -> str:
        return f"{left} {_SENSES[sense]} {right}"

    def inline(self, text: str) -> str:
        return _unbroken(text)

    def page(self, lines: Sequence[Line]) -> str:
        """Headings and keywords share the left margin, so the keywords are padded to one width."""
        widest = max((line.keyword or "" for line in lines), key=len)
        rows = []
        for body, keyword in lines:
            if keyword is None:
                rows += [f"&{_unbroken(body)}"] if body else []
                continue
            margin = rf"&\quad \rlap{{{self.words(keyword)}}}" if keyword else r"&\quad "
            padding = rf"\hphantom{{{self.words(widest)}}}\quad " if widest else ""
            first, *rest = _wrapped(body)
            rows += [f"{margin}{padding}{first}", *(rf"&\quad {padding}\qquad {{}}{more}" for more in rest)]
        environment = self._environment
        return f"\\begin{{{environment}}}\n" + " \\\\\n".join(rows) + f"\n\\end{{{environment}}}"

    def _bracketed(self, inner: str) -> str:
        # Brackets that stretch cannot be broken across lines, so only a fraction gets them.
        if r"\frac" in inner:
            return rf"\left({_unbroken(inner)}\right)"
        return f"({inner if _width(inner) > _PAGE_WIDTH // 2 else _unbroken(inner)})"

    def _applied(self, function: str, arguments: list[str]) -> str:
        if function == "sqrt":
            return rf"\sqrt{{{_unbroken(arguments[0])}}}"
        if function == "cbrt":
            return rf"\sqrt[3]{{{_unbroken(arguments[0])}}}"
        if function == "abs":
            return rf"\lvert {arguments[0]} \rvert"
        name = _OPERATORS.get(function) or r"\operatorname{" + function.replace("_", r"\_") + "}"
        return name + self._bracketed(self.comma.join(arguments))

    def _raised(self, base: str, exponent: str, is_simple: bool) -> str:
        # A number such as 10^{20} has an exponent already.
        base = self._bracketed(base) if re.search(r"10\^\{-?\d+\}$", base) else base
        return f"{base}^{{{_unbroken(exponent)}}}"

    def _fraction(self, above: list[str], below: list[str]) -> str:
        top, bottom = (_bare(side[0]) if len(side) == 1 else self._product(side) for side in (above, below))
        return rf"\frac{{{_unbroken(top)}}}{{{_unbroken(bottom)}}}"

    def _product(self, factors: list[str]) -> str:
        if len(factors) > 1 and factors[0][0].isdigit() and not factors[1][0].isdigit():
            return rf"{factors[0]}\,{self.times.join(factors[1:])}"
        return self.times.join(factors)


def _bare(factor: str) -> str:
    """One factor, without the brackets that hold all of it."""
    for opening, closing in (("(", ")"), (r"\left(", r"\right)")):
        if factor.startswith(opening) and factor.endswith(closing):
            return factor[len(opening) : -len(closing)]
    return factor


def _unbroken(text: str) -> str:
    return text.replace(_BREAK, " ")


def _width(text: str) -> int:
    """About how many characters it takes when it is set."""
    return len(re.sub(r"\\[a-zA-Z]+|[{}_^]", "", text))


def _wrapped(body: str) -> list[str]:
    rows, used = [""], 0
    for piece in body.split(_BREAK):
        width = _width(piece)
        if used and used + width > _PAGE_WIDTH:
            rows.append("")
            used = 0
        rows[-1] += f" {piece}" if used else piece
        used += width + 1
    return rows


NOTEBOOK = Latex()
