"""Dates in figures or with the month's name, and the order of day, month and year."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta
from functools import lru_cache
from itertools import groupby, pairwise

from rtrakf_ros.replay.errors import ReplayError

DATE_ORDERS = ("dmy", "mdy", "ymd")
SERIAL_EPOCH = date(1899, 12, 30)
"""Spreadsheets count days from here."""
SERIAL_DAYS = (36_526, 73_050)  # 2000 to 2099

# Without accents, in English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: str(month)
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, None)
    if name[:length] != "jui"  # June or July
}
_IN_WORDS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CENTURY_TURNS_AT = 69  # Two-digit years, as in POSIX.


@lru_cache(maxsize=256)
def readings(text: str) -> dict[str, date]:
    """Return the date that ``text`` is under each order that it allows."""
    plain = re.sub(r"[\u0300-\u036f]", "", unicodedata.normalize("NFKD", text.casefold()))
    named = [_MONTHS[word] for word in re.findall(r"[a-z]+", plain) if word in _MONTHS]
    figures = re.findall(r"[0-9]+", plain)
    found = {}
    for order in DATE_ORDERS:
        parts = _parts(figures, named[-1] if named else None, order)
        if parts and len(parts["y"]) in (2, 4) and max(len(parts["m"]), len(parts["d"])) <= 2:
            year = int(parts["y"])
            if len(parts["y"]) == 2:
                year += 2000 if year < _CENTURY_TURNS_AT else 1900
            with suppress(ValueError):
                found[order] = date(year, int(parts["m"]), int(parts["d"]))
    is_serial = re.fullmatch(r"[0-9]{5}", text) and SERIAL_DAYS[0] < int(text) < SERIAL_DAYS[1]
    if is_serial and not found:
        return dict.fromkeys(DATE_ORDERS, SERIAL_EPOCH + timedelta(days=int(text)))
    return found


def read_date(text: str, order: str | None) -> date:
    """Raise ValueError unless the text is a date in that order, or spells out an order itself."""
    found = readings(text)
    if order in found:
        return found[order]
    if found and is_explicit(text) and len(dates := set(_usual_readings(text).values())) == 1:
        return dates.pop()
    raise ValueError(text)


def detect_date_order(texts: Iterable[str]) -> str | None:
    """Return the order that a file's dates prove, or None if none of them needs one.

    A day above 12 proves it, and so does a night that leads to the next day.
    """
    doubtful = (text for text, _ in groupby(texts) if readings(text) and not is_explicit(text))
    seen = [(text, _usual_readings(text)) for text in doubtful]
    if not seen:
        return None
    fits = Counter(order for _, found in seen for order in found)
    orders = [order for order, count in fits.items() if count == max(fits.values())]
    days = {order: [found[order] for _, found in seen if order in found] for order in orders}
    nights = {o: sum((b - a).days in (-1, 1) for a, b in pairwise(days[o])) for o in orders}
    orders = [order for order in orders if nights[order] == max(nights.values())]
    if len({tuple(days[order]) for order in orders}) > 1:
        text, found = max(seen, key=lambda entry: len(set(entry[1].values())))
        either = " or ".join(f"{found[o]:%d %B %Y}".lstrip("0") for o in orders if o in found)
        flags = " or ".join(f"--date-order {order}" for order in orders)
        raise ReplayError(
            f"the date {text!r} may be {either}, and no row settles the order; "
            f"pass {flags}, or save it as ISO 8601"
        )
    return orders[0]


def order_in_words(order: str) -> str:
    """Such as ``day first``."""
    return _IN_WORDS[order]


def _parts(figures: list[str], month: str | None, order: str) -> dict[str, str] | None:
    if month:
        keys = order.replace("m", "")
        return dict(zip(keys, figures, strict=True), m=month) if len(figures) == 2 else None
    if len(figures) == 1 and len(packed := figures[0].zfill(6)) in (6, 8) and len(figures[0]) > 4:
        year = r"((?:19|20)\d\d)" if len(packed) == 8 else r"(\d\d)"
        match = re.fullmatch("".join(year if key == "y" else r"(\d\d)" for key in order), packed)
        figures = list(match.groups()) if match else []
    return dict(zip(order, figures, strict=True)) if len(figures) == 3 else None


def is_explicit(text: str) -> bool:
    """Tell whether a date has the month's name or a long year first, or is the same any way."""
    figures, found = re.findall(r"[0-9]+", text), readings(text)
    is_same = len(found) == len(DATE_ORDERS) and len(set(found.values())) == 1
    return is_same or len(figures) == 2 or (len(figures[0]) in (4, 8) and "ymd" in found)


def _usual_readings(text: str) -> dict[str, date]:
    """Leave out the orders that nobody writes with these separators, if another is left."""
    found = readings(text)
    if re.search(r"\d\. ?\d+\. ?\d", text):
        usual = ["dmy"]
    elif "/" in text or len(re.findall(r"[0-9]+", text)) == 2:
        usual = ["dmy", "mdy"]
    else:
        return found
    return {order: found[order] for order in usual if order in found} or found
