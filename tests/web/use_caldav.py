"""Uses a calendar through Python's caldav, in two halves between which the test kills a node.

    use_caldav.py begin URL NAME TOKEN            prints what the second half must know
    use_caldav.py finish URL NAME TOKEN STATE
"""

import json
import sys
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import caldav
from caldav.lib.error import DAVError

EVENING = datetime(2027, 3, 23, 19, tzinfo=ZoneInfo("Europe/Berlin"))
HOUR = timedelta(hours=1)


def begin(calendar):
    calendar.save_event(
        uid="choir",
        summary="Choir",
        dtstart=EVENING,
        dtend=EVENING + HOUR,
        rrule={"FREQ": "WEEKLY", "COUNT": 3},
    )
    for day, name in enumerate(["Lunch", "Dentist"], 1):
        start = EVENING + timedelta(days=day)
        calendar.save_event(uid=name, summary=name, dtstart=start, dtend=start + HOUR)

    found = calendar.search(
        event=True, start=EVENING + timedelta(days=6), end=EVENING + timedelta(days=30), server_expand=True
    )
    starts = [event.icalendar_component["DTSTART"].dt.astimezone(UTC) for event in found]
    assert [f"{start:%d %H}" for start in starts] == ["30 17", "06 17"], starts

    everything = calendar.objects_by_sync_token(disable_fallback=True)
    assert len(list(everything)) == 3
    lunch = calendar.event_by_uid("Lunch")
    lunch.load()
    print(json.dumps({"token": everything.sync_token, "etag": lunch.etag}))


def finish(calendar, state):
    assert list(calendar.objects_by_sync_token(state["token"], disable_fallback=True)) == []
    lunch, stale = (calendar.event_by_uid("Lunch").load() for _ in range(2))
    assert lunch.etag == state["etag"], (lunch.etag, state)

    lunch.icalendar_component["SUMMARY"] = "Supper"
    lunch.save()
    stale.icalendar_component["SUMMARY"] = "Breakfast"
    try:
        stale.save()
    except DAVError as error:
        assert "412" in str(error), error
    else:
        raise AssertionError("a stale copy overwrote a newer one")

    calendar.event_by_uid("Dentist").delete()
    changes = calendar.objects_by_sync_token(state["token"], disable_fallback=True)
    names = sorted(str(change.url).rsplit("/", 1)[1] for change in changes)
    assert names == ["Dentist.ics", "Lunch.ics"], names


def main(half, url, name, token, state=None):
    with caldav.DAVClient(url=url, username=name, password=token) as client:
        calendar = client.principal().calendars()[0]
        assert calendar.get_display_name() == name
        if half == "begin":
            begin(calendar)
        else:
            finish(calendar, json.loads(state))


main(*sys.argv[1:])
