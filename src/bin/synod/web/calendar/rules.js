// Rules of repetition (RRULE, in RFC 5545), as far as the form can show them.

import { list } from "../parts.js";
import { shift } from "../time.js";
import { dateInWords, dayName, dayNamed } from "./days.js";

/**
 * @typedef {object} Rule
 * @property {"DAILY" | "WEEKLY" | "MONTHLY" | "YEARLY"} frequency
 * @property {number} interval
 * @property {string[]} weekdays Such as "TU", or in a month "2TU" for the second and "-1TU" for the last.
 * @property {Date} [until] The last day.
 * @property {number} [count]
 */

export const WEEKDAYS = ["MO", "TU", "WE", "TH", "FR", "SA", "SU"];
export const UNITS = { DAILY: "day", WEEKLY: "week", MONTHLY: "month", YEARLY: "year" };
const ORDINALS = ["first", "second", "third", "fourth"];

const SHAPES = {
  DAILY: /^$/,
  WEEKLY: /^((MO|TU|WE|TH|FR|SA|SU),?)*$/,
  MONTHLY: /^(([1-4]|-1)(MO|TU|WE|TH|FR|SA|SU))?$/,
  YEARLY: /^$/,
};

/**
 * @param {string} text
 * @returns {Rule | undefined} Nothing if it says more than a `Rule` can.
 */
export function parseRule(text) {
  const pairs = text
    .toUpperCase()
    .split(";")
    .filter(Boolean)
    .map((part) => part.split("="));
  const {
    FREQ,
    INTERVAL = "1",
    BYDAY = "",
    UNTIL,
    COUNT,
    WKST,
    ...rest
  } = Object.fromEntries(pairs);
  const frequency = /** @type {Rule["frequency"]} */ (FREQ);
  // The day on which weeks start matters only when some are skipped.
  const hasOtherWeeks = (WKST ?? "MO") !== "MO" && INTERVAL !== "1" && BYDAY.includes(",");
  if (Object.keys(rest).length > 0 || hasOtherWeeks || !SHAPES[frequency]?.test(BYDAY)) return;
  return {
    frequency,
    interval: Number(INTERVAL),
    weekdays: BYDAY.split(",").filter(Boolean),
    until: UNTIL && parseUntil(UNTIL),
    count: COUNT && Number(COUNT),
  };
}

/**
 * @param {string} text
 * @returns {Date}
 */
function parseUntil(text) {
  const spaced = text.replace(/^(....)(..)(..)/, "$1-$2-$3").replace(/T(..)(..)/, "T$1:$2:");
  return spaced.includes("T") ? shift(new Date(spaced), 0) : dayNamed(spaced);
}

/**
 * @param {Rule} rule
 * @param {boolean} allDay
 * @returns {string}
 */
export function writeRule({ frequency, interval, weekdays, until, count }, allDay) {
  const lastMoment = until && new Date(shift(until, 1).getTime() - 1000).toISOString();
  const parts = {
    FREQ: frequency,
    INTERVAL: interval > 1 && interval,
    BYDAY: weekdays.join(),
    UNTIL: (until && allDay ? dayName(until) : lastMoment)?.replace(/[-:]|\.000/g, ""),
    COUNT: count,
  };
  return Object.entries(parts)
    .flatMap(([name, value]) => (value ? [`${name}=${value}`] : []))
    .join(";");
}

/**
 * "Tuesday" for "TU", and "the second Tuesday" for "2TU".
 * @param {string} code
 * @param {"long" | "short"} [width]
 * @returns {string}
 */
export function weekdayInWords(code, width = "long") {
  const day = new Date(2001, 0, 1 + WEEKDAYS.indexOf(code.slice(-2)));
  const name = day.toLocaleDateString(undefined, { weekday: width });
  return code.length > 2 ? `the ${ORDINALS[parseInt(code) - 1] ?? "last"} ${name}` : name;
}

/**
 * @param {string} text
 * @returns {string}
 */
export function ruleInWords(text) {
  const rule = parseRule(text);
  if (!rule) return `By a rule of its own: ${text}`;
  const { frequency, interval, weekdays, until, count } = rule;
  const days = list(weekdays.map((code) => weekdayInWords(code)));
  return [
    `Every ${interval > 1 ? `${interval} ${UNITS[frequency]}s` : UNITS[frequency]}`,
    days && ` on ${days}`,
    until && `, until ${dateInWords(until)}`,
    count && `, ${count === 1 ? "once" : `${count} times`}`,
  ].join("");
}
