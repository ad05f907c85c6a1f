// The feed: composing, the timeline, and who hides whom.

import { coalesced } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { avatar, badge, empty, notice, sentence, toast, typed } from "./parts.js";
import { session } from "./session.js";
import { moment } from "./time.js";

/** @import { Child } from "./dom.js" */
/** @import { Blocks, Relation, RelationKind, Timeline, View } from "./types.js" */

const PAGE = 30;
/** The most tweets on the page at once. Going further back lets go of the newest. */
const MOST_SHOWN = 300;
const MAX_CHARACTERS = 10_000;

const text = byId("compose-text", HTMLTextAreaElement);
let sending = false;

/**
 * The part of the timeline on show. It is read again whole after each event, since a block or a
 * mute may change any of it.
 * @type {{limit: number, before?: number}}
 */
let range = { limit: PAGE };
/** @type {Timeline | undefined} */
let timeline;
/** @type {Blocks | undefined} */
let relations;

const refresh = coalesced(async () => {
  const [tweets, blocks] = await Promise.all([
    session.read("v1/timeline", range),
    session.read("v1/blocks"),
  ]);
  timeline = tweets ?? timeline;
  relations = blocks ?? relations;
  draw();
});

function draw() {
  const length = [...text.value].length;
  const hint = byId("compose-hint");
  hint.classList.toggle("bad", length > MAX_CHARACTERS);
  fill(
    hint,
    length > 0.9 * MAX_CHARACTERS
      ? `${length.toLocaleString()} of ${MAX_CHARACTERS.toLocaleString()} characters`
      : `Posting as ${session.me}`,
  );
  byId("compose-send", HTMLButtonElement).disabled =
    sending || length === 0 || length > MAX_CHARACTERS;

  const newest = html(
    "button",
    { class: "small", onclick: () => show({ limit: PAGE }) },
    "Back to the newest",
  );
  fill(byId("timeline-state"), session.staleMark(timeline), range.before !== undefined && newest);
  fill(byId("people"), ...[session.me, ...session.others].map(person));
  if (!timeline) return;

  const queued = session.outbox
    .toReversed()
    .flatMap((write) => (write.kind === "tweet" ? [write.text] : []));
  const rows = [
    ...queued.map((words) => tweet("tweet queued", session.me, words, badge("warn", "Queued"))),
    ...timeline.tweets.map(({ index, author, text, time }) =>
      tweet(
        "tweet",
        author,
        text,
        html("time", { class: "faint", datetime: time }, moment(time)),
        html("span", { class: "faint push" }, `#${index}`),
      ),
    ),
  ];
  const nothing = empty(
    "No tweets to show",
    "Write one above, and it appears at every node once a majority has it.",
  );
  fill(byId("timeline"), ...(rows.length > 0 ? rows : [nothing]));
  byId("older").hidden = !timeline.more;
}

/**
 * @param {string} classes
 * @param {string} author
 * @param {string} words
 * @param {...Child} marks
 * @returns {HTMLElement}
 */
function tweet(classes, author, words, ...marks) {
  const heading = html("div", { class: "row" }, html("b", {}, author), ...marks);
  return html(
    "article",
    { class: classes },
    avatar(author, "large"),
    html("div", {}, heading, typed(words)),
  );
}

/**
 * @param {string} user
 * @returns {HTMLElement}
 */
function person(user) {
  const isMe = user === session.me;
  const blocksMe = holds(relations?.blocks, user, session.me);
  const isQueued = session.outbox.some((write) => "user" in write && write.user === user);
  const note = isQueued ? "change queued" : isMe ? "you" : blocksMe && "has blocked you";
  const name = html("div", {}, html("b", {}, user), note && html("span", { class: "faint" }, note));
  return html("li", {}, avatar(user), name, toggle("mute", user), !isMe && toggle("block", user));
}

/**
 * @param {"block" | "mute"} kind
 * @param {string} user
 * @returns {HTMLElement}
 */
function toggle(kind, user) {
  const isOn = holds(relations?.[`${kind}s`], session.me, user);
  const [verb, done] = kind === "block" ? ["Block", "Blocked"] : ["Mute", "Muted"];
  const attributes = {
    class: "small",
    "data-key": `${kind} ${user}`,
    "aria-label": `${verb} ${user}`,
    "aria-pressed": String(isOn),
    onclick: () => relate(isOn ? `un${kind}` : kind, user),
  };
  return html("button", attributes, isOn ? done : verb);
}

/**
 * @param {Relation[] | undefined} known
 * @param {string} by
 * @param {string} user
 * @returns {boolean}
 */
function holds(known, by, user) {
  return known?.some((relation) => relation.by === by && relation.user === user) ?? false;
}

/**
 * @param {RelationKind} kind
 * @param {string} user
 */
async function relate(kind, user) {
  await session
    .write({ kind, user })
    .catch((error) => toast("bad", `Cannot ${kind} ${user}.`, sentence(error)));
}

/** @param {typeof range} wanted */
function show(wanted) {
  range = wanted;
  refresh();
}

byId("older").addEventListener("click", () => {
  if (range.limit < MOST_SHOWN) show({ ...range, limit: range.limit + PAGE });
  else show({ ...range, before: timeline?.tweets.at(PAGE - 1)?.index });
});

byId("compose").addEventListener("submit", async (event) => {
  event.preventDefault();
  if (byId("compose-send", HTMLButtonElement).disabled) return;
  sending = text.readOnly = true;
  text.focus();
  draw();
  try {
    await session.write({ kind: "tweet", text: text.value });
    text.value = "";
    fill(byId("compose-problem"));
    if (range.before !== undefined) show({ limit: PAGE });
  } catch (error) {
    fill(
      byId("compose-problem"),
      notice("bad", sentence(error), "Your text is kept, and it is safe to send it again."),
    );
  }
  sending = text.readOnly = false;
  draw();
});

text.addEventListener("input", draw);
text.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && (event.ctrlKey || event.metaKey))
    byId("compose", HTMLFormElement).requestSubmit();
});

// Where the people stand above the timeline rather than beside it, they start folded away.
const wide = matchMedia("(width >= 56rem)");
wide.onchange = () => (byId("people-card", HTMLDetailsElement).open = wide.matches);
byId("people-card", HTMLDetailsElement).open = wide.matches;

/** @type {View} */
export const feed = { refresh, draw };
