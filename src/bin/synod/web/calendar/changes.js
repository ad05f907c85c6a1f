// The calendar's writes, asking which part of a series they are for, and undoing them.

import { byId, fill, html } from "../dom.js";
import { notice, toast, typed } from "../parts.js";
import { session } from "../session.js";
import { inWords, toJson } from "./days.js";
import { explain } from "./problems.js";

/** @import { Booking, Entry, Period, Reply, Scope } from "./types.js" */

const UNDO_MS = 60_000;

/**
 * The offer to undo the last change.
 * @type {HTMLElement | undefined}
 */
let offer;

/**
 * Asks which occurrences are meant, unless `entry` is no part of a series.
 * @param {Entry} entry
 * @param {string} verb
 * @param {Scope[]} [scopes]
 * @returns {Promise<Scope | undefined>} Nothing if the reader thinks better of it.
 */
export async function askScope(entry, verb, scopes = ["one", "following", "series"]) {
  if (!entry.occurrence) return "series";
  const dialog = byId("scope", HTMLDialogElement);
  const labels = {
    one: "Only this one",
    following: "This and the following",
    series: "All of them",
  };
  const choice = (/** @type {Scope} */ scope) =>
    html("button", { onclick: () => dialog.close(scope) }, labels[scope]);
  fill(byId("scope-title"), `${verb} `, typed(entry.name));
  byId("scope-choices").replaceChildren(...scopes.map(choice));
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  return scopes.find((scope) => scope === dialog.returnValue);
}

/** @param {Booking} booking */
export function schedule(booking) {
  return session.write({
    kind: "schedule",
    ...booking,
    route: ["POST", "v1/appointments", booking],
  });
}

/**
 * @param {Entry} entry
 * @param {Partial<Booking>} changes
 * @param {Scope} scope
 */
export function edit({ id, name, occurrence }, changes, scope) {
  const body = occurrence ? { ...changes, occurrence, scope } : changes;
  const amendment = { id, name, occurrence, scope, changes };
  return session.write({
    kind: "edit",
    ...amendment,
    route: ["PATCH", `v1/appointments/${id}`, body],
  });
}

/**
 * @param {Entry} entry
 * @param {Period} period
 */
export async function move(entry, period) {
  const scope = await askScope(entry, "Move");
  if (!scope) return;
  try {
    await edit(entry, toJson(period, entry.all_day), scope);
  } catch (error) {
    return toast("bad", "Not moved.", ...explain(error));
  }
  // Moving more than one occurrence gives them other names, so that is not undone from here.
  if (entry.occurrence && scope !== "one") return offer?.remove();
  offerUndo(`Moved to ${inWords(period, entry.all_day)}:`, entry, () =>
    edit(entry, toJson(entry.period, entry.all_day), scope),
  );
}

/**
 * @param {Entry} entry
 * @param {Scope} scope
 */
export async function cancel(entry, scope) {
  const { id, name, occurrence } = entry;
  const part =
    occurrence && scope !== "series" ? `?${new URLSearchParams({ occurrence, scope })}` : "";
  const path = `v1/appointments/${id}`;
  const amendment = { id, name, occurrence, scope };
  const done = await session.write({
    kind: "cancel",
    ...amendment,
    route: ["DELETE", path + part],
  });
  offerUndo(done ? "Cancelled:" : "Queued to be cancelled:", entry, () =>
    session.write({ kind: "restore", ...amendment, route: ["POST", `${path}/restore`] }),
  );
}

/**
 * @param {Entry} entry
 * @param {Reply} reply
 * @param {Scope} scope
 */
export function answer({ id, name, occurrence }, reply, scope) {
  const body = scope === "one" ? { reply, occurrence } : { reply };
  const amendment = { id, name, occurrence, scope };
  return session.write({
    kind: "answer",
    ...amendment,
    route: ["PUT", `v1/appointments/${id}/reply`, body],
  });
}

/**
 * @param {string} headline
 * @param {Entry} entry
 * @param {() => Promise<unknown>} undo
 */
function offerUndo(headline, entry, undo) {
  const withdraw = () => shown.remove();
  const take = () => {
    withdraw();
    undo().catch((error) => toast("bad", "Not undone.", ...explain(error)));
  };
  const shown = notice("accent", headline, typed(entry.name));
  const buttons = [
    html(
      "button",
      { class: "small primary", "aria-keyshortcuts": "Control+Z", onclick: take },
      "Undo",
    ),
    html("button", { class: "small", onclick: withdraw }, "Dismiss"),
  ];
  shown.append(html("div", { class: "actions" }, ...buttons));
  offer?.remove();
  offer = byId("toasts").appendChild(shown);
  setTimeout(withdraw, UNDO_MS);
}

addEventListener("keydown", (event) => {
  const isUndo = event.key === "z" && (event.ctrlKey || event.metaKey) && !event.shiftKey;
  const isElsewhere = byId("calendar").hidden || document.querySelector("dialog[open]");
  if (isUndo && !isElsewhere && offer?.isConnected) offer.querySelector("button")?.click();
});
