// The form's fields for how an appointment repeats.

import { byId, fill, html } from "../dom.js";
import { shift } from "../time.js";
import { dayName, dayNamed } from "./days.js";
import { UNITS, WEEKDAYS, parseRule, weekdayInWords, writeRule } from "./rules.js";

/** @import { Rule } from "./rules.js" */

const kind = byId("repeat-kind", HTMLSelectElement);
const ending = byId("repeat-ending", HTMLSelectElement);
const [interval, until, count] = ["interval", "until", "count"].map((name) =>
  byId(`repeat-${name}`, HTMLInputElement),
);
const boxes = WEEKDAYS.map((code) => html("input", { type: "checkbox", value: code }));
const option = (/** @type {string} */ value) =>
  /** @type {HTMLOptionElement} */ (kind.querySelector(`[value="${value}"]`));

/** The rule that the form was opened with. It is kept to the letter until a field is changed. */
let original = "";
let isChanged = false;
let areDaysChosen = false;
let first = new Date();

fill(
  byId("repeat-days"),
  ...boxes.map((box) =>
    html("label", { class: "choice" }, box, weekdayInWords(box.value, "short")),
  ),
);

/**
 * @param {string} text
 * @param {Date} start
 */
export function showRule(text, start) {
  const rule = text ? parseRule(text) : undefined;
  const position = rule?.frequency === "MONTHLY" ? parseInt(rule.weekdays[0]) : NaN;
  [original, isChanged] = [text, false];
  areDaysChosen = rule?.frequency === "WEEKLY" && rule.weekdays.length > 0;
  option("own").hidden = !text || rule !== undefined;
  kind.value = text ? (rule?.frequency ?? "own") : "";
  if (position) kind.value = position < 0 ? "MONTHLY last" : "MONTHLY nth";
  interval.value = String(rule?.interval ?? 1);
  for (const box of boxes) box.checked = rule?.weekdays.includes(box.value) ?? false;
  ending.value = rule?.until ? "until" : rule?.count ? "count" : "";
  until.value = dayName(rule?.until ?? shift(start, 91));
  count.value = String(rule?.count ?? 10);
  startOn(start);
}

/**
 * Words the choices for an appointment that first takes place on `start`.
 * @param {Date} start
 */
export function startOn(start) {
  first = start;
  option("MONTHLY").text = `Monthly on day ${start.getDate()}`;
  for (const value of ["MONTHLY nth", "MONTHLY last"]) {
    option(value).text = `Monthly on ${weekdayInWords(weekdayIn(value))}`;
  }
  option("MONTHLY nth").hidden = start.getDate() > 28;
  option("MONTHLY last").hidden = shift(start, 7).getMonth() === start.getMonth();
  if (kind.selectedOptions[0]?.hidden)
    kind.value = kind.value === "MONTHLY nth" ? "MONTHLY last" : "MONTHLY nth";
  if (!areDaysChosen) for (const box of boxes) box.checked = box.value === weekdayIn("WEEKLY");
  arrange();
}

/**
 * The first day as one of the choices counts it: "TU", "2TU" or "-1TU".
 * @param {string} choice
 * @returns {string}
 */
function weekdayIn(choice) {
  const code = WEEKDAYS[(first.getDay() + 6) % 7];
  if (choice === "MONTHLY nth") return `${Math.ceil(first.getDate() / 7)}${code}`;
  return choice === "MONTHLY last" ? `-1${code}` : code;
}

const frequency = () => /** @type {Rule["frequency"]} */ (kind.value.split(" ")[0]);

function arrange() {
  const details = byId("repeat-details", HTMLFieldSetElement);
  // What is disabled is not validated.
  details.hidden = details.disabled = !Object.hasOwn(UNITS, frequency());
  until.hidden = until.disabled = ending.value !== "until";
  count.hidden = count.disabled = ending.value !== "count";
  byId("repeat-days").hidden = kind.value !== "WEEKLY";
  fill(byId("repeat-unit"), `${UNITS[frequency()]}${interval.value === "1" ? "" : "s"}`);
}

/**
 * The rule, or "" for none. Throws if the fields contradict each other.
 * @param {boolean} allDay
 * @returns {string}
 */
export function readRule(allDay) {
  if (!isChanged || kind.value === "own") return original;
  if (!kind.value) return "";
  /** @type {Rule} */
  const rule = { frequency: frequency(), interval: interval.valueAsNumber, weekdays: [] };
  if (kind.value.includes(" ")) rule.weekdays = [weekdayIn(kind.value)];
  if (kind.value === "WEEKLY") {
    rule.weekdays = boxes.filter((box) => box.checked).map((box) => box.value);
    const name = weekdayInWords(weekdayIn("WEEKLY"));
    if (!rule.weekdays.includes(weekdayIn("WEEKLY")))
      throw new Error(`it starts on a ${name}: repeat it on that day too, or start on another`);
  }
  if (ending.value === "count") rule.count = count.valueAsNumber;
  if (ending.value === "until") {
    rule.until = dayNamed(until.value);
    if (!(rule.until >= shift(first, 0))) throw new Error("the repeats end before they start");
  }
  return writeRule(rule, allDay);
}

byId("repeat").addEventListener("input", ({ target }) => {
  isChanged = true;
  areDaysChosen ||= boxes.some((box) => box === target);
  arrange();
});
