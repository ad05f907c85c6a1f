// The month: a row for each week, with as many appointments as fit.

import { byId, fill, html } from "../dom.js";
import { mondayOf, shift } from "../time.js";
import { bar } from "./bars.js";
import { dateInWords, dayName, daysBetween, isToday } from "./days.js";
import { book } from "./form.js";
import { placeInWeek } from "./lanes.js";
import { place } from "./place.js";

/** @import { Entry, Layout } from "./types.js" */

const TITLE = new Intl.DateTimeFormat(undefined, { month: "long", year: "numeric" });
const WEEKDAY = new Intl.DateTimeFormat(undefined, { weekday: "short" });
const DAYS = [0, 1, 2, 3, 4, 5, 6];
/** The height of a day's number and of a lane, as in the style sheet. */
const [HEAD_REM, LANE_REM] = [1.75, 1.35];

const weeks = byId("month-weeks");
const names = DAYS.map((offset) => WEEKDAY.format(shift(mondayOf(new Date()), offset)));
fill(byId("month-names"), ...names.map((name) => html("span", {}, name)));

/**
 * @param {Date} day
 * @param {boolean} isInMonth
 * @param {number} leftOut How many of its appointments have no room.
 * @returns {HTMLElement}
 */
function cell(day, isInMonth, leftOut) {
  const opener = {
    "data-key": dayName(day),
    "aria-current": isToday(day) && "date",
    "aria-label": `${dateInWords(day)}${leftOut ? `, ${leftOut} more` : ""}`,
    onclick: () => place.go({ layout: "agenda", day }),
  };
  const onclick = (/** @type {Event} */ { target, currentTarget }) =>
    target === currentTarget && book({ start: shift(day, 0, 9 * 60), end: shift(day, 0, 10 * 60) });
  const more = leftOut > 0 && html("span", {}, `+${leftOut}`);
  return html(
    "div",
    { class: isInMonth ? "cell" : "cell outside", "data-day": dayName(day), onclick },
    html("button", opener, html("b", {}, String(day.getDate())), more),
  );
}

/**
 * @param {Date} monday
 * @param {number} month
 * @param {Entry[]} entries
 * @param {number} lanes How many there is room for.
 * @returns {HTMLElement[]}
 */
function row(monday, month, entries, lanes) {
  const placed = placeInWeek(entries, monday);
  const cells = DAYS.map((offset) => {
    const day = shift(monday, offset);
    const leftOut = placed.filter((it) => it.lane >= lanes && it.from <= offset && offset < it.to);
    return cell(day, day.getMonth() === month, leftOut.length);
  });
  const bars = placed.filter(({ lane }) => lane < lanes).map(bar);
  return [html("div", { class: "cells" }, ...cells), html("div", { class: "bars" }, ...bars)];
}

const firstOf = (/** @type {Date} */ day, months = 0) =>
  new Date(day.getFullYear(), day.getMonth() + months);

/** @type {Layout} */
export const month = {
  element: byId("month"),
  around: (day) => ({ start: mondayOf(firstOf(day)), end: mondayOf(shift(firstOf(day, 1), 6)) }),
  step: firstOf,
  title: (day) => TITLE.format(day),

  draw(day, entries) {
    const { start, end } = month.around(day);
    const count = daysBetween(start, end) / 7;
    const rem = parseFloat(getComputedStyle(document.documentElement).fontSize);
    const lanes = Math.max(1, Math.floor((weeks.clientHeight / count / rem - HEAD_REM) / LANE_REM));
    const rows = Array.from({ length: count }, (_, week) =>
      html("div", {}, ...row(shift(start, 7 * week), day.getMonth(), entries, lanes)),
    );
    fill(weeks, ...rows);
  },

  reveal() {},
};
