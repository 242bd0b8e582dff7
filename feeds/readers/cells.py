"""One cell of an order file, however it is spelt. A ValueError says what is wrong with it.

These run once per distinct value, and only where the quick, strict parsers have given up.
"""

import re
import unicodedata
from datetime import UTC, datetime
from decimal import Decimal
from functools import lru_cache

from feeds.calendar import NEVER_MS, to_ms
from feeds.order_ids import checksum_id

_NO_VALUE = frozenset({"", "nan", "nat", "null", "none", "<na>"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d{1,2})?", re.IGNORECASE)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([., '])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_ID = re.compile(r"(?=.*\d)[A-Za-z0-9][\w:-]{0,99}", re.ASCII)
_DATE = re.compile(r"(\d{1,4})([./-])(\d{1,2})\2(\d{1,4})(?:[T_]|,? +)(\d{1,2}):(.*)")
_ZONES = {"UTC": "Z", "GMT": "Z", "CEST": "+02", "MESZ": "+02", "CET": "+01", "MEZ": "+01"}


def clean(text: str) -> str:
    return unicodedata.normalize("NFKC", text).replace("−", "-").strip()


def keyword(text: str) -> str:
    """Return the letters and digits alone, in lower case."""
    return re.sub(r"[\W_]", "", clean(text).lower())


def is_blank(text: str) -> bool:
    return clean(text).lower() in _NO_VALUE


def number(text: str) -> float:
    """Read a number with a decimal point or comma. A blank is NaN."""
    text = clean(text)
    if is_blank(text):
        return float("nan")
    grouped = _GROUPED.fullmatch(text)
    if grouped and _PLAIN.fullmatch(text):
        raise ValueError("is ambiguous: write it without a thousands mark, or with two decimals")
    if grouped:
        text = text.replace(grouped[1], "")
    if not _PLAIN.fullmatch(text):
        raise ValueError("is not a number")
    return float(text.replace(",", "."))


def order_id(text: str) -> int:
    """Read an id. A blank is 0."""
    text = clean(text)
    if is_blank(text):
        return 0
    if _PLAIN.fullmatch(text):
        value = Decimal(text.replace(",", "."))
        if int(value.as_tuple().exponent) > 0:
            raise ValueError("has lost digits, as in a spreadsheet; use the original file")
        if value != int(value) or value < 0:
            raise ValueError("is not an order id")
        return int(value) if value < 2**63 else checksum_id(text)
    if not _ID.fullmatch(text):
        raise ValueError("is not an order id")
    return checksum_id(text)


@lru_cache(maxsize=4096)
def moment(text: str) -> tuple[int, bool]:
    """Read a time, and tell whether it lacks an offset and was taken as UTC. A blank is never."""
    text = clean(text).upper()
    if is_blank(text) or text in ("0", "0.0", "0,0"):  # pandas users fill blanks with zeros
        return NEVER_MS, False
    text = re.sub(r" ?([A-Z]{3,4})$", lambda zone: _ZONES.get(zone[1], zone[0]), text)
    if parts := _DATE.fullmatch(text):
        text = _iso_spelling(*parts.groups())
    try:
        if len(text) <= len("2021-02-01"):
            raise ValueError
        parsed = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError("is not a time like 2021-02-01T06:00:00.000Z") from None
    return to_ms(parsed if parsed.tzinfo else parsed.replace(tzinfo=UTC)), parsed.tzinfo is None


def _iso_spelling(first: str, mark: str, month: str, last: str, hour: str, rest: str) -> str:
    year, day = (first, last) if len(first) == 4 else (last, first)
    if len(first) != 4 and mark != "." and int(day) != int(month):
        if max(int(day), int(month)) <= 12:
            raise ValueError("is ambiguous: day and month can be swapped; write it as 2021-02-01")
        day, month = sorted((day, month), key=int, reverse=True)
    rest = rest.replace(" ", "")
    if rest.endswith(("AM", "PM")):
        hour, rest = str(int(hour) % 12 + 12 * rest.endswith("PM")), rest[:-2]
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{rest}"
