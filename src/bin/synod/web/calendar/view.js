// The calendar: its toolbar, and reading and drawing the days that are on show.

import { coalesced } from "../api.js";
import { byId, fill } from "../dom.js";
import { badge } from "../parts.js";
import { session } from "../session.js";
import { shift } from "../time.js";
import { agenda } from "./agenda.js";
import { move } from "./changes.js";
import "./connecting.js";
import { isToday, overlap } from "./days.js";
import { open } from "./details.js";
import { entriesOf } from "./entries.js";
import "./fates.js";
import { book } from "./form.js";
import "./importing.js";
import { month } from "./month.js";
import { Mover } from "./mover.js";
import { place } from "./place.js";
import { week } from "./week.js";

/** @import { View } from "../types.js" */
/** @import { Appointments, Entry } from "./types.js" */

const LAYOUTS = { week, month, agenda };
const MORNING_MINUTES = 8 * 60;

/** @type {Appointments | undefined} */
let page;
/** @type {Entry[]} */
let entries = [];
/** How many reads have begun, and which of them `page` came from. */
let [begun, newest] = [0, 0];

const shown = () => LAYOUTS[place.layout].around(place.day);
const morning = (/** @type {Date} */ day) => shift(day, 0, MORNING_MINUTES);

const mover = new Mover(byId("layouts"), {
  find: (key) => entries.find((entry) => entry.key === key),
  shown,
  draw,
  open,
  async drop(entry, period) {
    await move(entry, period);
    await read();
  },
});

async function read() {
  const { start, end } = shown();
  const number = ++begun;
  // All-day appointments are listed by their dates in UTC, which may be a day off the reader's.
  const days = { from: shift(start, -1).toISOString(), to: shift(end, 1).toISOString() };
  /** @type {Record<string, string>} */
  const whose = place.everyone ? {} : { user: session.me, declined: "true" };
  const reply = await session.read("v1/appointments", { ...days, ...whose });
  if (reply && number > newest) [page, newest] = [reply, number];
  draw();
}

function draw() {
  const [layout, days] = [LAYOUTS[place.layout], shown()];
  entries = entriesOf(page?.appointments ?? [])
    .map((entry) => mover.preview(entry))
    .filter(({ period }) => overlap(period, days))
    .sort((a, b) => a.period.start.getTime() - b.period.start.getTime());

  for (const [name, { element }] of Object.entries(LAYOUTS)) {
    element.hidden = name !== place.layout;
    byId(`show-${name}`).ariaPressed = String(name === place.layout);
  }
  byId("show-all").ariaPressed = String(place.everyone);
  byId("calendar").dataset.layout = place.layout;
  fill(byId("calendar-title"), layout.title(place.day));
  fill(
    byId("calendar-state"),
    session.staleMark(page),
    page?.more && badge("warn", "Too many to show"),
  );
  const count = `${entries.length || "No"} appointment${entries.length === 1 ? "" : "s"}.`;
  fill(byId("calendar-count"), page && count);
  if (page || layout !== agenda) layout.draw(place.day, entries);
  mover.mark();
}

const refresh = coalesced(read);
const timeOf = (/** @type {Event} */ event) => /** @type {CustomEvent<Date?>} */ (event).detail;

place.addEventListener("move", (event) => {
  draw();
  const time = timeOf(event);
  if (time) LAYOUTS[place.layout].reveal(time);
  refresh();
});
place.addEventListener("show", (event) => {
  const time = timeOf(event);
  if (time && !overlap({ start: time, end: time }, shown())) place.go({ day: time }, time);
});

for (const [id, steps] of Object.entries({ "calendar-before": -1, "calendar-after": 1 })) {
  byId(id).addEventListener("click", () => {
    const day = LAYOUTS[place.layout].step(place.day, steps);
    place.go({ day }, place.layout === "agenda" ? day : undefined);
  });
}
byId("calendar-today").addEventListener("click", () =>
  place.go({ day: new Date() }, morning(new Date())),
);
for (const layout of /** @type {const} */ (["week", "month", "agenda"])) {
  byId(`show-${layout}`).addEventListener("click", () => place.go({ layout }, morning(place.day)));
}
byId("show-all").addEventListener("click", () => place.go({ everyone: !place.everyone }));
byId("book").addEventListener("click", () => {
  const hour = isToday(place.day) ? new Date().getHours() + 1 : 9;
  book({ start: shift(place.day, 0, hour * 60), end: shift(place.day, 0, (hour + 1) * 60) });
});
addEventListener("click", ({ target }) => {
  const menu = byId("calendar-menu", HTMLDetailsElement);
  if (target !== menu.firstElementChild) menu.open = false;
});
// How many appointments fit in a day of the month depends on the window.
addEventListener("resize", () => byId("calendar").hidden || draw());

/** @type {View} */
export const calendar = {
  refresh,
  draw,
  enter() {
    draw();
    LAYOUTS[place.layout].reveal(morning(place.day));
  },
};
