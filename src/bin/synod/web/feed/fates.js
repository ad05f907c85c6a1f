// What became of the reader's queued writes. A node lists those that it queued itself. The page adds
// those that it took to another node, or that a restart has made the node forget.

import { byId, fill, html } from "../dom.js";
import { badge, sentence, typed } from "../parts.js";
import { session } from "../session.js";
import { recall, remember } from "../storage.js";
import { moment } from "../time.js";

/** @import { Outcome } from "../outbox.js" */
/** @import { Tone } from "../parts.js" */
/** @import { QueuedWrite } from "../types.js" */

/** @typedef {{what: string, state: QueuedWrite["state"], time?: string, why?: string}} Fate */

const MOST_SHOWN = 20;
const QUOTED_CHARACTERS = 200;
/** A write that went through is listed for this long. */
const GOOD_NEWS_MS = 24 * 60 * 60_000;
/** @type {Record<Fate["state"], [Tone, string]>} */
const STATES = {
  pending: ["warn", "Waiting"],
  committed: ["good", "Done"],
  refused: ["bad", "Refused"],
  unknown: ["bad", "Unknown: look for it"],
};

const name = () => `fates ${session.me}`;

/** @param {QueuedWrite[]} writes Those that the node lists. */
export function drawFates(writes) {
  /** @type {Fate[]} */
  const told = writes.map(({ write, state, time, error }) => {
    return { what: describe(write), state, time, why: error && sentence(error.message) };
  });
  /** @type {Fate[]} */
  const own = [
    ...session.outbox.toReversed().map((write) => ({ what: describe(write), state: "pending" })),
    ...(recall(name()) ?? []),
  ];
  const stamp = (/** @type {Fate} */ { time }) => (time ? Date.parse(time) : Date.now());
  const fates = [...own.filter(({ what }) => !told.some((it) => it.what === what)), ...told]
    .filter((fate) => fate.state !== "committed" || Date.now() - stamp(fate) < GOOD_NEWS_MS)
    .sort((a, b) => stamp(b) - stamp(a));
  byId("writes-card").hidden = fates.length === 0;
  fill(byId("writes"), ...fates.slice(0, MOST_SHOWN).map(row));
}

/**
 * @param {Fate} fate
 * @returns {HTMLElement}
 */
function row({ what, state, time, why }) {
  const when = time && html("time", { class: "faint", datetime: time }, moment(time));
  const heading = html("div", { class: "row" }, badge(...STATES[state]), when);
  const reason = why && html("p", { class: "faint" }, typed(why));
  return html("li", { class: "concern" }, heading, typed(what), reason);
}

/**
 * @param {Record<string, any>} write
 * @returns {string}
 */
function describe({ kind, text, name, user, tweet, id }) {
  const verb = kind[0].toUpperCase() + kind.slice(1).replace("_", " ");
  return `${verb}: ${String(text ?? name ?? user ?? `#${tweet ?? id}`).slice(0, QUOTED_CHARACTERS)}`;
}

session.addEventListener("outcome", (event) => {
  const { write, reply, error } = /** @type {CustomEvent<Outcome>} */ (event).detail;
  const state = reply ? "committed" : error ? "refused" : "unknown";
  const why = error ? sentence(error) : undefined;
  const fate = { what: describe(write), state, time: new Date().toISOString(), why };
  remember(name(), [fate, ...(recall(name()) ?? [])].slice(0, MOST_SHOWN));
});
