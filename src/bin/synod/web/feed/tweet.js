// One tweet, as it is shown.

import { html } from "../dom.js";
import { ask, avatar, badge, sentence, toast, typed } from "../parts.js";
import { session } from "../session.js";
import { moment } from "../time.js";
import { pieces } from "./text.js";

/** @import { Child } from "../dom.js" */
/** @import { Tweet } from "../types.js" */

/**
 * A tweet's text, with its links and mentions.
 * @param {string} text
 * @returns {HTMLElement}
 */
export function words(text) {
  return typed(text, (plain) =>
    pieces(plain, (name) => session.isUser(name)).map(({ text, link, mention }) => {
      const outward = { href: link, title: link, target: "_blank", rel: "noopener noreferrer" };
      if (link) return html("a", { ...outward, dir: "ltr" }, text);
      const isMe = mention?.toLowerCase() === session.me.toLowerCase();
      return mention ? html("bdi", { class: isMe ? "mention me" : "mention" }, text) : text;
    }),
  );
}

/**
 * @param {Tweet} tweet
 * @param {{isUnread: boolean, depth?: number, parent?: Tweet}} place
 * @param {(tweet: Tweet) => void} onReply
 * @returns {HTMLElement}
 */
export function article(tweet, { isUnread, depth = 0, parent }, onReply) {
  const { index, author, text, time } = tweet;
  const action = (/** @type {string} */ verb, /** @type {() => void} */ onclick) =>
    html("button", { class: "quiet", "data-key": `${verb} ${index}`, onclick }, verb);
  const isLeaving = session.outbox.some((it) => it.kind === "delete" && it.tweet === index);
  const marks = [
    // Only the first levels are indented, so deeper down the name says what is answered.
    depth > 1 && parent && html("span", { class: "faint" }, "to ", html("bdi", {}, parent.author)),
    html(
      "a",
      { class: "faint", href: `#feed/thread/${index}`, title: "Show the thread" },
      html("time", { datetime: time }, moment(time)),
    ),
    isUnread && badge("accent", "New"),
    isLeaving && badge("warn", "Deletion queued"),
    html("span", { class: "faint push" }, `#${index}`),
  ];
  const actions = html(
    "div",
    { class: "row tweet-actions" },
    action("Reply", () => onReply(tweet)),
    author === session.me && !isLeaving && action("Delete", () => remove(index)),
  );
  return frame(`depth-${Math.min(depth, 2)}`, author, marks, words(text), actions);
}

/**
 * @param {string} text
 * @returns {HTMLElement}
 */
export function queuedArticle(text) {
  return frame("queued", session.me, [badge("warn", "Queued")], words(text));
}

/**
 * @param {string} kind
 * @param {string} author
 * @param {Child[]} marks
 * @param {...Child} body
 * @returns {HTMLElement}
 */
function frame(kind, author, marks, ...body) {
  const heading = html("div", { class: "row" }, html("b", {}, html("bdi", {}, author)), ...marks);
  const content = html("div", {}, heading, ...body);
  return html("article", { class: `tweet ${kind}` }, avatar(author, "large"), content);
}

/** @param {number} tweet */
async function remove(tweet) {
  const caveat =
    "Nobody will see it here any more, and its replies will stay. " +
    "Whoever runs the servers may still find it on their disks and in older backups.";
  if (!(await ask("Delete this tweet?", caveat, "Delete"))) return;
  await session
    .write({ kind: "delete", tweet, route: ["DELETE", `v1/tweets/${tweet}`] })
    .catch((error) => toast("bad", "Not deleted.", sentence(error)));
}
