"""Text, however it was saved."""

import codecs
import contextlib
import io
import os
import tokenize
from pathlib import Path

from eqmodel._errors import ModelError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
# How .xlsx and .ods files begin, and the older .xls.
_WORKBOOKS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_text(path: str | os.PathLike[str], *, encoding: str | None = None) -> str:
    """Read a text file, whatever its byte-order mark and its line ends.

    Args:
        path: The file.
        encoding: That of a file without a byte-order mark. By default that of its coding line, or else UTF-8.

    Returns:
        The text, in which each line ends with a newline alone.

    Raises:
        ModelError: If the file is a workbook, or is not in that encoding.
        OSError: If it cannot be opened.

    Examples:
        >>> import eqmodel as eq
        >>> import pathlib, tempfile, eqmodel as eq
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = (path := pathlib.Path(folder, "towns.txt")).write_text("Lyon", encoding="utf-16")
        ...     eq.read_text(path)
        'Lyon'
    """
    content = Path(path).read_bytes()
    if content.startswith(_WORKBOOKS):
        raise ModelError(
            f"{path} is a workbook or an archive, not text. Read a workbook with pandas.read_excel, or save it as CSV."
        )
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    if encoding is None:
        with contextlib.suppress(SyntaxError):
            encoding = tokenize.detect_encoding(io.BytesIO(content).readline)[0]
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"There is no encoding {encoding!r}. Windows's usual one is 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise ModelError(
            f"{path}, line {line}: the byte 0x{content[error.start]:02x} is not valid {(encoding or 'utf-8').upper()}. "
            "Save the file with the encoding UTF-8, or give read_table or read_text its encoding=."
        ) from None
    return (text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text).rstrip("\x1a")
