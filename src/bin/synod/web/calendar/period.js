// The form's fields for when an appointment starts and ends.

import { byId } from "../dom.js";
import { DAY_MINUTES, fromFields, shift, toFields } from "../time.js";
import { dayName, dayNamed, daysBetween, lastDay } from "./days.js";

/** @import { Period } from "./types.js" */

const [startDay, startTime, endDay, endTime, allDay] = [
  "start-day",
  "start-time",
  "end-day",
  "end-time",
  "all-day",
].map((id) => byId(id, HTMLInputElement));

/** The length on the wall clock, which an appointment keeps when its start is changed. */
let minutes = 0;

export const isAllDay = () => allDay.checked;

/**
 * @param {Period} period
 * @param {boolean} [wholeDays]
 */
export function showPeriod(period, wholeDays = false) {
  allDay.checked = wholeDays;
  // These are the hours that it gets if it is no longer to last all day.
  const start = wholeDays ? shift(period.start, 0, 9 * 60) : period.start;
  const end = wholeDays ? shift(lastDay(period), 0, 10 * 60) : period.end;
  [startDay.value, startTime.value] = toFields(start);
  [endDay.value, endTime.value] = toFields(end);
  arrange();
}

/**
 * Throws if the fields name no period.
 * @returns {Period}
 */
export function readPeriod() {
  if (Number.isNaN(length())) throw new Error("say when it starts and when it ends");
  const [start, end] = isAllDay()
    ? [dayNamed(startDay.value), shift(dayNamed(endDay.value), 1)]
    : [fromFields(startDay.value, startTime.value), fromFields(endDay.value, endTime.value)];
  if (end <= start) throw new Error("it must end after it starts");
  return { start, end };
}

/** The day on which it starts, which is invalid while it is half typed. */
export const firstDay = () => dayNamed(startDay.value);

const minutesIn = (/** @type {HTMLInputElement} */ field) => field.valueAsNumber / 60_000;

/** What the fields show, in minutes. It is `NaN` while one is half typed. */
function length() {
  const days = daysBetween(firstDay(), dayNamed(endDay.value));
  return days * DAY_MINUTES + (isAllDay() ? 0 : minutesIn(endTime) - minutesIn(startTime));
}

function arrange() {
  for (const field of [startTime, endTime]) field.hidden = field.disabled = isAllDay();
  if (length() >= 0) minutes = length();
}

for (const field of [startDay, startTime]) {
  field.addEventListener("input", () => {
    const end = shift(firstDay(), 0, (isAllDay() ? 0 : minutesIn(startTime)) + minutes);
    if (Number.isNaN(end.getTime())) return;
    endDay.value = dayName(end);
    if (!isAllDay()) endTime.value = toFields(end)[1];
  });
}
// An end that is earlier on the clock than the start is on the next day: 22:00 to 02:00.
endTime.addEventListener("input", () => {
  if (minutes < DAY_MINUTES && !Number.isNaN(length()))
    endDay.value = dayName(shift(firstDay(), Number(endTime.value < startTime.value)));
  arrange();
});
endDay.addEventListener("input", arrange);
allDay.addEventListener("input", () => {
  if (isAllDay() && minutes < DAY_MINUTES) endDay.value = startDay.value;
  if (!isAllDay() && length() < 0) endDay.value = dayName(shift(firstDay(), 1));
  arrange();
});
