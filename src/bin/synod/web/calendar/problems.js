// Why the calendar refused something, with every time in the reader's own zone.

import { NodeError } from "../api.js";
import { html } from "../dom.js";
import { list, sentence } from "../parts.js";
import { session } from "../session.js";
import { moment } from "../time.js";
import { inWords, periodOf } from "./days.js";
import { title } from "./entries.js";

/** @import { Child } from "../dom.js" */
/** @import { Appointment } from "./types.js" */

const UTC_TIME = /\d{4}-\d\d-\d\dT[\d:.]+Z/g;

/**
 * @param {unknown} error
 * @returns {Child[]}
 */
export function explain(error) {
  const problem = error instanceof NodeError ? error.problem : undefined;
  if (problem?.code === "conflict" && problem.people) return clashes(problem);
  return [html("bdi", {}, sentence(error).replace(UTC_TIME, moment))];
}

/**
 * @param {{people?: string[], appointments?: Appointment[]}} clash
 * @returns {Child[]}
 */
export function clashes({ people = [], appointments = [] }) {
  const inTheWay = appointments.map((other) => {
    const company = other.participants.length > 1 && `, with ${list(other.participants)}`;
    return html("li", {}, title(other), `, ${inWords(periodOf(other), other.all_day)}`, company);
  });
  const others = people.filter((name) => name !== session.me);
  const who = list(others.length < people.length ? ["You", ...others] : others);
  const verb = people.length === 1 && others.length === 1 ? "is" : "are";
  return [`${who} ${verb} already booked then.`, html("ul", { class: "clashes" }, ...inTheWay)];
}
