"""Reading CSV files beside pandas, and sums over a year of hours beside the same model with a variable for the sum."""

import csv
import tempfile
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
from measure import main, medians, report

import eqmodel as eq


def loads(rows):
    """A long table of the load at 100 nodes."""
    hours = pd.date_range("2030", periods=rows // 100, freq="h")
    load = np.random.default_rng(0).uniform(0, 5000, rows).round(2)
    return pd.DataFrame({"hour": hours.repeat(100), "node": [f"n{j}" for j in range(100)] * len(hours), "load": load})


def reading(arguments):
    rows, random = arguments.rows, np.random.default_rng(0)
    long, kinds = loads(rows), {"hour": datetime, "node": str, "load": float}
    numbers = pd.DataFrame(random.normal(size=(rows, 4)), columns=list("abcd"))
    meters = pd.DataFrame({"meter": [f"Meter {j}" for j in range(rows)], "load": long.load})
    wide = pd.DataFrame(random.uniform(size=(max(rows // 8760, 2), 8760)).round(4)).rename_axis("plant").reset_index()
    # The table, how it is written, and the arguments of read_table.
    cases = {
        "hour, node, load": (long, {}, {"columns": kinds, "index": ["node", "hour"]}),
        "the same, without `columns`": (long, {}, {}),
        "the same, with `;` and decimal commas": (long, {"sep": ";", "decimal": ","}, {"columns": kinds}),
        "the same, all in quotation marks": (long, {"quoting": csv.QUOTE_ALL}, {"columns": kinds}),
        "four columns of 17 digits": (numbers, {}, {}),
        "a label for each row": (meters, {}, {"columns": {"meter": str, "load": float}, "index": "meter"}),
        "wide": (wide, {}, {"index": "plant"}),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, (frame, dialect, options) in cases.items():
            frame.to_csv(path := Path(folder, "table.csv"), index=False, **dialect)
            same = dialect | {"index_col": options.get("index"), "parse_dates": ["hour"] if "hour" in frame else None}
            ours, theirs = medians(
                lambda path=path, options=options: eq.read_table(path, **options),
                lambda path=path, same=same: pd.read_csv(path, **same),
                repeats=3,
            )
            measured = f"{ours:.2f} s, {ours / theirs:.1f} times pandas"
            if frame is wide:
                report(f"read {wide.size:,} cells in 8,760 columns", measured)
            else:
                report(f"read {rows:,} rows: {name}", measured, "5 times", ours <= 5 * theirs)


def store(hours, form):
    """A store buys and sells at hourly prices. What it holds, or its net intake in a window, stays from 0 to 4."""
    index = pd.RangeIndex(hours, name="hour")
    price = 30 + 10 * np.sin(np.arange(hours) * np.pi / 12) + np.random.default_rng(0).normal(size=hours)
    model = eq.Minimization("store")
    intake = model.variable("intake", index=index, lower=-1, upper=1)
    if form == "a variable":
        level = model.variable("level", index=index)
        model.subject_to(level == level.shift(hour=1) + intake)
    else:
        level = intake.cumsum("hour") if form == "cumsum" else intake.rolling(hour=form).sum()
    model.subject_to(level >= 0)
    model.subject_to(level <= 4)
    model.minimize((price * intake + intake**2).sum())
    assert eq.solve(model).solved


def windows(arguments):
    hours = arguments.hours
    for form in ("cumsum", 24):
        quarter, year, peer = medians(
            lambda form=form: store(hours // 4, form),
            lambda form=form: store(hours, form),
            lambda: store(hours, "a variable"),
            repeats=1,
        )
        name = form if form == "cumsum" else f"rolling({form})"
        measured = (
            f"{year:.2f} s: {year / quarter:.1f} times a quarter of them, {year / peer:.1f} times a level variable"
        )
        report(f"solve a store with {name} over {hours:,} hours", measured, "6 times a quarter", year <= 6 * quarter)


if __name__ == "__main__":
    main(__doc__, [reading, windows], rows={"type": int, "default": 1_000_000}, hours={"type": int, "default": 8760})
