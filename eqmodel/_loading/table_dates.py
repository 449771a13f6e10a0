"""The cells of one column as dates, with the time zone that their offsets from UTC show."""

import contextlib
import re
import zoneinfo
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import chain, pairwise
from typing import TYPE_CHECKING

import numpy as np

from eqmodel._loading.table_cells import MISSING, OPENING, Column

if TYPE_CHECKING:
    import pandas

# Forms with every digit as 0. A date that begins with its year can be read in only one way.
_ZEROS = str.maketrans("123456789", "0" * 9)
_YEAR_FIRST = re.compile(r"0000([-/.])00?\1(00?)([ T]00?:00(:00(\.0+)?)?)?")
_WITH_OFFSET = re.compile(r"0000-00-00[ T]00:00(:00(\.0+)?)? ?(Z|[-+]00(:?00)?)")
# Python reads these as ISO 8601: 08.15 with a fraction of a second, and 08-09 with an offset from UTC.
_MISREAD = re.compile(r"(\d{4}-\d\d-\d\d|\d{8})\D\d\d((:?\d\d)?[.,]| ?-)")
# Of the many zones that have the same offsets, these have the names that people know.
_COMMON_ZONES = ("CET", "EET", "WET", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT")


def _forms(column: Column) -> set[str]:
    return {
        form for form in set("\0".join(column.texts).translate(_ZEROS).split("\0")) if form.casefold() not in MISSING
    }


def holds_dates(column: Column, date_format: str | None) -> bool:
    """Whether at least half of the first cells are dates."""

    def is_date(text: str) -> bool:
        try:
            return bool(datetime.strptime(text, date_format)) if date_format else _is_iso(text)
        except ValueError:
            return False

    filled = [text for text in column.texts[:OPENING] if text.casefold() not in MISSING]
    return 2 * sum(map(is_date, filled)) >= len(filled) > 0


def _is_iso(text: str) -> bool:
    return any(pattern.fullmatch(text.translate(_ZEROS)) for pattern in (_YEAR_FIRST, _WITH_OFFSET))


def dates(column: Column, date_format: str | None) -> "pandas.DatetimeIndex":
    import pandas

    forms = _forms(column)
    if not ("%z" in date_format or "%Z" in date_format if date_format else not all(map(_YEAR_FIRST.fullmatch, forms))):
        found = pandas.to_datetime(
            np.array(column.texts, dtype=object), format=date_format or "ISO8601", errors="coerce"
        )
        gaps = [column.texts[place] for place in np.flatnonzero(found.isna())]
        # pandas reads these two words as the present moment.
        if all(gap.casefold() in MISSING for gap in gaps) and not forms & {"now", "today"}:
            return found[column.codes]
    return _one_by_one(column, date_format)[column.codes]


def _one_by_one(column: Column, date_format: str | None) -> "pandas.DatetimeIndex":
    import pandas

    moments: dict[int, datetime] = {}
    for place, text in enumerate(column.texts):
        if text.casefold() in MISSING:
            continue
        try:
            moments[place] = moment = _moment(text, date_format)
        except ValueError:
            advice = (
                f"is not a date like {date_format or '2030-01-31 18:00'}. Rewrite it, or give its form as date_format=."
            )
            raise column.fault(place, advice) from None
        if (moment.tzinfo is None) != (next(iter(moments.values())).tzinfo is None):
            raise column.fault(place, "differs from the first in having a time zone. Give all one, or none.")
    values = [moments.get(place) for place in range(len(column.texts))]
    if not moments or next(iter(moments.values())).tzinfo is None:
        return pandas.DatetimeIndex(values)
    if not date_format and (span := _first_span(column, moments)) is not None:
        raise column.fault(
            span, "looks like a span of hours, not a time and its offset from UTC. Keep its start alone."
        )
    return pandas.to_datetime(values, utc=True).tz_convert(_zone(list(moments.values())))


def _moment(text: str, date_format: str | None) -> datetime:
    import pandas

    if date_format:
        return datetime.strptime(text, date_format)
    if _MISREAD.match(text):
        raise ValueError(text)
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        if not _is_iso(text):
            raise
        return pandas.to_datetime(text, format="ISO8601")


def _first_span(column: Column, moments: dict[int, datetime]) -> int | None:
    """08:00-09:00 is valid ISO 8601, for 8 o'clock in Alaska. Spans of hours differ from that in how they go on."""
    if not all(re.search(r"[ T]\d\d:?\d\d ?-\d\d(:?\d\d)?$", column.texts[place]) for place in moments):
        return None
    day = timedelta(days=1)
    ends = [-(moment.utcoffset() or timedelta()) for moment in moments.values()]
    lengths = {
        (end - timedelta(hours=moment.hour, minutes=moment.minute)) % day for moment, end in zip(moments.values(), ends)
    }
    is_one_hour = len(lengths) == 1 and timedelta() < min(lengths) <= timedelta(hours=1)
    has_no_zone = len(set(ends)) > 1 and _zone(list(moments.values())) is UTC
    return next(iter(moments)) if is_one_hour or has_no_zone else None


def _zone(moments: list[datetime]) -> tzinfo | None:
    """A zone in which each moment has the clock time that the file gives it, or else UTC."""
    if len({moment.utcoffset() for moment in moments}) == 1:
        return moments[0].tzinfo
    ordered = sorted(moments, key=datetime.timestamp)
    # Most zones fail on either side of a clock change, so those moments are tried first.
    changes = [moment for pair in pairwise(ordered) if pair[0].utcoffset() != pair[1].utcoffset() for moment in pair]

    def names() -> Iterator[str]:
        yield from _COMMON_ZONES
        yield from sorted(name for name in zoneinfo.available_timezones() if "/" in name)

    for name in names():
        with contextlib.suppress(zoneinfo.ZoneInfoNotFoundError):
            zone = zoneinfo.ZoneInfo(name)
            if all(moment.astimezone(zone).utcoffset() == moment.utcoffset() for moment in chain(changes, ordered)):
                return zone
    return UTC
