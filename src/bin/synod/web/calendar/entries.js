// What is on show: the node's appointments, with this page's queued writes laid over them.

import { html } from "../dom.js";
import { hue, list, typed } from "../parts.js";
import { session } from "../session.js";
import { DAY_MINUTES } from "../time.js";
import { inWords, lengthMinutes, periodOf } from "./days.js";

/** @import { Attributes, Child } from "../dom.js" */
/** @import { Amendment, Appointment, Entry, Reply } from "./types.js" */

/**
 * @param {Appointment[]} appointments
 * @returns {Entry[]}
 */
export function entriesOf(appointments) {
  const amendments = session.outbox.filter((write) => "id" in write);
  const booked = appointments.map((appointment) => {
    const queued = amendments.filter((write) => touches(write, appointment));
    const own = queued.filter((write) => write.occurrence === appointment.occurrence);
    const changed = Object.assign({ ...appointment }, ...own.map((write) => write.changes));
    const key = `${appointment.id} ${appointment.occurrence ?? ""}`;
    return { ...changed, key, queued: queued.at(-1)?.kind };
  });
  const arriving = session.outbox
    .filter((write) => write.kind === "schedule")
    .map((write, place) => {
      return { ...write, id: 0, organizer: session.me, key: `new ${place}`, queued: write.kind };
    });
  return [...booked, ...arriving].map((entry) => ({ ...entry, period: periodOf(entry) }));
}

/**
 * @param {Amendment} write
 * @param {Appointment} appointment
 * @returns {boolean}
 */
function touches({ id, occurrence, scope }, appointment) {
  if (id !== appointment.id) return false;
  if (!occurrence || !appointment.occurrence || scope === "series") return true;
  const later = Date.parse(appointment.occurrence) - Date.parse(occurrence);
  return scope === "following" ? later >= 0 : later === 0;
}

/** Whether it is drawn as a bar across days, rather than among the hours. */
export const isLong = (/** @type {Entry} */ entry) =>
  entry.all_day === true || lengthMinutes(entry.period) >= DAY_MINUTES;

export const mayEdit = (/** @type {Entry} */ entry) =>
  entry.organizer === session.me && !entry.queued;

/**
 * What the reader has answered, if somebody else has invited them.
 * @param {Entry} entry
 * @returns {Reply | "invited" | undefined}
 */
export function myReply({ organizer, participants, replies = {} }) {
  if (organizer === session.me) return undefined;
  if (Object.hasOwn(replies, session.me)) return replies[session.me];
  return participants.includes(session.me) ? "invited" : undefined;
}

/**
 * The words for what is unusual about it. Each is also a class of its button.
 * @param {Entry} entry
 * @returns {("queued" | "clash" | "private" | "free" | "invited" | "tentative" | "declined")[]}
 */
export function marks(entry) {
  const reply = myReply(entry);
  const flags = /** @type {const} */ (["queued", "clash", "private", "free"]);
  return [
    ...flags.filter((flag) => entry[flag]),
    ...(reply && reply !== "accepted" ? [reply] : []),
  ];
}

/**
 * The button that stands for an entry, in any layout.
 * @param {Entry} entry
 * @param {string} shape Its classes.
 * @param {Attributes} attributes
 * @param {...Child} children
 * @returns {HTMLElement}
 */
export function entryButton(entry, shape, attributes, ...children) {
  const when = inWords(entry.period, entry.all_day);
  const common = {
    class: ["appointment tinted", shape, mayEdit(entry) ? "movable" : "", ...marks(entry)].join(
      " ",
    ),
    "data-key": entry.key,
    "aria-label": [entry.name, when, list(entry.participants), ...marks(entry)].join(", "),
    "--hue": hue(entry.organizer),
  };
  return html("button", { ...common, ...attributes }, ...children);
}

/** Its name, in bold. */
export const title = (/** @type {{name: string}} */ { name }) =>
  html("b", {}, typed(name || "(no title)"));

/** The edge by which an entry is made longer or shorter. */
export const grip = (/** @type {Entry} */ entry) => mayEdit(entry) && html("i", { class: "grip" });
