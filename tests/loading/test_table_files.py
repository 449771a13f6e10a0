"""CSV files as people and spreadsheets save them."""

import csv
import warnings
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import eqmodel as eq
from eqmodel._loading import table_files

COLUMNS = {"name": str, "size": float}


def read(tmp_path, content, columns=COLUMNS, **options):
    (path := tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return eq.read_table(path, columns, **{"index": "name"} | options)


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
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "pandas.read_excel"),
        ('name,size,note\na,1,"old\nb,2,\nc,3,\n', "line 2: .* stray quotation mark"),
        ('name,size,note\na,1,\nb,2,"old\nc,3,\nd,4,12"\n', "line 3: .* stray quotation mark"),
        ('name,size,note\na,1,"two\nlines"\n\nb,x,\n', "line 5: 'x'"),
        ("name,size\na,$1\nb,€2\n", "line 3: .* another unit"),
        ("name,size\na,1\0\n", "line 2: .* NUL"),
        ("name,size,note\na,1,x\nb,2", "line 3: there are 2 cells"),
        ("name,size,note\na,1,5,\nb,2,x\n", "line 2: there are 4 cells"),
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


@pytest.mark.parametrize(
    ("content", "sizes"),
    [
        ("name,size\na,90%\nb,0.7 %\n", [0.9, 0.007]),
        ('name,size\na,"$1,200"\nb,-$3.50\nc,($2.00)\n', [1200, -3.5, -2]),
        ("name;size\na;1.200,50 €\nb;-3,00 €\n", [1200.5, -3]),
        ("name,size\na,inf\nb,-Infinity\nc,#N/A\n", [np.inf, -np.inf, np.nan]),
        ("name,size\n", []),
        ("name,size,note\na,1\nb,2,new\n", [1, 2]),
        ('name,size,note\na,1,12" pipe\nb,2, "wide, ""old""" \n', [1, 2]),
        ('name,size,outline\na,1,"' + "1 2," * 50_000 + '"\n', [1]),
        ("name,size\na,1,\nb,2\n", [1, 2]),
        ("name,Size,size\na,1,2\n", [2]),
    ],
    ids=range(10),
)
def test_ordinary_files_are_read(tmp_path, content, sizes):
    np.testing.assert_array_equal(read(tmp_path, content)["size"], np.array(sizes, dtype=float), strict=True)


def test_rows_that_only_their_place_names_keep_it(tmp_path):
    def values(content, columns, **options):
        return read(tmp_path, content, columns, index=None, **options).to_numpy()

    np.testing.assert_array_equal(values('load\n1.5\n""\n2.5\n""\n\n', {"load": float}).T, [[1.5, np.nan, 2.5, np.nan]])
    np.testing.assert_array_equal(values("a,b\n1,2\n,\n3,4\n", None), [[1, 2], [np.nan, np.nan], [3, 4]])
    assert values("0,1\n0,1\n1,0\n", {0: int, 1: int}).tolist() == [[0, 1], [1, 0]]
    assert values("cost\n1,5\n2,5\n", {"cost": float}, decimal=",").tolist() == [[1.5], [2.5]]
    with pytest.raises(eq.ModelError, match="line 3: the line is empty"):
        values("load\n1.5\n\n2.5\n", {"load": float})
    with pytest.warns(UserWarning, match="line 3: a row of empty cells") as caught:
        assert len(values("name,size\na,1\n,\nb,2\n", COLUMNS)) == 2
    assert caught[0].filename == __file__


def test_a_row_of_totals_does_not_pass_as_a_plant(tmp_path):
    content = "name,owner,size\na,Ada,1\nb,Bo,2\nTotal,,3\n"
    with pytest.raises(eq.ModelError, match=r"line 4: .* totals"):
        read(tmp_path, content, None)
    with pytest.warns(UserWarning, match=r"line 4: .* totals"):
        assert len(read(tmp_path, content)) == 3


def test_without_columns_each_is_read_as_what_it_holds(tmp_path):
    content = "Our meters\n\nname;zip;meter;size;since;on;note\nNA;01067;871687120000000011;1,5;2030-01-31;True;\n"
    frame = read(tmp_path, content + "b;80331;871687120000000028;;2030-02-01;False;new\n", None)
    assert frame.loc["NA"].tolist() == ["01067", 871687120000000011, 1.5, datetime(2030, 1, 31), True, ""]
    assert [dtype.kind for dtype in frame.dtypes] == list("OifMbO")


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Berlin", "2030-10-27"), ("America/New_York", "2030-03-10"), ("Australia/Sydney", "2030-04-07")],
)
def test_hours_across_a_clock_change_keep_their_moments_and_their_days(tmp_path, zone, day):
    hours = pd.date_range(pd.Timestamp(day) - pd.Timedelta(days=1), periods=72, freq="h", tz=zone, name="name")
    written = pd.Series(np.arange(72.0), hours, name="size")
    sizes = read(tmp_path, written.to_csv(), {"name": datetime, "size": float})["size"]
    model = eq.VariationalInequality()
    x = model.variable("x", index=hours)
    model.operator(x, x - sizes)
    assert eq.solve(model).x == pytest.approx(written.to_numpy())
    assert sizes.loc[day].tolist() == written.loc[day].tolist() and len(sizes.loc[day]) != 24


@pytest.mark.parametrize("spans", [["08:00-09:00"], ["08:00-08:15", "08:15-08:30"], ["00:00-06:00", "06:00-22:00"]])
def test_a_span_of_hours_is_no_offset(tmp_path, spans):
    with pytest.raises(eq.ModelError, match=r"line 2: .* span of hours"):
        read(tmp_path, "name\n" + "".join(f"2030-01-01 {span}\n" for span in spans), {"name": datetime})


@pytest.mark.parametrize(
    "use",
    [
        "x * plants.cost",
        "x @ plants.cost",
        "x / plants.cost",
        "P('p', plants.cost)",
        "V('y', index=plants.index, upper=plants.cost)",
    ],
)
def test_a_blank_number_is_named_by_its_column_and_label(tmp_path, use):
    plants, model = read(tmp_path, "name,cost\nwind,1\ngas,\n", None), eq.Minimization()
    scope = {"plants": plants, "x": model.variable("x", index=plants.index), "P": model.parameter, "V": model.variable}
    with pytest.raises(eq.ModelError, match=r"\[gas\].* in the column 'cost'"):
        eval(use, scope)


NOTES = ["", "new", "a, b", "x;y", 'the "old" one', "two\nlines", "Zürich", "NA", "5 | 6", "tab\there"]


def random_file(random):
    """A table, the kinds of its columns, and its text as pandas writes it in some dialect."""
    count = int(random.integers(2, 9))
    sizes = random.normal(size=count) * 10.0 ** random.integers(-3, 9, count)
    columns = {
        "name": (str, [f"plant {number}" for number in range(count)]),
        "size": (float, np.where(random.random(count) < 0.2, random.choice([np.nan, np.inf]), sizes)),
        "share": (float, random.integers(1, 400, count) / 4 + 0.25),
        "count": (int, random.integers(-(10**6), 10**6, count)),
        "hour": (datetime, pd.date_range("2030-01-01", periods=count, freq="7h")),
        "note": (str, ["first", *random.choice(NOTES, count - 1).tolist()]),
    }
    names = random.permutation(["name", *random.permutation(list(columns)[1:])[: random.integers(1, 6)]]).tolist()
    frame = pd.DataFrame({name: columns[name][1] for name in names})
    text = frame.to_csv(
        index=False,
        sep=random.choice(list(",;\t|")),
        decimal=random.choice([".", ","]),
        quoting=int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC])),
        na_rep=random.choice(["", "NaN", "#N/A"]),
        lineterminator="\n",
    )
    return frame, {name: columns[name][0] for name in names}, text


def wrong_cells(found, frame):
    assert (list(found), len(found)) == (list(frame), len(frame))
    pairs = ((name, *cells) for name in frame for cells in zip(found[name], frame[name]))
    return [(name, ours, true) for name, ours, true in pairs if not (ours == true or (ours != ours and true != true))]


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.booleans(), st.booleans())
def test_what_pandas_writes_comes_back(tmp_path_factory, seed, is_declared, is_large):
    random = np.random.default_rng(seed)
    frame, kinds, text = random_file(random)
    content = text.replace("\n", random.choice(["\n", "\r\n"])).encode(random.choice(["utf-8", "utf-8-sig", "utf-16"]))
    with pytest.MonkeyPatch.context() as patch:
        # A large file is one with more cells than the sample.
        patch.setattr(table_files, "SAMPLE", 8 if is_large else 5000)
        found = read(tmp_path_factory.mktemp("table"), content, kinds if is_declared else None, index=None)
    assert wrong_cells(found, frame) == []


def damaged(text, random):
    """With one separator, quotation mark or line end put in or taken out, below the header."""
    first = text.index("\n") + 1
    separator = next(sign for sign in ",;\t|" if sign in text[:first])
    sign = random.choice([separator, '"', '"', "\n"])
    places = [place for place in range(first, len(text) - 1) if text[place] == sign]
    if places and random.random() < 0.5:
        place = random.choice(places)
        return text[:place] + text[place + 1 :], sign
    place = random.integers(first, len(text))
    return text[:place] + sign + text[place:], sign


@settings(max_examples=400, derandomize=True, deadline=None, database=None)
@given(st.integers(0, 2**32), st.booleans())
@example(4151, False)
def test_after_one_damage_the_cells_are_right_or_the_line_is_named(tmp_path_factory, seed, is_declared):
    random = np.random.default_rng(seed)
    frame, kinds, text = random_file(random)
    text, sign = damaged(text, random)
    if is_declared and len(kinds) > 2:
        del kinds[random.choice([name for name in kinds if name != "name"])]
    try:
        with warnings.catch_warnings(action="error", category=UserWarning):
            found = read(tmp_path_factory.mktemp("table"), text, kinds if is_declared else None, index=None)
    except (eq.ModelError, UserWarning) as error:
        assert ", line " in str(error)
        return
    wrong = wrong_cells(found, frame[list(kinds)])
    # Nothing can show that a sign inside a text was not meant.
    assert len(wrong) <= 1, text
    for name, ours, true in wrong:
        if sign == "," and kinds[name] is not str:
            # Nor that a decimal comma was not, inside quotation marks.
            assert f"{ours:.15g}".replace(".", "").strip("-0")[:4] == f"{true:.15g}".replace(".", "").strip("-0")[:4]
            continue
        assert kinds[name] is str and "".join(ours.replace(sign, "").split()) == "".join(
            true.replace(sign, "").split()
        ), text


@pytest.mark.parametrize("time", ["08.15", "08,15", "08:15.30", "00-01", "08-09", "08-09:00", "08:00-09", "0800-0900"])
def test_a_time_that_python_would_misread_is_refused(tmp_path, time):
    with pytest.raises(eq.ModelError, match="line 2"):
        read(tmp_path, f"name;start\na;2030-01-01 {time}\n", {"name": str, "start": datetime})


def test_a_time_with_a_point_is_read_by_its_format(tmp_path):
    columns = {"name": str, "start": datetime}
    frame = read(tmp_path, "name;start\na;2030-01-01 08.15\n", columns, date_format="%Y-%m-%d %H.%M")
    assert frame.start["a"] == pd.Timestamp("2030-01-01 08:15")


@pytest.mark.parametrize("names", ["bus,2030,2040,2050", ",2030,2040,2050", "bus,1,2,3"])
def test_a_title_above_a_wide_table(tmp_path, names):
    with pytest.warns(UserWarning, match="line 1: a title"):
        frame = read(tmp_path, f"Load\n{names}\na,5,2,7\nb,3,4,1\n", None, index=None)
    assert frame[names.split(",")[1:]].to_numpy().tolist() == [[5, 2, 7], [3, 4, 1]]


def test_a_bare_number_among_percentages_is_refused_unless_it_is_zero(tmp_path):
    with pytest.raises(eq.ModelError, match=r"line 2: '38' .* no percent sign"):
        read(tmp_path, "name,size\na,38\nb,45%\n")
    assert read(tmp_path, "name,size\na,0\nb,45%\n")["size"].tolist() == [0, 0.45]


def test_codes_that_are_one_number(tmp_path):
    content = "name,size\n1.1,5\n1.10,6\n"
    assert read(tmp_path, content, None)["size"].to_dict() == {"1.1": 5, "1.10": 6}
    with pytest.warns(UserWarning, match="line 3: .* the same number"):
        read(tmp_path, content, None, index=None)


def test_a_word_among_amounts_makes_the_column_text(tmp_path):
    with pytest.warns(UserWarning, match="line 4: .* read as text. Correct the cell, or .* 'size': str"):
        frame = read(tmp_path, "name,size\na,0.2\nb,0.5\nc,Unit-specific\n", None)
    assert frame["size"].tolist() == ["0.2", "0.5", "Unit-specific"]


def test_a_header_that_may_be_a_title_warns(tmp_path):
    with pytest.warns(UserWarning, match="line 1 is read as the header of one column"):
        frame = read(tmp_path, "Load\nbus,7,5\na,1,2\n", None, index=None)
    assert frame["Load"].tolist() == ["bus,7,5", "a,1,2"]
