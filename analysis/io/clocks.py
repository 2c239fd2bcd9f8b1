"""Times that are typed as text: durations such as 0:01:30, times of day, and dates."""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np

from analysis.schema.dataset import Floats
from analysis.schema.notices import Notice
from analysis.schema.units import seconds_per

_DAY_S = 86400.0
_LONGEST_TEXT = 60
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_CLOCK = re.compile(
    r"(?<![\d:])(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?(?P<fraction>[.,]\d+|:\d{3})?"
    r"(?![\d:])(?: ?(?P<half>[ap])\.?m\b\.?)?(?: ?(?:z\b|[+-]\d\d:?\d\d$))?"
)
_DAYS_BEFORE_CLOCK = re.compile(r"(\d{1,3})(?:\.| days?,?| ?d)")
_WEEKDAY_OR_ZONE = re.compile(r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|utc|gmt|[a-z]{1,2}[sde]t)\b|t$")
_DATE_FIELDS = re.compile(r"(\d{1,4}|[a-z]{3,9})[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+(\d{4}|\d{1,2})")
_SPELLED = re.compile(r"(?:\d+(?:[.,]\d+)? ?(?:d|h|min|m|s)\b ?){2,4}")
_SPELLED_TERM = re.compile(r"(\d+(?:[.,]\d+)?) ?([a-z]+)")


@dataclass(frozen=True)
class Reading:
    """What a clock showed. With two fields, `seconds` takes them for minutes and seconds."""

    seconds: float
    days: tuple[int, int] | None = None  # of its date, read with the day first and with the month first
    has_two_fields: bool = False
    is_time_of_day: bool = False


@dataclass(frozen=True)
class Times:
    seconds: Floats
    notices: list[Notice]


def reading_of(text: str) -> Reading | None:
    """None if the text is no duration, time of day or date."""
    if len(text) > _LONGEST_TEXT:
        return None
    text = text.strip().casefold()
    clock = _CLOCK.search(text) if ":" in text else None
    if clock is None:
        if _SPELLED.fullmatch(text):
            terms = _SPELLED_TERM.findall(text)
            return Reading(sum(float(n.replace(",", ".")) * (seconds_per(u) or 60.0) for n, u in terms))
        days = _days_of(text)
        return Reading(0.0, days, is_time_of_day=True) if days else None

    rest = f"{text[: clock.start()]} {text[clock.end() :]}".strip()
    whole_days = _DAYS_BEFORE_CLOCK.fullmatch(rest)
    days = _days_of(rest) if rest and not whole_days else None
    if rest and not (days or whole_days):
        return None
    first, second = int(clock["first"]), int(clock["second"])
    fraction = float("0." + clock["fraction"][1:]) if clock["fraction"] else 0.0
    if clock["third"] is None and not (rest or clock["half"]):
        return Reading(60 * first + second + fraction, has_two_fields=True)
    if clock["half"]:
        first = first % 12 + 12 * (clock["half"] == "p")
    seconds = 3600 * first + 60 * second + int(clock["third"] or 0) + fraction
    if whole_days:
        seconds += int(whole_days[1]) * _DAY_S
    return Reading(seconds, days, is_time_of_day=bool(days or clock["half"]))


@lru_cache(maxsize=1024)
def _days_of(text: str) -> tuple[int, int] | None:
    """A date as a count of days, in both readings of 01/02/2020. Where only one is possible, both are that."""
    fields = _DATE_FIELDS.fullmatch(" ".join(_WEEKDAY_OR_ZONE.sub(" ", text).split()).strip(" ,_/-"))
    if fields is None:
        return None
    first, second, third = fields.groups()
    if len(first) == 4 and first.isdigit():
        orders = [(first, second, third)]
    else:
        orders = [(third, second, first), (third, first, second)]
    found = []
    for year, month, day in orders:
        try:
            number = _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month)
            found.append(datetime.date(int(year) + 2000 * (len(year) < 3), number, int(day)).toordinal())
        except ValueError:
            continue
    return (found[0], found[-1]) if found else None


def times_from(
    readings: Sequence[Reading], name: str, header: str = "", time_unit: str | None = None
) -> Times:
    """Durations stand as they are. Times of day and dates count from the first reading."""
    seconds = np.array([reading.seconds for reading in readings])
    notices = []
    if all(reading.has_two_fields for reading in readings):
        in_hours = (
            bool(re.search(r"h:mm?(?![m:])", header.casefold())) or seconds_per(time_unit or "") == 3600
        )
        if in_hours:
            seconds = seconds * 60
        elif not time_unit and not re.search(r"m(?:in)?:s", header.casefold()):
            message = (
                f"{name}: times such as 1:30 were read as minutes and seconds. "
                "If they are hours and minutes, set time_unit (--time-unit) to h."
            )
            notices.append(Notice("time_unit", message))
        if not in_hours:
            return Times(seconds, notices)

    dates = [reading.days for reading in readings if reading.days]
    if len(dates) == len(readings):
        seconds, doubt = _with_dates(seconds, np.array(dates, dtype=float))
    elif any(reading.is_time_of_day for reading in readings) or _starts_late(seconds):
        seconds, doubt = _past_midnight(seconds), ""
    else:
        return Times(seconds, notices)
    message = f"{name} gives times of day, which were turned into seconds from the first reading.{doubt}"
    return Times(np.round(seconds - seconds.min(), 6), [*notices, Notice("clock_times", message)])


def _starts_late(seconds: Floats) -> bool:
    """A stopwatch may be first read after an hour, but not if it is then read every minute."""
    if seconds.size < 2 or seconds.max() >= _DAY_S:
        return False
    return bool(seconds[0] >= 3600 and seconds[0] > 2 * np.median(np.abs(np.diff(_past_midnight(seconds)))))


def _past_midnight(seconds: Floats) -> Floats:
    wraps = np.diff(seconds, prepend=seconds[0]) < -_DAY_S / 2
    return np.asarray(seconds + _DAY_S * np.cumsum(wraps))


def _with_dates(seconds: Floats, days: Floats) -> tuple[Floats, str]:
    """Of the two orders of day and month, the one in which the record is shorter."""
    day_first, month_first = (seconds + _DAY_S * (column - column[0]) for column in days.T)
    if np.array_equal(day_first, month_first):
        return day_first, ""
    if np.ptp(day_first) <= np.ptp(month_first):
        return day_first, " Its dates were read with the day before the month."
    return month_first, " Its dates were read with the month before the day."


def times_in(texts: Sequence[str], name: str, header: str = "", time_unit: str | None = None) -> Times | None:
    """None unless every text is a clock's reading."""
    readings = []
    for text in texts:
        if (reading := reading_of(text)) is None:
            return None
        readings.append(reading)
    return times_from(readings, name, header, time_unit) if readings else None


def is_timed_by_machine(seconds: Floats) -> bool:
    """Whether scans follow a programme. Those of a titration are started by hand, at uneven intervals."""
    intervals = np.diff(seconds)
    if intervals.size < 3 or np.any(intervals <= 0):
        return False
    # Stamps are rounded to the second, and a programme may lengthen its interval in stages.
    are_even = [abs(after - before) <= max(1.0, 0.02 * before) for before, after in pairwise(intervals)]
    return bool(np.mean(are_even) >= 0.7)
