"""Dates and times in a prompt, and whether one is what the clock says."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH = rf"(?P<name>{'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in _MONTHS)}|sept)\b\.?"
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?\b"
_YEAR = r"(?P<year>\d{4})\b"
_ZONE = r"(?: ?(?P<offset>Z\b|[+-]\d\d(?::?\d\d)?\b))?(?: \(?(?-i:[A-Z]{1,4}T|UTC)\b(?:[+-]\d\d:?\d\d)?\)?)?"
_TIME = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d{{1,9}})?)?(?: ?(?P<half>[ap])\.?m\b)?{_ZONE}"
_LOOSE_TIME = r"_\d\d-\d\d-\d\d\b|,? (?:at )?\d\d? ?[ap]\.?m\b"
_AND_TIME = rf"(?:(?:[T:]|,? (?:at )?){_TIME}|{_LOOSE_TIME})?"
_BASIC_TIME = rf"[T_-](?P<hour>\d\d)(?P<minute>\d\d)(?:\d\d(?:\.\d{{1,9}})?)?{_ZONE}"
_BEFORE = rf"(?P<weekday>{_WEEKDAY}\.?,? (?:the )?)?"
_AFTER = rf"(?P<then>,? \(?{_WEEKDAY}\)?)?"
_SPELLINGS = {
    "iso": rf"{_BEFORE}(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)(?!\d){_AND_TIME}{_AFTER}",
    "basic": rf"(?P<year>20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:{_BASIC_TIME}|(?![^\W_]))",
    "ctime": rf"{_BEFORE}{_MONTH}  ?{_DAY} {_TIME} {_YEAR}",
    "day first": rf"{_BEFORE}{_DAY}[ /-](?:of )?{_MONTH}(?:,?[ /-]{_YEAR})?{_AND_TIME}{_AFTER}",
    "month first": rf"{_BEFORE}{_MONTH}  ?{_DAY}(?:,? {_YEAR})?{_AND_TIME}{_AFTER}",
    "month": rf"{_MONTH},? {_YEAR}",
    "time": _TIME,
}
_PATTERNS = {
    name: re.compile(rf"(?:(?<![^\W_])|(?<=\\[nt])){spelling}", re.IGNORECASE) for name, spelling in _SPELLINGS.items()
}
_DIGIT = re.compile(r"\d")
_A_DAY = datetime.timedelta(days=1)
# Any time of day is within a day of the clock, and "at 10:00" must not match "at 11:00".
_A_MOMENT = datetime.timedelta(minutes=10)


class Dated(NamedTuple):
    text: str
    parts: dict[str, str | None]

    def is_the_clock(self) -> bool:
        """By the test's own clock, which is the one that its app reads: local time or UTC, unless it says."""
        now = datetime.datetime.now(datetime.UTC)
        days = (now - _A_DAY, now, now + _A_DAY)
        return any(self._is_near(now, day.astimezone(zone)) for day in days for zone in self._zones())

    def _zones(self) -> list[datetime.tzinfo | None]:
        if not (offset := self.parts.get("offset")):
            return [datetime.UTC, None]
        with suppress(ValueError):
            return [datetime.time.fromisoformat(f"00:00{offset.upper()}").tzinfo]
        return []

    def _is_near(self, now: datetime.datetime, day: datetime.datetime) -> bool:
        """Whether it names `day`, as far as it goes, and a time near enough to `now`."""
        parts = self.parts
        name = (parts.get("name") or "")[:3].lower()
        month = parts.get("month") or next((n for n, each in enumerate(_MONTHS, 1) if name and each[:3] == name), None)
        named = ((parts.get("year"), day.year), (month, day.month), (parts.get("day"), day.day))
        if any(given is not None and int(given) != actual for given, actual in named):
            return False
        if (hour := parts.get("hour")) is None:
            return True
        half = parts.get("half")
        hours = int(hour) % 12 + 12 * (half.lower() == "p") if half else int(hour)
        moment = day.replace(hour=0, minute=0) + datetime.timedelta(hours=hours, minutes=int(parts["minute"] or 0))
        return abs(moment - now) <= (_A_DAY if month else _A_MOMENT)


def mask_dates(text: str, found: Callable[[Dated], object]) -> str:
    """Each date gives way to the name of its form, and `found` is told of it."""

    def mask(spelling: str, match: re.Match[str]) -> str:
        parts = match.groupdict()
        found(Dated(match[0], parts))
        form = [part for part in ("weekday", "then", "year", "hour") if parts.get(part)]
        return f"<{spelling}: {' '.join(form)}>"

    if _DIGIT.search(text):
        for spelling, pattern in _PATTERNS.items():
            text = pattern.sub(partial(mask, spelling), text)
    return text
