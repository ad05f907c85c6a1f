// Telling the reader that a queued write of the calendar was refused, perhaps long after they made it.
// The news stays above the calendar, through a reload too, until they dismiss it.

import { NodeError } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { notice, toast, typed } from "../parts.js";
import { NOUNS, session } from "../session.js";
import { recall, remember } from "../storage.js";
import { inWords, periodOf } from "./days.js";
import { rebook } from "./form.js";
import { explain } from "./problems.js";

/** @import { Outcome } from "../outbox.js" */
/** @import { Problem } from "../types.js" */
/** @import { Amendment, Booking } from "./types.js" */

/** @typedef {{user: string, write: Amendment | Booking & {kind: "schedule"}, problem: Problem}} Refusal */

/** @type {Refusal[]} */
let refusals = recall("refusals") ?? [];

const headline = (/** @type {Refusal["write"]} */ { kind }) =>
  `Your queued ${NOUNS[kind] ?? kind} was refused.`;

/** @param {Refusal[]} kept */
function keep(kept) {
  remember("refusals", (refusals = kept));
  draw();
}

function draw() {
  fill(byId("calendar-fates"), ...refusals.filter(({ user }) => user === session.me).map(news));
}

/**
 * @param {Refusal} refusal
 * @returns {HTMLElement}
 */
function news(refusal) {
  const { write, problem } = refusal;
  const dismiss = () => keep(refusals.filter((other) => other !== refusal));
  const isBooking = write.kind === "schedule";
  const again =
    isBooking &&
    html(
      "button",
      { class: "small", onclick: () => rebook(write, dismiss) },
      "Choose another time",
    );
  return notice(
    "bad",
    headline(write),
    html("b", {}, typed(write.name)),
    isBooking ? `, ${inWords(periodOf(write), write.all_day)}. ` : ". ",
    ...explain(new NodeError(problem)),
    html(
      "div",
      { class: "actions" },
      again,
      html("button", { class: "small", onclick: dismiss }, "Dismiss"),
    ),
  );
}

session.addEventListener("status", draw);
session.addEventListener("outcome", (event) => {
  const { write, error } = /** @type {CustomEvent<Outcome>} */ (event).detail;
  if (!("name" in write && error instanceof NodeError)) return;
  event.preventDefault();
  keep([...refusals, { user: session.me, write, problem: error.problem }]);
  if (byId("calendar").hidden) toast("bad", headline(write), "The calendar says why.");
});
