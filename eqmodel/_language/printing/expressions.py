"""What an expression or a relation shows: one formula, or an array's axes and its first and last entries."""

from collections.abc import Callable

import numpy as np

from eqmodel._language.arrays.tensor import Tensor, entry_key
from eqmodel._language.declarations import Declaration, Multiplier
from eqmodel._language.graph.nodes import Leaf, source_of
from eqmodel._language.printing.abridging import Cut
from eqmodel._language.printing.declared import Entries, symbol_of
from eqmodel._language.printing.formulas import number
from eqmodel._language.printing.latex import Latex
from eqmodel._language.printing.names import labels_text
from eqmodel._language.printing.notation import TEXT, Notation, printable

# The entries that an array shows on its own, and inside an error message.
_ROWS, _BRIEF_ROWS = Cut(most=10, first=4, last=4), Cut(most=3, first=1, last=1)
# A formula in an error message leaves most of the line to the message.
_BRIEF_WIDTH = 60


def as_text(tensor: Tensor) -> str:
    """What `repr` and `str` of an expression show. An array takes several lines."""
    return _expression(tensor, TEXT)


def as_latex(tensor: Tensor, for_paper: bool = False) -> str:
    """The same for a notebook or a paper, without the dollars."""
    return _expression(tensor, Latex(for_paper=for_paper, in_math_mode=True))


def in_brief(tensor: Tensor) -> str:
    """One short line, for an error message."""
    if declaration := _whole_declaration(tensor):
        return printable(declaration.name)
    if not tensor.ndim:
        # Each declared operator asks for its variable's name, so a single entry must be quick.
        node, position = (None, 0) if tensor.node is None else source_of(tensor.node, int(tensor.entries))
        if isinstance(node, Leaf):
            return printable(node.declaration.entry_name(position))
        return TEXT.formula(Entries(_BRIEF_WIDTH).formula(tensor, 0))
    entries, places = Entries(_BRIEF_WIDTH // 2), _BRIEF_ROWS.shown(tensor.size)
    return f"[{', '.join(TEXT.dots if at is None else TEXT.formula(entries.formula(tensor, at)) for at in places)}]"


def relation_in(notation: Notation, body: Tensor, equality: bool, title: str = "Relation") -> str:
    """The rows `body <= 0` or `body == 0`, with the sides that were typed."""
    entries = Entries()
    return _array(body, notation, title, lambda at: notation.relation(*entries.sides(body, at, equality)))


def declared_entry(notation: Notation, entries: Entries, declaration: Declaration, position: int) -> str:
    """An entry of a variable with its bounds, or of a parameter with its value."""
    symbol = symbol_of(declaration, position)
    if not declaration.is_parameter:
        bounded = notation.bounded(symbol, *entries.bounds(declaration, position))
        return notation.noted(bounded, "integer") if declaration.is_integer else bounded
    return notation.compared(
        notation.symbol(symbol), "=", notation.formula(number(float(declaration.initial[position])))
    )


def _expression(tensor: Tensor, notation: Notation) -> str:
    entries, declaration = Entries(), _whole_declaration(tensor)
    if declaration is None or not tensor.ndim or isinstance(declaration, Multiplier):
        return _array(tensor, notation, "Expression", lambda at: notation.formula(entries.formula(tensor, at)))
    title = f"{'Parameter' if declaration.is_parameter else 'Variable'} {declaration.name}"
    return _array(tensor, notation, title, lambda at: declared_entry(notation, entries, declaration, at), keyed=False)


def _array(tensor: Tensor, notation: Notation, title: str, entry: Callable[[int], str], keyed: bool = True) -> str:
    """With `keyed`, each line begins with its entry's labels."""
    if not tensor.ndim:
        return notation.inline(entry(0))
    lengths = (
        str(length) if not axis or axis.name is None else f"{axis.name}: {length}"
        for axis, length in zip(tensor.axes, tensor.shape)
    )

    def line(at: int) -> list[str]:
        labels = labels_text(entry_key(tensor.axes, tensor.shape, at))
        return [notation.labelled(f"[{labels}]", entry(at)) if keyed else entry(at)]

    return notation.titled(f"{title} ({', '.join(lengths)})", notation.listing(_ROWS, tensor.size, line))


def _whole_declaration(tensor: Tensor) -> Declaration | None:
    """The variable or parameter, if these are all its entries in their order."""
    node = tensor.node
    if not isinstance(node, Leaf) or tensor.shape != node.declaration.shape:
        return None
    return node.declaration if node.size == 1 or np.array_equal(tensor.entries.ravel(), np.arange(node.size)) else None
