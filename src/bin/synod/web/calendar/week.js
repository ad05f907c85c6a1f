// The week: a column of hours for each day, under bars for whatever lasts a day or more.

import { byId, fill, html } from "../dom.js";
import { typed } from "../parts.js";
import { DAY_MINUTES, clock, minutesOf, mondayOf, shift } from "../time.js";
import { bar } from "./bars.js";
import { datesInWords, dayName, isToday } from "./days.js";
import { entryButton, grip, isLong, title } from "./entries.js";
import { placeInDay, placeInWeek } from "./lanes.js";
import { Picker } from "./picker.js";

/** @import { Placed } from "./lanes.js" */
/** @import { Layout } from "./types.js" */

const HOUR = new Intl.DateTimeFormat(undefined, { hour: "numeric" });

const grid = byId("week-days");
const columns = Array.from({ length: 7 }, () => html("div", { class: "day" }));
const picker = new Picker(grid, columns);

grid.prepend(...columns);
const hours = Array.from({ length: 24 }, (_, hour) => new Date(2001, 0, 1, hour));
const hourName = HOUR.resolvedOptions().hour12 ? HOUR.format : clock;
fill(byId("week-hours"), ...hours.map((hour) => html("span", {}, hourName(hour))));

/**
 * @param {Placed} placed
 * @param {Date} day
 * @returns {HTMLElement}
 */
function block({ entry, from, to, lane, lanes }, day) {
  const { start, end } = entry.period;
  const company = entry.participants.length > 1 ? entry.participants.join(", ") : "";
  return entryButton(
    entry,
    to - from < 45 ? "block brief" : "block",
    { "--from": from, "--to": to, "--lane": lane, "--lanes": lanes },
    title(entry),
    html("span", {}, entry.queued ? "Queued" : `${clock(start)} – ${clock(end)}`),
    to - from >= 60 && html("span", {}, typed(entry.location ?? company)),
    end <= shift(day, 1) && grip(entry),
  );
}

/**
 * @param {Date} day
 * @returns {HTMLElement}
 */
function heading(day) {
  return html(
    "span",
    { "aria-current": isToday(day) && "date" },
    day.toLocaleDateString(undefined, { weekday: "short" }),
    html("b", {}, String(day.getDate())),
  );
}

/** @type {Layout} */
export const week = {
  element: byId("week"),
  around: (day) => ({ start: mondayOf(day), end: shift(mondayOf(day), 7) }),
  step: (day, steps) => shift(day, 7 * steps),
  title: (day) => datesInWords(week.around(day)),

  draw(chosen, entries) {
    const monday = mondayOf(chosen);
    const short = entries.filter((entry) => !isLong(entry));
    for (const [offset, column] of columns.entries()) {
      const day = shift(monday, offset);
      column.dataset.day = dayName(day);
      column.classList.toggle("today", isToday(day));
      column.style.setProperty("--now", String(minutesOf(new Date())));
      fill(column, ...placeInDay(short, day).map((placed) => block(placed, day)));
    }
    fill(byId("week-names"), ...columns.map((_, offset) => heading(shift(monday, offset))));
    fill(byId("week-bars"), ...placeInWeek(entries.filter(isLong), monday).map(bar));
    picker.show(monday);
  },

  reveal(time) {
    week.element.scrollTo(0, (grid.clientHeight * (minutesOf(time) - 45)) / DAY_MINUTES);
  },
};
