// The form that books an appointment or changes one. A refusal leaves it open and filled in, with
// the reason in it.

import { coalesced } from "../api.js";
import { byId, fill } from "../dom.js";
import { notice, sentence } from "../parts.js";
import { session } from "../session.js";
import { clearAvailability, showAvailability } from "./availability.js";
import { askScope, edit, schedule } from "./changes.js";
import { ZONE, inWords, periodOf, toJson } from "./days.js";
import { readParticipants, showInvitees } from "./invitees.js";
import { firstDay, isAllDay, readPeriod, showPeriod } from "./period.js";
import { place } from "./place.js";
import { explain } from "./problems.js";
import { readRule, showRule, startOn } from "./repeat.js";

/** @import { Booking, Entry, Period } from "./types.js" */

const dialog = byId("booking", HTMLDialogElement);
const send = byId("booking-send");
const [name, location, free, secret] = ["name", "location", "free", "private"].map((id) =>
  byId(`booking-${id}`, HTMLInputElement),
);
const notes = byId("booking-notes", HTMLTextAreaElement);

/**
 * What is being changed, and what the fields said of it before the reader touched them.
 * @type {{entry: Entry, before: Booking} | undefined}
 */
let revising;
/** @type {(() => void) | undefined} */
let onBooked;
/**
 * The period that the form was opened with, until the reader changes it. An appointment from a file
 * may have one that the fields cannot show, or would refuse.
 * @type {Period | undefined}
 */
let untouched;

/** @param {Period} period */
export function book(period) {
  show({ name: "", ...toJson(period), participants: [] });
}

/**
 * Offers a booking that was refused for another try.
 * @param {Booking} booking
 * @param {() => void} then Is called once it is booked or queued.
 */
export function rebook(booking, then) {
  show(booking);
  onBooked = then;
}

/** @param {Entry} entry */
export function revise(entry) {
  show(entry, entry);
}

/**
 * @param {Booking} booking
 * @param {Entry} [entry]
 */
function show(booking, entry) {
  const period = periodOf(booking);
  [name.value, location.value, notes.value] = [
    booking.name,
    booking.location ?? "",
    booking.notes ?? "",
  ];
  [free.checked, secret.checked] = [booking.free ?? false, booking.private ?? false];
  showPeriod(period, booking.all_day);
  showRule(booking.rrule ?? "", period.start);
  // Whoever has declined is still invited.
  showInvitees([...booking.participants, ...Object.keys(entry?.replies ?? {})]);
  [untouched, onBooked] = [period, undefined];
  revising = entry && { entry, before: read() };

  byId("booking-more", HTMLDetailsElement).open = Boolean(
    booking.rrule || booking.location || booking.notes || booking.private,
  );
  fill(byId("booking-title"), entry ? "Edit appointment" : "New appointment");
  fill(send, entry ? "Save" : "Book");
  fill(byId("booking-problem"));
  clearAvailability();
  dialog.showModal();
  advise();
}

/**
 * Throws if the fields contradict each other.
 * @returns {Booking}
 */
function read() {
  return {
    name: name.value.trim(),
    ...toJson(untouched ?? readPeriod(), isAllDay()),
    participants: readParticipants(),
    all_day: isAllDay(),
    free: free.checked,
    private: secret.checked,
    location: location.value.trim(),
    notes: notes.value.trim(),
    rrule: readRule(isAllDay()),
  };
}

/**
 * A new booking, without what is unset. A cluster that is still being upgraded takes only those.
 * @param {Booking} booking
 * @returns {Booking}
 */
function brief(booking) {
  const zoned = { ...booking, zone: booking.rrule && !booking.all_day ? ZONE : "" };
  const set = Object.fromEntries(Object.entries(zoned).filter(([, value]) => value));
  return {
    ...set,
    name: booking.name,
    start: booking.start,
    end: booking.end,
    participants: booking.participants,
  };
}

/**
 * @param {Booking} before
 * @param {Booking} after
 * @returns {Partial<Booking>}
 */
function difference(before, after) {
  const was = new Map(Object.entries(before));
  const changed = Object.entries(after).filter(
    ([key, now]) => String(now) !== String(was.get(key)),
  );
  /** @type {Partial<Booking>} */
  const changes = Object.fromEntries(changed);
  const isMoved = ["start", "end", "all_day"].some((key) => key in changes);
  const needsZone = after.rrule && !after.all_day && ("rrule" in changes || "all_day" in changes);
  return {
    ...changes,
    ...(isMoved && { start: after.start, end: after.end }),
    ...(needsZone && { zone: ZONE }),
  };
}

/** Says in words what the fields mean, and looks for clashes. */
const advise = coalesced(async () => {
  if (!dialog.open) return;
  let booking;
  try {
    booking = read();
  } catch (error) {
    fill(byId("booking-when"), notice("warn", sentence(error)));
    return clearAvailability();
  }
  fill(byId("booking-when"), inWords(periodOf(booking), booking.all_day));
  // Which occurrences a change is for is asked later, so only this one is looked at.
  if (booking.rrule === revising?.before.rrule) booking.rrule = "";
  await showAvailability(brief(booking), revising?.entry.id, (period) => {
    showPeriod(period);
    untouched = undefined;
    fill(byId("booking-problem"));
    send.focus();
    advise();
  });
});

/** @returns {Promise<boolean>} Whether the form has done its job. */
async function save() {
  const booking = read();
  if (!revising) {
    await schedule(brief(booking));
    onBooked?.();
    return true;
  }
  const changes = difference(revising.before, booking);
  if (Object.keys(changes).length === 0) return true;
  const isForMany = "rrule" in changes || "all_day" in changes;
  const scope = await askScope(
    revising.entry,
    "Change",
    isForMany ? ["following", "series"] : undefined,
  );
  if (scope) await edit(revising.entry, changes, scope);
  return scope !== undefined;
}

byId("booking-period").addEventListener("input", () => {
  untouched = undefined;
  if (firstDay().getTime()) startOn(firstDay());
});
byId("booking-form").addEventListener("input", ({ target }) => {
  if ([name, location, notes].some((field) => field === target)) return;
  fill(byId("booking-problem"));
  advise();
});
session.addEventListener("log", advise);

byId("booking-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  // Disabling the button instead would take the keyboard's focus away.
  if (send.ariaBusy) return;
  send.ariaBusy = "true";
  try {
    if (await save()) {
      dialog.close();
      place.show(periodOf(read()).start);
    }
  } catch (error) {
    const headline = revising ? "Not changed." : "Not booked.";
    fill(byId("booking-problem"), notice("bad", headline, ...explain(error)));
    byId("booking-problem").scrollIntoView({ block: "nearest" });
  }
  send.ariaBusy = null;
});
