"""Compares a node's occurrences with those that recurring-ical-events finds.

    SYNOD_TOKEN=... python3 compare_occurrences.py URL SEED COUNT [FILE...]

It imports the files and COUNT generated series into the node's empty calendar. Then it compares
what the library makes of them with the node's listing, and with what it makes of the node's export.
"""

import json
import os
import random
import sys
from collections import Counter
from datetime import UTC, date, datetime, timedelta
from pathlib import Path
from urllib.request import ProxyHandler, Request, build_opener
from zoneinfo import ZoneInfo

import recurring_ical_events
from dateutil.rrule import rrulestr
from icalendar import Calendar

# The last lies past 2037, where the tables of some zone databases end.
YEARS = [2027, 2028, 2032, 2041]
ZONES = [
    "UTC",
    "Europe/Berlin",
    "America/New_York",
    "America/Santiago",
    "Asia/Kolkata",
    "Australia/Lord_Howe",
    "Pacific/Auckland",
]
DAYS = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"]

Occurrence = tuple[str, str, str]


def call(url: str, body: bytes | None = None) -> bytes:
    """Makes a request of the node."""
    headers = {"Authorization": f"Bearer {os.environ['SYNOD_TOKEN']}"}
    with build_opener(ProxyHandler({})).open(Request(url, body, headers), timeout=120) as reply:
        return reply.read()


def pattern(dice: random.Random) -> str:
    """Returns a rule with no end."""
    days = ",".join(dice.sample(DAYS, dice.randint(1, 4)))
    nth_day = f"{dice.choice([1, 2, 4, 5, -1, -2])}{dice.choice(DAYS)}"
    month = dice.randint(1, 12)
    rule = dice.choice(
        [
            "DAILY",
            f"DAILY;BYDAY={days};BYMONTH={month}",
            "WEEKLY",
            f"WEEKLY;BYDAY={days}",
            f"WEEKLY;BYDAY={days};WKST={dice.choice(DAYS)}",
            "MONTHLY",
            f"MONTHLY;BYDAY={nth_day}",
            f"MONTHLY;BYMONTHDAY={dice.choice([1, 15, 29, 31, -1, -3])}",
            f"MONTHLY;BYDAY={days};BYSETPOS={dice.choice([1, 3, -1])}",
            "YEARLY",
            f"YEARLY;BYMONTH={month};BYDAY={nth_day}",
            f"YEARLY;BYYEARDAY={dice.choice([1, 60, 200, -1])}",
            f"YEARLY;BYWEEKNO={dice.choice([1, 20, 52])};BYDAY={dice.choice(DAYS)}",
        ]
    )
    return f"FREQ={rule};INTERVAL={dice.choice([1, 1, 2, 3, 5])}"


def series(dice: random.Random, number: int) -> list[str]:
    """Returns the lines of one series, with some exceptions."""
    zone, rule, all_day = dice.choice(ZONES), pattern(dice), dice.random() < 0.15
    start = datetime.fromisoformat("2026-11-01") + timedelta(days=dice.randrange(400))
    length = timedelta(days=dice.randint(1, 2))
    if not all_day:
        start += timedelta(minutes=30 * dice.randrange(48))
        length = timedelta(minutes=dice.choice([90, 120, 480]))
    first = list(rrulestr(f"{rule};COUNT=12", dtstart=start))
    if len(first) < 12 or first[-1].year > 2090:
        return series(dice, number)
    # RFC 5545 leaves open what a start means that its rule does not give.
    start = first[0]

    def line(name: str, time: datetime) -> str:
        if all_day:
            return f"{name};VALUE=DATE:{time:%Y%m%d}"
        stamp = f"{time:%Y%m%dT%H%M%S}"
        return f"{name}:{stamp}Z" if zone == "UTC" else f"{name};TZID={zone}:{stamp}"

    def event(time: datetime, name: str, *more: str) -> list[str]:
        about = [f"UID:series-{number}", "DTSTAMP:20261201T000000Z", f"SUMMARY:{name}"]
        times = [line("DTSTART", time), line("DTEND", time + length)]
        return ["BEGIN:VEVENT", *about, *times, *more, "END:VEVENT"]

    last = first[-1].replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    until = f"{first[-1]:%Y%m%d}" if all_day else f"{last:%Y%m%dT%H%M%SZ}"
    more = ["RRULE:" + rule + dice.choice(["", ";COUNT=12", ";COUNT=40", f";UNTIL={until}"])]
    dropped, moved = dice.sample(first, 2)
    if dice.random() < 0.5:
        more.append(line("EXDATE", dropped))
    if dice.random() < 0.3:
        more.append(line("RDATE", start + timedelta(days=dice.randrange(1, 90))))
    lines = event(start, f"series {number}", *more)
    if dice.random() < 0.5:
        shift = timedelta(days=dice.randint(-9, 9), hours=0 if all_day else dice.randint(-5, 5))
        lines += event(moved + shift, f"series {number}, moved", line("RECURRENCE-ID", moved))
    return lines


def generate(seed: int, count: int) -> bytes:
    """Returns a file of series."""
    dice = random.Random(seed)
    events = [line for number in range(count) for line in series(dice, number)]
    lines = ["BEGIN:VCALENDAR", "VERSION:2.0", "PRODID:generated", *events, "END:VCALENDAR", ""]
    return "\r\n".join(lines).encode()


def in_utc(time: date) -> str:
    """Writes a time as the node does. A date is its midnight in UTC."""
    if isinstance(time, datetime):
        return f"{time.astimezone(UTC):%Y-%m-%dT%H:%M:%SZ}"
    return f"{time:%Y-%m-%d}T00:00:00Z"


def expected(file: bytes, years: list[int]) -> Counter[Occurrence]:
    """Returns the occurrences that the library finds to start in those years."""
    query, found = recurring_ical_events.of(Calendar.from_ical(file)), Counter()
    for year in years:
        for event in query.between(date(year - 1, 12, 29), date(year + 1, 1, 3)):
            start, end = in_utc(event.start), in_utc(event.end)
            if start.startswith(str(year)) and event.get("STATUS") != "CANCELLED":
                found[str(event.get("SUMMARY", "(no title)")), start, end] += 1
    return found


def listed(url: str, years: list[int]) -> Counter[Occurrence]:
    """Returns the occurrences that the node lists as starting in those years."""
    found = Counter()
    for year in years:
        bounds = f"from={year}-01-01T00:00:00Z&to={year + 1}-01-01T00:00:00Z"
        page = json.loads(call(f"{url}/v1/appointments?{bounds}"))
        assert not page["more"], f"{year} has more than one page; generate fewer series"
        rows = [row for row in page["appointments"] if row["start"].startswith(str(year))]
        found.update((row["name"], row["start"], row["end"]) for row in rows)
    return found


def compare(what: str, wanted: Counter[Occurrence], found: Counter[Occurrence]) -> None:
    """Fails with the first differences, if there are any."""
    missing, extra = sorted(wanted - found)[:10], sorted(found - wanted)[:10]
    assert wanted == found, f"{what} lacks {missing}, and has {extra} too"


def main() -> None:
    """Imports, lists and exports."""
    url, seed, count, *paths = sys.argv[1:]
    files = [Path(path).read_bytes() for path in paths] + [generate(int(seed), int(count))]
    wanted = Counter()
    for file in files:
        report = json.loads(call(f"{url}/v1/appointments/import", file))
        assert report["added"] == len({it["UID"] for it in Calendar.from_ical(file).events}), report
        wanted += expected(file, YEARS)
    compare("the listing", wanted, listed(url, YEARS))
    export = call(f"{url}/v1/calendar.ics")
    compare("the export", wanted, expected(export, YEARS))
    for file in [*files, export]:
        report = json.loads(call(f"{url}/v1/appointments/import", file))
        assert (report["added"], report["updated"]) == (0, 0), report
    print(wanted.total())


if __name__ == "__main__":
    main()
