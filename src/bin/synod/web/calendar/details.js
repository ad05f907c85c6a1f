// One appointment in full, with what the reader may do about it.

import { byId, fill, html } from "../dom.js";
import { avatar, notice, typed } from "../parts.js";
import { session } from "../session.js";
import { badges } from "./agenda.js";
import { answer, askScope, cancel } from "./changes.js";
import { inWords } from "./days.js";
import { mayEdit, myReply } from "./entries.js";
import { revise } from "./form.js";
import { explain } from "./problems.js";
import { ruleInWords } from "./rules.js";

/** @import { Child } from "../dom.js" */
/** @import { Entry, Reply, Scope } from "./types.js" */

const dialog = byId("details", HTMLDialogElement);

/** @type {[Reply, button: string, told: string][]} */
const REPLIES = [
  ["accepted", "Accept", "accepted"],
  ["tentative", "Maybe", "may come"],
  ["declined", "Decline", "declined"],
];

/** @param {Entry} entry */
export function open(entry) {
  const { location, notes, rrule, guests } = entry;
  fill(byId("details-name"), typed(entry.name));
  fill(byId("details-time"), inWords(entry.period, entry.all_day), ...badges(entry));
  fill(
    byId("details-facts"),
    ...fact("Repeats", rrule && ruleInWords(rrule)),
    ...fact("Place", location && typed(location)),
    ...fact("People", people(entry)),
    ...fact("Guests", guests && typed(guests.join(", "))),
    ...fact("Notes", notes && typed(notes)),
  );
  fill(byId("details-note"), note(entry));
  fill(byId("details-problem"));
  // Their listeners are about this entry, so buttons that look alike cannot be kept.
  byId("details-replies").replaceChildren(...(entry.queued ? [] : replies(entry)));
  byId("details-actions").replaceChildren(...(entry.queued ? [] : actions(entry)));
  dialog.showModal();
}

/**
 * @param {string} name
 * @param {Child} value
 * @returns {HTMLElement[]}
 */
function fact(name, value) {
  return value ? [html("dt", {}, name), html("dd", {}, value)] : [];
}

/**
 * @param {Entry} entry
 * @returns {HTMLElement}
 */
function people({ organizer, participants, replies = {} }) {
  const person = (/** @type {string} */ name) => {
    const told = REPLIES.find(([reply]) => reply === replies[name])?.[2] ?? "has not answered";
    const standing = html("span", { class: "faint" }, name === organizer ? "organizer" : told);
    return html("li", { class: "row" }, avatar(name), html("bdi", {}, name), standing);
  };
  const names = new Set([organizer, ...participants, ...Object.keys(replies)]);
  return html("ul", {}, ...[...names].map(person));
}

/**
 * @param {Entry} entry
 * @returns {string}
 */
function note({ id, queued, masked, clash, organizer }) {
  if (queued === "schedule") return "Queued. It is checked for clashes when a majority is back.";
  if (queued) return `Its ${queued === "cancel" ? "cancellation" : "change"} is queued.`;
  if (masked) return "It is private, so only those who take part see what it is.";
  if (clash)
    return `Number ${id}. It came from a file or an app, and overlaps another appointment.`;
  return `Number ${id}.${organizer === session.me ? "" : ` Only ${organizer} can change it.`}`;
}

/**
 * @param {Entry} entry
 * @returns {HTMLElement[]}
 */
function replies(entry) {
  const given = myReply(entry);
  if (!given) return [];
  return REPLIES.map(([reply, label]) => {
    const onclick = async () =>
      act(await askScope(entry, "Answer", ["one", "series"]), "Not answered.", (scope) =>
        answer(entry, reply, scope),
      );
    return html("button", { "aria-pressed": String(reply === given), onclick }, label);
  });
}

/**
 * @param {Entry} entry
 * @returns {HTMLElement[]}
 */
function actions(entry) {
  const onEdit = () => {
    dialog.close();
    revise(entry);
  };
  const onCancel = async () =>
    act(await askScope(entry, "Cancel"), "Not cancelled.", (scope) => cancel(entry, scope));
  const label = entry.organizer === session.me ? "Cancel appointment" : "Cancel for everyone";
  return [
    ...(mayEdit(entry) ? [html("button", { class: "primary", onclick: onEdit }, "Edit")] : []),
    ...(entry.participants.includes(session.me)
      ? [html("button", { class: "danger", onclick: onCancel }, label)]
      : []),
  ];
}

/**
 * @param {Scope | undefined} scope
 * @param {string} failure
 * @param {(scope: Scope) => Promise<unknown>} write
 */
async function act(scope, failure, write) {
  if (!scope || dialog.ariaBusy) return;
  dialog.ariaBusy = "true";
  try {
    await write(scope);
    dialog.close();
  } catch (error) {
    fill(byId("details-problem"), notice("bad", failure, ...explain(error)));
  }
  dialog.ariaBusy = null;
}
