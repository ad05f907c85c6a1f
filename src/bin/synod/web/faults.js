// The controls for `drop`, `delay` and `limit`.

import { call } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { notice, sentence } from "./parts.js";
import { session } from "./session.js";

/** @import { Fault, Faults } from "./types.js" */

const choice = (/** @type {string} */ id) => byId(id, HTMLSelectElement).value || undefined;
const number = (/** @type {string} */ id) => byId(id, HTMLInputElement).valueAsNumber;

/** @type {Faults} */
let faults = { rules: [] };

export async function refreshFaults() {
  faults = await call("GET", "v1/faults").catch(() => faults);
}

export function drawFaults() {
  for (const id of ["drop-from", "delay-from", "limit-from"]) {
    fill(
      byId(id),
      html("option", { value: "" }, "anyone"),
      ...session.peers.map((name) => html("option", {}, name)),
    );
  }
  const rules = faults.rules.map((rule) => {
    const remove = {
      class: "small push",
      "data-key": spell(rule),
      "aria-label": `Remove ${spell(rule)}`,
      onclick: () => change("POST", cancelling(rule)),
    };
    const discarded =
      rule.kind !== "delay" &&
      html("span", { class: "faint" }, `${rule.discarded.toLocaleString()} discarded`);
    return html(
      "li",
      { class: "row" },
      html("code", {}, spell(rule)),
      discarded,
      html("button", remove, "Remove"),
    );
  });
  const none = html(
    "li",
    { class: "faint" },
    "No rule is in force. Add one, post a tweet, and watch retries and probes repair the loss.",
  );
  fill(byId("rules"), ...(rules.length > 0 ? rules : [none]));
  byId("heal", HTMLButtonElement).disabled = rules.length === 0;
}

/**
 * A rule as it is typed at the prompt.
 * @param {Fault} rule
 * @returns {string}
 */
function spell(rule) {
  const from = rule.from ? ` from ${rule.from}` : "";
  if (rule.kind === "drop") return `drop ${rule.role} ${rule.count ?? `${rule.percent}%`}${from}`;
  if (rule.kind === "limit") return `limit ${rule.bits_per_second / 1e6}Mbit/s${from}`;
  return `delay ${rule.delay_ms}ms${rule.jitter_ms ? ` ${rule.jitter_ms}ms` : ""}${from}`;
}

/**
 * @param {Fault} rule
 * @returns {Fault}
 */
function cancelling(rule) {
  const { from } = rule;
  if (rule.kind === "limit") return { kind: "limit", bits_per_second: 0, from };
  return rule.kind === "drop"
    ? { kind: "drop", role: rule.role, count: 0, from }
    : { kind: "delay", delay_ms: 0, jitter_ms: 0, from };
}

/**
 * @param {"POST" | "DELETE"} method
 * @param {object} [fault]
 */
async function change(method, fault) {
  try {
    faults = await call(method, "v1/faults", fault);
    fill(byId("fault-problem"));
  } catch (error) {
    fill(byId("fault-problem"), notice("bad", sentence(error)));
  }
  drawFaults();
}

byId("drop").addEventListener("submit", (event) => {
  event.preventDefault();
  const amount =
    choice("drop-unit") === "count"
      ? { count: Math.ceil(number("drop-amount")) }
      : { percent: number("drop-amount") };
  change("POST", { kind: "drop", role: choice("drop-role"), from: choice("drop-from"), ...amount });
});
byId("delay").addEventListener("submit", (event) => {
  event.preventDefault();
  change("POST", {
    kind: "delay",
    delay_ms: number("delay-ms"),
    jitter_ms: number("jitter-ms"),
    from: choice("delay-from"),
  });
});
byId("limit").addEventListener("submit", (event) => {
  event.preventDefault();
  change("POST", {
    kind: "limit",
    bits_per_second: Math.round(number("limit-rate") * 1e6),
    from: choice("limit-from"),
  });
});
byId("heal").addEventListener("click", () => change("DELETE"));
