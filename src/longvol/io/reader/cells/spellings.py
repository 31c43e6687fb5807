"""Take one written date or time apart, leaving the order of day and month open."""

import datetime
import re
from functools import lru_cache
from typing import NamedTuple

from longvol.io.reader.vocabulary import fold

_MONTH_NAMES = (
    "january januar janner janvier enero janeiro gennaio januari styczen stycznia ocak января",
    "february februar fevrier febrero fevereiro febbraio februari luty lutego subat февраля",
    "march marz mrz maerz mars marzo marco maart mrt marzec marca mart марта",
    "april avril abril aprile kwiecien kwietnia nisan апреля",
    "may mai mayo maio maggio mei maj maja mayis мая май",
    "june juni juin junio junho giugno czerwiec czerwca haziran июня июнь",
    "july juli juillet julio julho luglio lipiec lipca temmuz июля июль",
    "august aout agosto augustus augusti sierpien sierpnia agustos августа",
    "september septembre septiembre setembro settembre wrzesien wrzesnia eylul сентября",
    "october oktober octobre octubre outubro ottobre pazdziernika ekim октября",
    "november novembre noviembre novembro listopada kasim ноября",
    "december dezember decembre diciembre dezembro dicembre desember grudzien grudnia aralik "
    "декабря",
)
_WEEKDAYS = """monday tuesday wednesday thursday friday saturday sunday montag dienstag mittwoch
    donnerstag freitag samstag sonntag lundi mardi mercredi jeudi vendredi samedi dimanche lunes
    martes miercoles jueves viernes sabado domingo segunda terca quarta quinta sexta lunedi martedi
    mercoledi giovedi venerdi sabato domenica"""
_MONTHS = {
    fold(name)[:size]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for size in range(3, len(name) + 1)
    if name[:size] != "jui"
}
_IGNORED = {name[:size] for name in _WEEKDAYS.split() for size in range(2, len(name) + 1)}
_IGNORED |= {"st", "nd", "rd", "th", "er", "of", "de", "del", "at", "feira"}
_IGNORED |= set("tzmгr年月日火水木金土년월일화수목금토")
_TOKEN = re.compile(r"[0-9]+|[^\W\d_]+")
_PUNCTUATION = re.compile(r"[\w\s.,/:'()-]+")
_QUARTER = re.compile(r"(\d{4})[-: ]?q([1-4])|q([1-4])[-/ ]?(\d{4})", re.A)
_WEEK = re.compile(r"(\d{4})-?w(\d\d)", re.A)
_COMPACT = re.compile(r"(\d{8}|\d{4}-\d\d-\d\d)[ T_;-]+(\d\d)(\d\d)(\d\d)?(?: ?(\d{3}))?(Z?)", re.A)
# Without its seconds, a time such as 17.30 could be a price, so that is left to whole columns.
_DAY_AND_DOTTED_CLOCK = re.compile(
    r"(.{5,30}?\d\.?)(?:,? +|[T_-]| klo | kl\. )(\d\d?\.\d\d\.\d\d(?:[.,]\d+)?(?: ?[A-Z+-].{0,9})?)"
)
_DOTTED_CLOCK = re.compile(
    r"(?<![^\sT])(\d\d?)[.h](\d\d)(?:\.(\d\d))?(?=([.,]\d+)?( ?[A-Z+-].*)?$)"
)
_CLOCK = re.compile(
    r"""(?<![0-9])(?:(?<=\d{4}:)|(?<!:))(?P<half>(?:上午|下午|午前|午後|오전|오후)\s?)?
    (?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})
    (?::(?P<second>[0-9]{2})(?:[.,:](?P<fraction>[0-9]+))?)?(?![0-9])
    \s*(?P<meridiem>[AaPp]\.?[Mm]\b\.?)?
    \s*(?P<utc>(?:Z|UTC|GMT)\b)?\s*(?:(?P<sign>[-+])(?P<hours>[0-9]{1,2}):?(?P<minutes>[0-9]{2})?)?
    \s*(?P<zone>[A-Z]{1,3}[TKZ]\b|Uhr|\[?[A-Z][A-Za-z]+/[A-Za-z_/]+\]?|\([A-Za-z ]+\))?""",
    re.X,
)
# Zones whose name changes with the clock, so that the repeated autumn hour can be told apart.
_ZONE_HOURS = {"EST": -5, "EDT": -4, "PST": -8, "PDT": -7, "CET": 1, "CEST": 2, "BST": 1}
_ZONE_HOURS |= {"EET": 2, "EEST": 3, "MEZ": 1, "MESZ": 2}

Day = tuple[int, int, int]
_NO_DAY = (0, 0, 0)


class Readings(NamedTuple):
    """(year, month, day) under each order. A year below 100 lacks its century."""

    day_first: Day
    month_first: Day
    year_first: Day


class Clock(NamedTuple):
    microseconds: int
    # Minutes east of UTC, if stated.
    offset: int | None


def split_clock(text: str) -> tuple[str, str]:
    """The date and the time of day, either of which may be empty."""
    if ":" not in text:
        if compact := _COMPACT.fullmatch(text):
            day, hour, minute, second, fraction, zone = compact.groups()
            return day, f"{hour}:{minute}:{second or '00'}.{fraction or 0}{zone}"
        if text.count(".") > 1 and (dotted := _DAY_AND_DOTTED_CLOCK.fullmatch(text)):
            return dotted[1], with_colons(dotted[2])
        return text, ""
    match = _CLOCK.search(text)
    if match is None:
        return text, ""
    return f"{text[: match.start()]} {text[match.end() :]}".strip(), match[0]


def with_colons(text: str) -> str:
    """The text with a final time such as 17.30.00, 17.30 or 17h30 written in the usual way."""
    return _DOTTED_CLOCK.sub(lambda match: ":".join(filter(None, match.group(1, 2, 3))), text, 1)


def month_number(name: str) -> float:
    return _MONTHS.get(fold(name).rstrip("."), float("nan"))


@lru_cache(maxsize=4096)
def read_clock(text: str) -> Clock | None:
    match = _CLOCK.fullmatch(text)
    if match is None:
        return None
    hour, minute, second = (int(part or 0) for part in match.group("hour", "minute", "second"))
    if half := match["meridiem"] or match["half"]:
        hour = hour % 12 + 12 * half.startswith(("p", "P", "下午", "午後", "오후"))
    if minute > 59 or second > 59 or (hour, minute, second) > (24, 0, 0):
        return None
    offset = None
    if match["sign"]:
        offset = int(match["sign"] + "1") * (60 * int(match["hours"]) + int(match["minutes"] or 0))
    elif match["utc"]:
        offset = 0
    elif match["zone"] in _ZONE_HOURS:
        offset = 60 * _ZONE_HOURS[match["zone"]]
    fraction = int((match["fraction"] or "").ljust(6, "0")[:6])
    return Clock((3600 * hour + 60 * minute + second) * 10**6 + fraction, offset)


def read_day(text: str) -> Readings | None:
    if len(text) > 60 or not _PUNCTUATION.fullmatch(text):
        return None
    text = text.lower() if text.isascii() else fold(text)
    if period := _read_period(text):
        return Readings(period, period, period)
    numbers, month = [], 0
    for token in _TOKEN.findall(text):
        if token.isascii() and token.isdigit():
            numbers.append(token)
        elif token in _MONTHS:
            month = _MONTHS[token]  # The last one: "mar." may be a Tuesday.
        elif token not in _IGNORED:
            return None
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 3 and re.fullmatch(r"1\d\d/\d\d/\d\d", text):  # Taiwan counts from 1911.
        numbers[0] = str(int(numbers[0]) + 1911)
    if not numbers or any(len(number) not in (1, 2, 4) for number in numbers):
        return None
    if month and len(numbers) < 3:
        return _with_month(month, numbers)
    return _from_numbers(numbers)


def _read_period(text: str) -> Day | None:
    if quarter := _QUARTER.fullmatch(text):
        return int(quarter[1] or quarter[4]), 3 * int(quarter[2] or quarter[3]) - 2, 1
    if week := _WEEK.fullmatch(text):
        try:
            monday = datetime.date.fromisocalendar(int(week[1]), int(week[2]), 1)
        except ValueError:
            return None
        return monday.year, monday.month, monday.day
    return None


def _with_month(month: int, numbers: list[str]) -> Readings | None:
    if len(numbers[0]) == 4:
        year, day = numbers[0], (numbers[1:] or ["1"])[0]
    else:
        day, year = ["1", *numbers][-2:]
    if len(year) == 1:
        return None
    usual = (int(year), month, int(day))
    turned = (int(day), month, int(year)) if len(year) == len(day) == 2 else usual
    return Readings(usual, usual, turned)


def _from_numbers(numbers: list[str]) -> Readings | None:
    sizes = [len(number) for number in numbers]
    parts = [int(number) for number in numbers]
    if len(parts) == 2 and sizes.count(4) == 1:
        month = (max(parts), min(parts), 1)
        return Readings(month, month, month) if 1 <= month[1] <= 12 else None
    if len(parts) != 3 or sizes[1] == 4 or sizes.count(4) > 1:
        return None
    a, b, c = parts
    if sizes[0] == 4:
        return Readings((a, b, c), (a, b, c), (a, b, c))
    turned = (a, b, c) if sizes[0] == 2 and sizes[2] < 4 else _NO_DAY
    if sizes[2] == 1:
        return Readings(_NO_DAY, _NO_DAY, turned)
    return Readings((c, b, a), (c, a, b), turned)
