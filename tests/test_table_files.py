"""CSV files as people and spreadsheets save them."""

from datetime import datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import eqmodel as eq

COLUMNS = {"name": str, "size": float}


def read(tmp_path, content, columns=COLUMNS, **options):
    (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return eq.read_table(path, columns, index="name", **options)


@pytest.mark.parametrize(
    "content",
    [
        "name,size\nNA,1234.5\nZürich,-2\n",
        "name,size\r\nNA,1234.5\r\nZürich,-2".encode("utf-16"),
        "\ufeffsep=;\nname;size\nNA;1.234,5\nZürich;-2\n;\n",
        'A title, with a comma\n\n Size ,note,NAME,\n"1,234.5",,NA,\n\n\u22122,x, Zu\u0308rich\u00a0\n',
        "name\tsize\nNA\t1 234,5\nname\tsize\nZürich\t-2e0\n",
    ],
)
def test_the_same_table(tmp_path, content):
    assert read(tmp_path, content)["size"].to_dict() == {"NA": 1234.5, "Zürich": -2}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("name;size\na;1,234\n", "line 2: '1,234' .* decimal="),
        ("name;size\na;1.234\n", "line 2: '1.234' .* decimal="),
        ("name;size\na;1.5\nb;2,5\n", "line 3: '2,5' .* not a number"),
        ("name,size\na,1,5\n", "line 2: there are 3 cells"),
        ("name,size,note\na,1,200\nb,950\n", "line 3: there are 2 cells"),
        ("name;size\na;10,5\nb;1.125\n", "line 3: '1.125' .* decimal="),
        ('name,size\n"a,1\nb",2\n', "stray quotation mark"),
        (b"PK\x03\x04", "a workbook"),
        ("name,size\n", "no rows"),
        ("name,size\na,5 MW\n", "'5 MW' in the column 'size'"),
        ("name,size\na,1\na,2\n", "line 3: 'a' occurs twice"),
        ("name,size\na,1\nA,2\n", "line 3: 'A' .* written 'a'"),
        ("name,size\n,1\n", "is empty"),
        ("name,sise\na,1\n", "called 'size'. Line 1 has: name, sise"),
        ("", "The file is empty"),
        ("name,size\nZürich,1\n".encode("cp1252"), "line 2: the byte 0xfc"),
    ],
)
def test_refusals(tmp_path, content, words):
    with pytest.raises(eq.ModelError, match=words):
        read(tmp_path, content)


def test_options_settle_what_is_ambiguous(tmp_path):
    content, columns = "name;size;day;n\né;1,234;01/02/2030;7\nb;;02/02/2030;8\n", COLUMNS | {"day": datetime, "n": int}
    options = {"decimal": ",", "encoding": "cp1252"}
    frame = read(tmp_path, content.encode("cp1252"), columns, date_format="%d/%m/%Y", **options)
    assert frame.loc["é"].tolist() == [1.234, datetime(2030, 2, 1), 7]
    assert np.isnan(frame["size"]["b"])
    with pytest.raises(eq.ModelError, match="date_format="):
        read(tmp_path, content.encode("cp1252"), columns, **options)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=4), st.sampled_from([",.3f", ".3f", ".0f", "e"]), st.booleans()
)
def test_a_number_is_read_rightly_or_refused(tmp_path_factory, values, form, is_continental):
    texts = [format(value, form) for value in values]
    cells = [text.translate(str.maketrans(",.", ".,")) if is_continental else text for text in texts]
    content = "name;size\n" + "".join(f"row {number};{cell}\n" for number, cell in enumerate(cells))
    try:
        sizes = read(tmp_path_factory.mktemp("table"), content)["size"]
    except eq.ModelError as error:
        assert "decimal=" in str(error)
    else:
        assert sizes.tolist() == [float(text.replace(",", "")) for text in texts]
