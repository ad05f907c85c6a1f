// The small pieces that every view is made of.

import { byId, fill, html } from "./dom.js";

/** @import { Child } from "./dom.js" */
/** @typedef {"good" | "warn" | "bad" | "accent" | "plain"} Tone */

const HUES = [255, 45, 160, 325, 95, 205, 15, 290, 130];
const TOAST_MS = 6000;
const MOST_TOASTS = 4;

/** Control characters but for tab and newline, and those that override the direction of text. */
const UNPRINTABLE = /((?![\t\n])[\p{Cc}\u202a-\u202e\u2066-\u2069])/u;

/** @type {string[]} */
let users = [];

/**
 * Deals out the nodes' colours: by place in the alphabet, so that they are alike at every node.
 * @param {string[]} names
 */
export function colourUsers(names) {
  users = names.toSorted();
}

/**
 * @param {string} name
 * @returns {number}
 */
export function hue(name) {
  if (users.includes(name)) return HUES[users.indexOf(name) % HUES.length];
  // A person's comes from the name alone, so that it stays as others come and go.
  return [...name].reduce((sum, letter) => (sum * 31 + 47 * (letter.codePointAt(0) ?? 0)) % 360, 0);
}

/**
 * @param {string} name
 * @param {"small" | "large"} [size]
 * @returns {HTMLElement}
 */
export function avatar(name, size = "small") {
  return html(
    "span",
    { class: `avatar tinted ${size}`, "--hue": hue(name), "aria-hidden": "true" },
    [...name][0],
  );
}

/**
 * What a user typed, with each character that could disguise it shown as its code.
 * @param {string} text
 * @param {(plain: string) => Child[]} [markUp] What to show for the text between those.
 * @returns {HTMLElement}
 */
export function typed(text, markUp = (plain) => [plain]) {
  const pieces = text
    .replaceAll("\r\n", "\n")
    .split(UNPRINTABLE)
    .flatMap((piece, position) => {
      if (position % 2 === 0) return markUp(piece);
      const code = piece.charCodeAt(0).toString(16).toUpperCase().padStart(4, "0");
      return html("span", { class: "escape" }, `U+${code}`);
    });
  return html("span", { class: "typed", dir: "auto" }, ...pieces);
}

/**
 * @param {Tone} tone
 * @param {string} text
 * @returns {HTMLElement}
 */
export function badge(tone, text) {
  return html("span", { class: `badge ${tone}` }, text);
}

/**
 * @param {Tone} tone
 * @param {string} headline
 * @param {...Child} detail
 * @returns {HTMLElement}
 */
export function notice(tone, headline, ...detail) {
  return html("div", { class: `notice ${tone}` }, html("strong", {}, headline), " ", ...detail);
}

/**
 * @param {string} headline
 * @param {string} advice
 * @returns {HTMLElement}
 */
export function empty(headline, advice) {
  return html("p", { class: "empty" }, html("strong", {}, headline), advice);
}

/**
 * Shows a notice in the corner: bad news until it is dismissed, and any other for a few seconds.
 * @param {Tone} tone
 * @param {string} headline
 * @param {...Child} detail
 */
export function toast(tone, headline, ...detail) {
  const toasts = byId("toasts");
  const shown = toasts.appendChild(notice(tone, headline, ...detail));
  if (tone === "bad")
    shown.append(html("button", { class: "small", onclick: () => shown.remove() }, "Dismiss"));
  else setTimeout(() => shown.remove(), TOAST_MS);
  if (toasts.childElementCount > MOST_TOASTS) toasts.firstElementChild?.remove();
}

/**
 * Asks before something that cannot be undone.
 * @param {string} question
 * @param {string} consequence
 * @param {string} verb What the button that agrees says.
 * @returns {Promise<boolean>}
 */
export function ask(question, consequence, verb) {
  const dialog = byId("question", HTMLDialogElement);
  fill(byId("question-title"), typed(question));
  fill(byId("question-detail"), consequence);
  fill(byId("question-yes"), verb);
  byId("question-yes").onclick = () => dialog.close("yes");
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => (dialog.onclose = () => resolve(dialog.returnValue === "yes")));
}

/**
 * Puts the number of unread things on a view's tab.
 * @param {"feed" | "inbox"} view
 * @param {number} count
 * @param {boolean} [isMore] Whether there may be further ones.
 */
export function showCount(view, count, isMore) {
  const unread = html("span", { class: "unseen" }, " unread");
  fill(byId(`${view}-count`), ...(count > 0 ? [`${count}${isMore ? "+" : ""}`, unread] : []));
}

/**
 * A message from the node, or an error's, as a sentence.
 * @param {unknown} cause
 * @returns {string}
 */
export function sentence(cause) {
  const text = cause instanceof Error ? cause.message : String(cause);
  const startsWithName = users.some((name) => text.startsWith(name));
  return (
    (startsWithName ? text[0] : text.charAt(0).toUpperCase()) +
    text.slice(1) +
    (/[.?]$/.test(text) ? "" : ".")
  );
}

/**
 * "alice, bob and carol"
 * @param {string[]} names
 * @returns {string}
 */
export function list(names) {
  return new Intl.ListFormat("en-GB").format(names);
}
