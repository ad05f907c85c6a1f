// Days and times, in the reader's zone and language. Days are counted on the calendar, never as 24
// hours, so that daylight saving moves nothing.

export const DAY_MINUTES = 24 * 60;

const CLOCK = new Intl.DateTimeFormat(undefined, { hour: "numeric", minute: "2-digit" });
const MOMENT = new Intl.DateTimeFormat(undefined, { dateStyle: "medium", timeStyle: "short" });
const SPAN = new Intl.DateTimeFormat(undefined, {
  weekday: "short",
  day: "numeric",
  month: "short",
  hour: "numeric",
  minute: "2-digit",
});

/**
 * The instant at which the wall clock shows `minutes` past midnight, `days` after `date`.
 * @param {Date} date
 * @param {number} days
 * @param {number} [minutes]
 * @returns {Date}
 */
export function shift(date, days, minutes = 0) {
  return new Date(date.getFullYear(), date.getMonth(), date.getDate() + days, 0, minutes);
}

/**
 * @param {Date} date
 * @returns {Date}
 */
export function mondayOf(date) {
  return shift(date, -((date.getDay() + 6) % 7));
}

/**
 * @param {Date} date
 * @returns {number}
 */
export function minutesOf(date) {
  return date.getHours() * 60 + date.getMinutes();
}

/**
 * @param {Date | string} instant
 * @returns {string}
 */
export function clock(instant) {
  return CLOCK.format(new Date(instant));
}

/**
 * The time alone for today, and the date too for any other day.
 * @param {string} instant
 * @returns {string}
 */
export function moment(instant) {
  const date = new Date(instant);
  return (date.toDateString() === new Date().toDateString() ? CLOCK : MOMENT).format(date);
}

/**
 * @param {{start: Date | string, end: Date | string}} period
 * @returns {string}
 */
export function span({ start, end }) {
  return SPAN.formatRange(new Date(start), new Date(end));
}

/**
 * The values of a date field and of a time field that show `date`.
 * @param {Date} date
 * @returns {[string, string]}
 */
export function toFields(date) {
  const pad = (/** @type {number} */ number, width = 2) => String(number).padStart(width, "0");
  return [
    `${pad(date.getFullYear(), 4)}-${pad(date.getMonth() + 1)}-${pad(date.getDate())}`,
    `${pad(date.getHours())}:${pad(date.getMinutes())}`,
  ];
}

/**
 * The instant that a date field and a time field name. Throws if they name none, or two.
 * @param {string} day
 * @param {string} time
 * @returns {Date}
 */
export function fromFields(day, time) {
  const date = new Date(`${day}T${time}`);
  const shows = (/** @type {number} */ laterMinutes) =>
    toFields(new Date(date.getTime() + laterMinutes * 60_000)).join() === `${day},${time}`;
  if (!shows(0)) throw new Error(`there is no ${time} on ${day}: the clocks go forward past it`);
  if ([30, 60, 120].some(shows))
    throw new Error(`${time} comes twice on ${day}, as the clocks go back: choose another time`);
  return date;
}
