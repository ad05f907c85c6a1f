// The calendar: which week is on show and whose, and the details of one appointment.

import { call, coalesced } from "./api.js";
import { book } from "./booking.js";
import { byId, fill, html } from "./dom.js";
import { avatar, badge, notice, sentence, toast, typed } from "./parts.js";
import { session } from "./session.js";
import { mondayOf, shift, span } from "./time.js";
import { Week } from "./week.js";

/** @import { Appointments, View } from "./types.js" */
/** @import { Entry } from "./week.js" */

const TITLE = new Intl.DateTimeFormat(undefined, {
  day: "numeric",
  month: "short",
  year: "numeric",
});
const MORNING_MINUTES = 8 * 60;

const week = new Week((start, end) => book(start, end, goTo), open);
const details = byId("details", HTMLDialogElement);

let monday = mondayOf(new Date());
let everyone = false;
/** @type {Appointments | undefined} */
let page;
/** @type {Entry | undefined} */
let opened;

const refresh = coalesced(async () => {
  const period = { from: monday.toISOString(), to: shift(monday, 7).toISOString() };
  page = (await session.read("v1/appointments", { ...period, ...whose() })) ?? page;
  draw();
});

/** @returns {Record<string, string>} */
function whose() {
  return everyone ? {} : { user: session.me };
}

function draw() {
  const booked = page?.appointments ?? [];
  const isLeaving = (/** @type {Entry} */ { id }) =>
    session.outbox.some((write) => write.kind === "cancel" && write.id === id);
  const arriving = session.outbox.flatMap((write) =>
    write.kind === "schedule" ? [{ ...write, id: 0, organizer: session.me, queued: true }] : [],
  );
  week.draw(
    monday,
    [...booked.map((entry) => ({ ...entry, queued: isLeaving(entry) })), ...arriving],
    session.me,
  );

  fill(byId("week-title"), TITLE.formatRange(monday, shift(monday, 6)));
  fill(
    byId("week-state"),
    session.staleMark(page),
    page?.more && badge("warn", "Too many to show"),
  );
  const count =
    booked.length === 0
      ? "Nothing"
      : `${booked.length} ${booked.length === 1 ? "appointment" : "appointments"}`;
  fill(byId("week-count"), page && `${count} this week.`);
  byId("show-mine").ariaPressed = String(!everyone);
  byId("show-all").ariaPressed = String(everyone);
}

/**
 * Shows the week that holds `date`.
 * @param {Date} date
 */
function goTo(date) {
  const moved = mondayOf(date).getTime() !== monday.getTime();
  monday = mondayOf(date);
  if (moved) week.reveal(date);
  draw();
  refresh();
}

function showToday() {
  week.reveal(shift(new Date(), 0, MORNING_MINUTES));
}

/** @param {Entry} entry */
function open(entry) {
  opened = entry;
  const mayCancel = entry.participants.includes(session.me);
  let note = `Number ${entry.id}, booked by ${entry.organizer}.${mayCancel ? "" : " Only those who take part can cancel it."}`;
  if (entry.queued)
    note = entry.id
      ? "Its cancellation is queued."
      : "Queued. It is checked for conflicts when a majority is back.";

  fill(byId("details-name"), typed(entry.name));
  fill(byId("details-time"), span(entry));
  fill(
    byId("details-people"),
    ...entry.participants.map((name) => html("span", { class: "row" }, avatar(name), name)),
  );
  fill(byId("details-note"), note);
  fill(byId("details-problem"));
  byId("details-cancel").hidden = !mayCancel || entry.queued === true;
  details.showModal();
}

byId("details-cancel").addEventListener("click", async () => {
  const button = byId("details-cancel", HTMLButtonElement);
  if (!opened) return;
  button.disabled = true;
  try {
    await session.write({ kind: "cancel", id: opened.id });
    details.close();
  } catch (error) {
    fill(byId("details-problem"), notice("bad", "Not cancelled.", sentence(error)));
  }
  button.disabled = false;
});

byId("subscribe").addEventListener("click", async () => {
  try {
    const { token } = await call("GET", "v1/calendar-token");
    const address = byId("subscription-address", HTMLInputElement);
    address.value = new URL(
      `v1/calendar.ics?${new URLSearchParams({ ...whose(), stale: "true", token })}`,
      location.href,
    ).href;
    byId("subscription", HTMLDialogElement).showModal();
    address.select();
  } catch (error) {
    toast("bad", "Cannot get the address.", sentence(error));
  }
});

byId("book").addEventListener("click", () => {
  const now = new Date();
  const [day, hour] =
    mondayOf(now).getTime() === monday.getTime() ? [now, now.getHours() + 1] : [monday, 9];
  book(shift(day, 0, hour * 60), shift(day, 0, (hour + 1) * 60), goTo);
});
byId("week-before").addEventListener("click", () => goTo(shift(monday, -7, MORNING_MINUTES)));
byId("week-after").addEventListener("click", () => goTo(shift(monday, 7, MORNING_MINUTES)));
byId("week-today").addEventListener("click", () => {
  goTo(new Date());
  showToday();
});
for (const id of ["show-mine", "show-all"]) {
  byId(id).addEventListener("click", () => {
    everyone = id === "show-all";
    goTo(monday);
  });
}

/** @type {View} */
export const calendar = { refresh, draw, enter: showToday };
