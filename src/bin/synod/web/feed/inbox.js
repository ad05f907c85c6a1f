// The inbox: what concerns the reader, and what became of their queued writes.

import { coalesced } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { avatar, badge, empty, showCount, typed } from "../parts.js";
import { session } from "../session.js";
import { moment, span } from "../time.js";
import { drawFates } from "./fates.js";
import { revises } from "./listing.js";
import { Mark } from "./marks.js";
import { drawSwitch, notify } from "./notifications.js";
import { words } from "./tweet.js";

/** @import { Concern, Inbox, LogEvent, View } from "../types.js" */

const PAGE = 30;
/** What is older than this was missed while the page or its node was away, and is no news. */
const NEWS_MS = 5 * 60_000;
const DEEDS = {
  mention: "mentioned you",
  reply: "replied to you",
  invitation: "invited you",
  change: "changed an appointment",
};

const mark = new Mark("inbox");
/**
 * The newest page, which is kept up to date behind the other views too.
 * @type {Inbox | undefined}
 */
let newest;
/**
 * An earlier page that is on show instead, and the index below which it begins.
 * @type {{before: number, page?: Inbox} | undefined}
 */
let earlier;
/**
 * The highest index that has been considered for a notification.
 * @type {number | undefined}
 */
let considered;

const read = coalesced(async () => {
  newest = (await session.read("v1/inbox", { limit: PAGE })) ?? newest;
  const wanted = earlier;
  if (wanted) wanted.page = await session.read("v1/inbox", { limit: PAGE, before: wanted.before });
  if (!newest) return;
  mark.learn(newest.items.find((item) => !item.unread)?.event.index ?? 0);
  announce(newest.items);
  draw();
});

/** @param {Concern[]} items */
function announce(items) {
  const isLooking = !byId("inbox").hidden && !document.hidden;
  for (const item of items.toReversed()) {
    const { index, time } = item.event;
    const isNews = index > (considered ?? Infinity) && Date.now() - Date.parse(time) < NEWS_MS;
    if (isNews && item.unread && !isLooking)
      notify(`${item.event.author} ${deed(item)}`, gist(item.event), index);
  }
  considered = Math.max(considered ?? 0, items[0]?.event.index ?? 0);
}

function draw() {
  const isOnShow = !byId("inbox").hidden;
  const items = newest?.items ?? [];
  if (isOnShow && !earlier && items.length > 0) mark.see(items[0].event.index);
  const unseen = items.filter((item) => mark.isUnseen(item.event.index)).length;
  showCount("inbox", unseen, unseen === items.length && newest?.more);
  if (!isOnShow) return;

  const page = earlier ? earlier.page : newest;
  const back = html("button", { class: "small", onclick: () => turn() }, "Back to the newest");
  fill(byId("inbox-state"), session.staleMark(page), earlier && back);
  drawSwitch();
  drawFates(newest?.writes ?? []);
  const nothing = page
    ? empty("Nothing for you yet", "Mentions, replies and invitations are listed here.")
    : html("p", { class: "empty" }, "Loading…");
  fill(byId("concerns"), ...(page?.items.length ? page.items.map(concern) : [nothing]));
  byId("inbox-older").hidden = !page?.more;
}

/**
 * @param {Concern} item
 * @returns {HTMLElement}
 */
function concern(item) {
  const { event } = item;
  const heading = html(
    "div",
    { class: "row" },
    html("span", {}, html("b", {}, html("bdi", {}, event.author)), ` ${deed(item)}`),
    html("time", { class: "faint", datetime: event.time }, moment(event.time)),
    mark.isNew(event.index) && badge("accent", "New"),
  );
  const [body, href, label] =
    event.kind === "tweet"
      ? [words(event.text), `#feed/thread/${event.index}`, "Show the thread"]
      : [typed(gist(event)), "#calendar", "Show the appointments"];
  const onward = html("div", { class: "row" }, html("a", { href }, label));
  const content = html("div", {}, heading, body, onward);
  return html("article", { class: "concern" }, avatar(event.author, "large"), content);
}

/**
 * @param {Concern} item
 * @returns {string}
 */
function deed({ reason, event }) {
  return event.kind === "cancel" ? "cancelled an appointment" : DEEDS[reason];
}

/**
 * A tweet's text, or an appointment's name and time.
 * @param {LogEvent} event
 * @returns {string}
 */
function gist(event) {
  if (event.kind === "tweet") return event.text;
  const { name, start, end } = /** @type {Record<string, any>} */ (event);
  return [name, start && end && span({ start, end })].filter(Boolean).join("\n");
}

/**
 * Whether `event` may change the inbox. The node has the last word.
 * @param {LogEvent} event
 * @returns {boolean}
 */
function mayConcern(event) {
  if (event.kind !== "tweet") return revises(event) || "name" in event;
  const isMention = event.text.toLowerCase().includes(`@${session.me.toLowerCase()}`);
  return event.author !== session.me && (isMention || event.reply_to !== undefined);
}

/** @param {number} [before] */
function turn(before) {
  earlier = before ? { before } : undefined;
  scrollTo(0, 0);
  read();
}

session.onEvent((event) => mayConcern(event) && read());
session.addEventListener("gap", read);
session.addEventListener("outcome", read);
byId("inbox-older").addEventListener("click", () =>
  turn((earlier?.page ?? newest)?.items.at(-1)?.event.index),
);
document.addEventListener("visibilitychange", () => document.hidden && mark.beginVisit());

/** @type {View} */
export const inbox = {
  draw,
  // The fate of a queued write may be no event.
  refresh: () => (newest?.writes.some(({ state }) => state === "pending") ? read() : draw()),
  tick: () => inbox.refresh(),
  enter: read,
  leave() {
    mark.beginVisit();
    earlier = undefined;
  },
};
