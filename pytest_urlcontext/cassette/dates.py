"""Finding the dates and times in a prompt, and telling whether each is what the clock says."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from typing import NamedTuple

_MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_MONTH_NUMBERS = {name[:3]: number for number, name in enumerate(_MONTHS, 1)}
_SHORT_OR_FULL_MONTH = "|".join(f"{name[:3]}(?:{name[3:]})?" for name in _MONTHS)
_MONTH = rf"(?P<name>{_SHORT_OR_FULL_MONTH}|sept)\b\.?"
_WEEKDAY = r"(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?\b"
_YEAR = r"(?P<year>\d{4})\b"
_ZONE = r"(?: ?(?P<offset>Z\b|[+-]\d\d(?::?\d\d)?\b))?(?: \(?(?-i:[A-Z]{1,4}T|UTC)\b(?:[+-]\d\d:?\d\d)?\)?)?"
_TIME = rf"(?P<hour>\d\d?):(?P<minute>\d\d)(?::\d\d(?:[.,]\d{{1,9}})?)?(?: ?(?P<half>[ap])\.?m\b)?{_ZONE}"
_LOOSE_TIME = r"_\d\d-\d\d-\d\d\b|,? (?:at )?\d\d? ?[ap]\.?m\b"
_AND_TIME = rf"(?:(?:[T:]|,? (?:at )?){_TIME}|{_LOOSE_TIME})?"
_BASIC_TIME = rf"[T_-](?P<hour>\d\d)(?P<minute>\d\d)(?:\d\d(?:\.\d{{1,9}})?)?{_ZONE}"
_WEEKDAY_FIRST = rf"(?P<weekday>{_WEEKDAY}\.?,? (?:the )?)?"
_WEEKDAY_LAST = rf"(?P<then>,? \(?{_WEEKDAY}\)?)?"
_SPELLINGS = {
    "iso": rf"{_WEEKDAY_FIRST}(?P<year>\d{{4}})-(?P<month>\d\d)-(?P<day>\d\d)(?!\d){_AND_TIME}{_WEEKDAY_LAST}",
    "basic": rf"(?P<year>20\d\d)(?P<month>[01]\d)(?P<day>[0-3]\d)(?:{_BASIC_TIME}|(?![^\W_]))",
    "ctime": rf"{_WEEKDAY_FIRST}{_MONTH}  ?{_DAY} {_TIME} {_YEAR}",
    "day first": rf"{_WEEKDAY_FIRST}{_DAY}[ /-](?:of )?{_MONTH}(?:,?[ /-]{_YEAR})?{_AND_TIME}{_WEEKDAY_LAST}",
    "month first": rf"{_WEEKDAY_FIRST}{_MONTH}  ?{_DAY}(?:,? {_YEAR})?{_AND_TIME}{_WEEKDAY_LAST}",
    "month": rf"{_MONTH},? {_YEAR}",
    "time": _TIME,
}
# Not straight after a letter or a digit, unless that is the end of an escaped line break or tab.
_START = r"(?:(?<![^\W_])|(?<=\\[nt]))"
_DIGIT = re.compile(r"\d")
_A_DAY = datetime.timedelta(days=1)
# Any time of day is within a day of the clock, and "at 10:00" must not match "at 11:00".
_A_MOMENT = datetime.timedelta(minutes=10)


class Dated(NamedTuple):
    """A date or a time that was found in a text. `parts` holds the named groups of its pattern."""

    text: str
    parts: dict[str, str | None]

    def is_the_clock(self, days_ago: int = 0) -> bool:
        """Say whether the text names the present, by the test's own clock, which is the clock that its app reads.

        A text that gives no offset may be in local time or in UTC. `days_ago` sets the clock back.
        """
        now = datetime.datetime.now(datetime.UTC) - days_ago * _A_DAY
        days = (now - _A_DAY, now, now + _A_DAY)
        return any(self._is_near(now, day.astimezone(zone)) for day in days for zone in self._zones())

    def _zones(self) -> list[datetime.tzinfo | None]:
        """Give the time zones that the text may be in. None stands for local time."""
        offset = self.parts.get("offset")
        if not offset:
            return [datetime.UTC, None]
        with suppress(ValueError):
            return [datetime.time.fromisoformat(f"00:00{offset.upper()}").tzinfo]
        return []

    def _is_near(self, now: datetime.datetime, day: datetime.datetime) -> bool:
        """Say whether the parts that the text gives agree with `day`, and any time in it is near enough to `now`."""
        parts = self.parts
        month_name = parts.get("name") or ""
        month = parts.get("month") or _MONTH_NUMBERS.get(month_name[:3].lower())
        given_and_actual = ((parts.get("year"), day.year), (month, day.month), (parts.get("day"), day.day))
        if any(given is not None and int(given) != actual for given, actual in given_and_actual):
            return False
        hour = parts.get("hour")
        if hour is None:
            return True
        hours = _hour_of_day(hour, parts.get("half"))
        minutes = int(parts["minute"] or 0)
        moment = day.replace(hour=0, minute=0) + datetime.timedelta(hours=hours, minutes=minutes)
        tolerance = _A_DAY if month else _A_MOMENT
        return abs(moment - now) <= tolerance


def _hour_of_day(hour: str, half: str | None) -> int:
    """Give an hour on the 24-hour clock. `half` is the "a" of "am" or the "p" of "pm", if there was either."""
    if not half:
        return int(hour)
    if half.lower() == "p":
        return int(hour) % 12 + 12
    return int(hour) % 12


def mask_dates(text: str, found: Callable[[Dated], object]) -> str:
    """Replace each date and time in `text` with the name of its form, and call `found` with each."""

    def mask(spelling: str, match: re.Match[str]) -> str:
        parts = match.groupdict()
        found(Dated(match[0], parts))
        form = [part for part in ("weekday", "then", "year", "hour") if parts.get(part)]
        return f"<{spelling}: {' '.join(form)}>"

    if _DIGIT.search(text):
        for spelling, pattern in _patterns().items():
            text = pattern.sub(partial(mask, spelling), text)
    return text


@cache
def _patterns() -> dict[str, re.Pattern[str]]:
    """Compile the spellings, which takes long, and which a request that matches exactly never needs."""
    return {name: re.compile(_START + spelling, re.IGNORECASE) for name, spelling in _SPELLINGS.items()}
