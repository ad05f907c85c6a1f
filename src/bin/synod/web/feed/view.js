// The feed: the timeline at `#feed`, a thread at `#feed/thread/INDEX`, and a search at
// `#feed/search/WORDS`.

import { byId, fill, html } from "../dom.js";
import { empty, showCount } from "../parts.js";
import { session } from "../session.js";
import { composer, reply } from "./compose.js";
import { Listing } from "./listing.js";
import { Mark } from "./marks.js";
import { threads } from "./threads.js";
import { article, queuedArticle } from "./tweet.js";

/** @import { Tweet, View } from "../types.js" */
/** @import { Thread } from "./threads.js" */

const PAGE = 30;
const THREAD_PAGE = 200;
/** The heading of each kind of list, and what it says when it is empty. */
const WORDING = {
  timeline: ["Timeline", "No tweets to show", "Write one above, and everybody sees it."],
  thread: ["Thread", "Nothing to show", "This tweet has been deleted, or is hidden from you."],
  search: ["Search", "Nothing found", "A tweet must have all of the words, each of them whole."],
};

const field = byId("search-words", HTMLInputElement);
const mark = new Mark("timeline");
/** It is kept up to date behind the other views too, for the count of unread tweets. */
const timeline = new Listing({}, PAGE);

/** @type {{kind: keyof typeof WORDING, listing: Listing}} */
let shown = { kind: "timeline", listing: timeline };

function navigate() {
  const [, kind, argument = ""] = /^#feed\/(thread|search)\/(.+)/.exec(location.hash) ?? [];
  const q = kind === "search" ? (new URLSearchParams(`q=${argument}`).get("q") ?? "") : "";
  field.value = q;
  if (kind === "thread" || kind === "search") {
    const listing = q ? new Listing({ q }, PAGE) : new Listing({ thread: +argument }, THREAD_PAGE);
    shown = { kind, listing };
    listing.addEventListener("change", draw);
    if (session.servers) listing.read();
    scrollTo(0, 0);
  } else {
    shown = { kind: "timeline", listing: timeline };
  }
  draw();
}

function draw() {
  const { kind, listing } = shown;
  const isOnShow = !byId("feed").hidden;
  mark.learn(timeline.page?.read);
  const theirs = timeline.page?.tweets.filter((tweet) => tweet.author !== session.me);
  // An operator who only looks should cause no write, which might move the lead to this node.
  const isWorthMarking = theirs && (theirs.length > 0 || session.user?.person);
  if (isOnShow && listing === timeline && isWorthMarking) mark.see(theirs[0]?.index ?? 0);
  const unseen = theirs?.filter((tweet) => mark.isUnseen(tweet.index)).length ?? 0;
  showCount("feed", unseen, unseen === theirs?.length && timeline.page?.more);
  if (!isOnShow) return;

  const [title, headline, advice] = WORDING[kind];
  composer.draw();
  byId("compose").hidden = kind !== "timeline";
  byId("feed-back").hidden = kind === "timeline";
  fill(byId("feed-title"), title);
  const back = { class: "small", onclick: () => shown.listing.showNewest() };
  fill(
    byId("timeline-state"),
    session.staleMark(listing.page),
    listing.before !== undefined && html("button", back, "Back to the newest"),
  );
  byId("older").hidden = !listing.page?.more;
  if (!listing.page) return fill(byId("timeline"), html("p", { class: "empty" }, "Loading…"));

  const { tweets } = listing.page;
  const rows = [
    ...queued(tweets),
    ...(kind === "search"
      ? tweets.map((tweet) => row({ tweet }))
      : threads(tweets).flatMap(thread)),
  ];
  fill(byId("timeline"), ...(rows.length > 0 ? rows : [empty(headline, advice)]));
}

/**
 * The reader's queued tweets that belong with `tweets`, newest first.
 * @param {Tweet[]} tweets
 * @returns {HTMLElement[]}
 */
function queued(tweets) {
  return session.outbox.toReversed().flatMap((write) => {
    if (write.kind !== "tweet") return [];
    const belongs = shown.kind === "timeline" || tweets.some((it) => it.index === write.reply_to);
    return belongs ? queuedArticle(write.text) : [];
  });
}

/**
 * @param {Thread} thread
 * @returns {HTMLElement[]}
 */
function thread({ root, isWhole, rows }) {
  const gap =
    shown.kind === "thread"
      ? html("p", { class: "gap faint" }, "Some tweets of this thread are not shown.")
      : html("a", { class: "gap", href: `#feed/thread/${root}` }, "Show the whole thread");
  return [...(isWhole ? [] : [gap]), ...rows.map(row)];
}

/**
 * @param {{tweet: Tweet, depth?: number, parent?: Tweet}} place
 * @returns {HTMLElement}
 */
function row({ tweet, ...place }) {
  const isUnread = tweet.author !== session.me && mark.isNew(tweet.index);
  return article(tweet, { ...place, isUnread }, reply);
}

/** Those that are kept up to date. */
const listings = () => new Set([timeline, shown.listing]);

timeline.addEventListener("change", draw);
session.onEvent((event) => listings().forEach((listing) => listing.hear(event)));
session.addEventListener("gap", () => listings().forEach((listing) => listing.read()));
composer.addEventListener("sent", () => timeline.before && timeline.showNewest());
byId("older").addEventListener("click", () => shown.listing.showOlder());
byId("search").addEventListener("submit", (event) => {
  event.preventDefault();
  const q = field.value.trim();
  const hash = q ? `#feed/search/${encodeURIComponent(q)}` : "#feed";
  if (hash === location.hash) shown.listing.read();
  location.hash = hash;
});
addEventListener("hashchange", navigate);
document.addEventListener("visibilitychange", () => document.hidden && mark.beginVisit());
navigate();

/** @type {View} */
export const feed = { refresh: draw, draw, leave: () => mark.beginVisit() };
