// Days and periods in words, and the difference between an all-day appointment and its JSON.

import { shift, span, toFields } from "../time.js";

/** @import { Period } from "./types.js" */

const DAY_MS = 86_400_000;
const DAY = new Intl.DateTimeFormat(undefined, {
  weekday: "short",
  day: "numeric",
  month: "short",
});
const DATE = new Intl.DateTimeFormat(undefined, {
  day: "numeric",
  month: "short",
  year: "numeric",
});

/** The reader's time zone, by its IANA name. */
export const ZONE = DAY.resolvedOptions().timeZone;

/** "2027-01-12" */
export const dayName = (/** @type {Date} */ date) => toFields(date)[0];
/** The start of the day that `name` begins with. */
export const dayNamed = (/** @type {string} */ name) => new Date(`${name.slice(0, 10)}T00:00`);
export const isToday = (/** @type {Date} */ date) => dayName(date) === dayName(new Date());
export const dateInWords = (/** @type {Date} */ date) => DATE.format(date);

/**
 * @param {Date} first
 * @param {Date} second
 * @returns {number}
 */
export function daysBetween(first, second) {
  return Math.round((shift(second, 0).getTime() - shift(first, 0).getTime()) / DAY_MS);
}

/**
 * The last day that a period touches. One that ends at midnight does not touch the next.
 * @param {Period} period
 * @returns {Date}
 */
export function lastDay({ start, end }) {
  return shift(new Date(Math.max(start.getTime(), end.getTime() - 1)), 0);
}

/**
 * "11 – 17 Jan 2027"
 * @param {Period} period
 * @returns {string}
 */
export function datesInWords(period) {
  return DATE.formatRange(period.start, lastDay(period));
}

/**
 * @param {Period} period
 * @param {boolean} [allDay]
 * @returns {string}
 */
export function inWords(period, allDay) {
  return allDay ? `${DAY.formatRange(period.start, lastDay(period))}, all day` : span(period);
}

/**
 * @param {{start: string, end: string, all_day?: boolean}} booking
 * @returns {Period}
 */
export function periodOf({ start, end, all_day: allDay }) {
  const read = (/** @type {string} */ time) => (allDay ? dayNamed(time) : new Date(time));
  return { start: read(start), end: read(end) };
}

/**
 * The opposite of `periodOf`.
 * @param {Period} period
 * @param {boolean} [allDay]
 * @returns {{start: string, end: string}}
 */
export function toJson({ start, end }, allDay) {
  const write = (/** @type {Date} */ time) =>
    allDay ? `${dayName(time)}T00:00:00Z` : time.toISOString();
  return { start: write(start), end: write(end) };
}

/**
 * @param {Period} one
 * @param {Period} other
 * @returns {boolean}
 */
export function overlap(one, other) {
  return one.start < other.end && (one.end > other.start || one.start >= other.start);
}

/**
 * @param {Period} period
 * @returns {number}
 */
export function lengthMinutes({ start, end }) {
  return (end.getTime() - start.getTime()) / 60_000;
}
