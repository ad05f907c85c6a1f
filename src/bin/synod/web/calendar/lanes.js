// Placing appointments that overlap side by side, each in the first lane that is free.

import { DAY_MINUTES, minutesOf, shift } from "../time.js";
import { daysBetween, lastDay, overlap } from "./days.js";
import { isLong } from "./entries.js";

/** @import { Entry } from "./types.js" */

/**
 * `lanes` is how many there are among those that it overlaps, and those that they do.
 * @typedef {{entry: Entry, from: number, to: number, lane: number, lanes: number}} Placed
 */

/** A shorter appointment is drawn this long, so that its name fits. */
const LEAST_MINUTES = 25;

/**
 * The entries of one day, `from` and `to` minutes after its midnight.
 * @param {Entry[]} entries
 * @param {Date} day
 * @returns {Placed[]}
 */
export function placeInDay(entries, day) {
  const midnight = shift(day, 1);
  const within = entries.filter(({ period }) => overlap(period, { start: day, end: midnight }));
  const blocks = within.map((entry) => {
    const { start, end } = entry.period;
    const from = Math.min(start < day ? 0 : minutesOf(start), DAY_MINUTES - LEAST_MINUTES);
    const to = Math.max(end >= midnight ? DAY_MINUTES : minutesOf(end), from + LEAST_MINUTES);
    return { entry, from, to, lane: 0, lanes: 1 };
  });
  return deal(blocks.sort((a, b) => a.from - b.from || b.to - a.to));
}

/**
 * The entries of one week, `from` and `to` days after its start. They may reach past either end. One
 * that merely runs past midnight stays on the day on which it starts.
 * @param {Entry[]} entries
 * @param {Date} monday
 * @returns {Placed[]}
 */
export function placeInWeek(entries, monday) {
  const bars = entries.map((entry) => {
    const from = daysBetween(monday, entry.period.start);
    const last = isLong(entry) ? daysBetween(monday, lastDay(entry.period)) : from;
    return { entry, from, to: last + 1, lane: 0, lanes: 1 };
  });
  const within = bars.filter(({ from, to }) => from < 7 && to > 0);
  return deal(within.sort((a, b) => a.from - b.from || b.to - a.to));
}

/**
 * @param {Placed[]} items In the order of their starts.
 * @returns {Placed[]}
 */
function deal(items) {
  /** @type {{members: Placed[], ends: number[]}[]} */
  const groups = [];
  for (const item of items) {
    if (!groups.at(-1)?.ends.some((end) => end > item.from)) groups.push({ members: [], ends: [] });
    const { members, ends } = groups[groups.length - 1];
    const free = ends.findIndex((end) => end <= item.from);
    item.lane = free < 0 ? ends.length : free;
    ends[item.lane] = item.to;
    members.push(item);
  }
  for (const { members, ends } of groups) for (const item of members) item.lanes = ends.length;
  return items;
}
