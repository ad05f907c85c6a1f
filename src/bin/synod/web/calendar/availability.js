// While a time is being chosen: when everybody is busy that day, what would clash, and what is free.

import { call } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { hue, notice } from "../parts.js";
import { DAY_MINUTES, clock, minutesOf, shift } from "../time.js";
import { lengthMinutes, periodOf, toJson } from "./days.js";
import { clashes } from "./problems.js";

/** @import { Booking, Period } from "./types.js" */
/** @typedef {{start: string, end: string}} Span */

/** The hours that are shown and suggested, unless the appointment lies outside them. */
const [MORNING_MINUTES, EVENING_MINUTES] = [7 * 60, 21 * 60];
const SUGGESTIONS = 3;
const STEP_MINUTES = 30;
const READING = { stale: "true", timeout: "2" };

/** Only the answer to the latest question is shown. */
let asked = 0;

export function clearAvailability() {
  asked += 1;
  fill(byId("booking-strips"));
  fill(byId("booking-clash"));
}

/**
 * @param {Booking} booking
 * @param {number | undefined} id The appointment that is being changed, which is not in its own way.
 * @param {(period: Period) => void} onChoose
 */
export async function showAvailability(booking, id, onChoose) {
  const question = ++asked;
  const period = periodOf(booking);
  const isShort = !booking.all_day && lengthMinutes(period) < DAY_MINUTES;
  const query = { ...READING, ...(id ? { except: String(id) } : {}) };
  const hours = hoursAround(period);
  const { start: from, end: to } = toJson(hours);
  const search = { users: booking.participants.join(), from, to, minutes: "1" };
  // This is only advice. If the node cannot give it, booking still says what is wrong.
  const [clash, times] = await Promise.all([
    call("POST", `v1/appointments/check?${new URLSearchParams(query)}`, { ...booking, name: "?" }),
    isShort && call("GET", `v1/free?${new URLSearchParams({ ...query, ...search })}`),
  ]).catch(() => []);
  if (question !== asked) return;

  const busy = Object.entries(/** @type {Record<string, Span[]>} */ (times?.busy ?? {}));
  const strips = busy.map(([name, spans]) => strip(name, spans.map(periodOf), period, hours));
  fill(byId("booking-strips"), ...strips.flat(), ...(strips.length > 0 ? scale(hours) : []));

  if (!clash?.people.length) {
    const who = booking.participants.length > 1 ? "Everybody is" : "You are";
    const isFree = clash && !booking.free && !clash.stale;
    return fill(byId("booking-clash"), isFree && html("p", { class: "free" }, `${who} free then.`));
  }
  const suggestion = (/** @type {Period} */ free) =>
    html(
      "button",
      { type: "button", class: "small", onclick: () => onChoose(free) },
      clock(free.start),
    );
  const free = nearest(times ? times.free.map(periodOf) : [], period).map(suggestion);
  const advice = booking.all_day
    ? html("p", {}, "Tick “Leaves the time free” if it takes none, like a birthday.")
    : free.length > 0 && html("div", { class: "row" }, "Free that day at", ...free);
  byId("booking-clash").replaceChildren(notice("warn", "Clash.", ...clashes(clash), advice));
}

/**
 * @param {Period} period
 * @returns {Period}
 */
function hoursAround(period) {
  const from = minutesOf(period.start);
  const to = Math.max(EVENING_MINUTES, Math.ceil((from + lengthMinutes(period)) / 60) * 60);
  const start = shift(period.start, 0, Math.min(MORNING_MINUTES, from - (from % 60)));
  return { start, end: shift(period.start, 0, to) };
}

/**
 * Where `period` lies among `hours`, from 0 to 1.
 * @param {Period} period
 * @param {Period} hours
 */
function within(period, hours) {
  const share = (/** @type {Date} */ end) =>
    Math.max(0, Math.min(lengthMinutes({ start: hours.start, end }) / lengthMinutes(hours), 1));
  return { "--from": share(period.start), "--to": share(period.end) };
}

/**
 * @param {string} name
 * @param {Period[]} busy
 * @param {Period} chosen
 * @param {Period} hours
 * @returns {HTMLElement[]}
 */
function strip(name, busy, chosen, hours) {
  const told = busy.map(({ start, end }) => `${clock(start)} to ${clock(end)}`).join(", ");
  const label = `${name} is ${told ? `busy ${told}` : "free all day"}`;
  const track = html(
    "span",
    { class: "track tinted", "--hue": hue(name), role: "img", "aria-label": label, title: label },
    ...busy.map((period) => html("i", within(period, hours))),
    html("i", { class: "chosen", ...within(chosen, hours) }),
  );
  return [html("bdi", {}, name), track];
}

/**
 * @param {Period} hours
 * @returns {HTMLElement[]}
 */
function scale(hours) {
  const ticks = [9, 12, 15, 18].map((hour) => {
    const time = shift(hours.start, 0, hour * 60);
    return html("span", within({ start: time, end: time }, hours), clock(time));
  });
  return [html("span"), html("span", { class: "scale", "aria-hidden": "true" }, ...ticks)];
}

/**
 * The few periods as long as `wanted`, and nearest to it, that lie in one of the `gaps`.
 * @param {Period[]} gaps
 * @param {Period} wanted
 * @returns {Period[]}
 */
function nearest(gaps, wanted) {
  const distance = (/** @type {Period} */ { start }) =>
    Math.abs(start.getTime() - wanted.start.getTime());
  const candidates = Array.from({ length: DAY_MINUTES / STEP_MINUTES }, (_, step) => {
    const start = shift(wanted.start, 0, step * STEP_MINUTES);
    return { start, end: new Date(start.getTime() + lengthMinutes(wanted) * 60_000) };
  });
  return candidates
    .filter((it) => distance(it) > 0 && it.start > new Date())
    .filter(({ start, end }) => gaps.some((gap) => gap.start <= start && end <= gap.end))
    .sort((a, b) => distance(a) - distance(b))
    .slice(0, SUGGESTIONS)
    .sort((a, b) => a.start.getTime() - b.start.getTime());
}
