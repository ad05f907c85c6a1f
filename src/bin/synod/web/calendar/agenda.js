// The agenda: the coming weeks as a list, without their empty days.

import { byId, fill, html } from "../dom.js";
import { avatar, badge, empty, typed } from "../parts.js";
import { clock, shift } from "../time.js";
import { datesInWords, dayName, daysBetween, isToday, lastDay, overlap } from "./days.js";
import { entryButton, marks, title } from "./entries.js";

/** @import { Tone } from "../parts.js" */
/** @import { Entry, Layout } from "./types.js" */

const DAYS = 28;
const MOST_AVATARS = 3;
const HEADING = new Intl.DateTimeFormat(undefined, {
  weekday: "long",
  day: "numeric",
  month: "long",
});

/** @type {Record<ReturnType<typeof marks>[number], [Tone, string]>} */
const BADGES = {
  queued: ["warn", "Queued"],
  clash: ["bad", "Clash"],
  private: ["plain", "Private"],
  free: ["plain", "Free"],
  invited: ["accent", "Invited"],
  tentative: ["warn", "Maybe"],
  declined: ["plain", "Declined"],
};

export const badges = (/** @type {Entry} */ entry) =>
  marks(entry).map((mark) => badge(...BADGES[mark]));

/**
 * The two lines that say which part of `day` an entry takes.
 * @param {Entry} entry
 * @param {Date} day
 * @returns {string[]}
 */
function hours({ period, all_day: allDay }, day) {
  const [before, after] = [daysBetween(period.start, day), daysBetween(day, lastDay(period))];
  const count = before + after > 0 ? `Day ${before + 1}/${before + after + 1}` : "";
  if (allDay || (before > 0 && after > 0)) return ["All day", count];
  if (before > 0) return ["Until", clock(period.end)];
  return after > 0 ? ["From", clock(period.start)] : [clock(period.start), clock(period.end)];
}

/**
 * @param {Entry} entry
 * @param {Date} day
 * @returns {HTMLElement}
 */
function item(entry, day) {
  const { location, participants } = entry;
  const where = location && html("span", { class: "faint" }, typed(location));
  const faces = participants.length > 1 ? participants.slice(0, MOST_AVATARS) : [];
  return entryButton(
    entry,
    "item",
    {},
    html("span", { class: "hours" }, ...hours(entry, day).map((line) => html("span", {}, line))),
    html(
      "span",
      { class: "what" },
      title(entry),
      html("span", { class: "row" }, where, ...badges(entry)),
    ),
    html("span", { class: "faces" }, ...faces.map((name) => avatar(name))),
  );
}

/** @type {Layout} */
export const agenda = {
  element: byId("agenda"),
  around: (day) => ({ start: shift(day, 0), end: shift(day, DAYS) }),
  step: (day, steps) => shift(day, DAYS * steps),
  title: (day) => datesInWords(agenda.around(day)),

  draw(first, entries) {
    const sections = Array.from({ length: DAYS }, (_, offset) => {
      const [start, end] = [shift(first, offset), shift(first, offset + 1)];
      const items = entries.filter(({ period }) => overlap(period, { start, end }));
      const heading = html(
        "h2",
        {},
        isToday(start) && html("b", {}, "Today"),
        HEADING.format(start),
      );
      const attributes = { "data-day": dayName(start) };
      return (
        items.length > 0 &&
        html("section", attributes, heading, ...items.map((entry) => item(entry, start)))
      );
    });
    const nothing = empty(
      "Nothing in these four weeks",
      "Add an appointment, or import a calendar.",
    );
    fill(agenda.element, ...(sections.some(Boolean) ? sections : [nothing]));
  },

  reveal(time) {
    const section = agenda.element.querySelector(`[data-day="${dayName(time)}"]`);
    if (section) section.scrollIntoView({ block: "nearest" });
    else agenda.element.scrollTo(0, 0);
  },
};
