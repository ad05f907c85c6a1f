"""Checks the iCalendar feed on standard input, and prints its events as JSON."""

import json
import sys

from icalendar import Calendar, Event

MAX_LINE_BYTES = 75


def check_lines(feed: bytes) -> None:
    """Checks what RFC 5545 asks of lines, which a parser is free to forgive."""
    *lines, rest = feed.split(b"\r\n")
    assert rest == b"", "the last line has no CRLF"
    for line in lines:
        assert len(line) <= MAX_LINE_BYTES, line
        assert not {"\r", "\n"} & set(line.decode()), line


def describe(event: Event) -> dict[str, str]:
    """Returns the fields of an event that the tests compare."""
    assert "DTSTAMP" in event
    return {
        "uid": str(event["UID"]),
        "summary": str(event["SUMMARY"]),
        "start": event.start.isoformat(),
        "end": event.end.isoformat(),
        "description": str(event["DESCRIPTION"]),
    }


def main() -> None:
    """Reads the feed."""
    feed = sys.stdin.buffer.read()
    check_lines(feed)
    calendar = Calendar.from_ical(feed)
    assert calendar["VERSION"] == "2.0"
    assert "PRODID" in calendar
    assert calendar.subcomponents, "a calendar holds at least one component"
    assert not [part.errors for part in calendar.walk() if part.errors]
    json.dump([describe(event) for event in calendar.events], sys.stdout)


if __name__ == "__main__":
    main()
