// A list of tweets that keeps itself up to date: the timeline, a thread, or what a search found.
//
// A new tweet is taken from the stream, so a crowd of open pages costs the node no reads. Whatever
// may hide or reveal older ones has the list read again.

import { coalesced } from "../api.js";
import { session } from "../session.js";

/** @import { LogEvent, Timeline, Tweet } from "../types.js" */

/** Past this many pages, going further back lets go of the newest tweets. */
const MOST_PAGES = 10;
/** @type {Timeline} */
const NOTHING = { tweets: [], more: false, stale: false };

/** It announces `change`. */
export class Listing extends EventTarget {
  /** @type {Timeline | undefined} */
  page;
  /**
   * The index below which the list begins, if not with the newest tweet.
   * @type {number | undefined}
   */
  before;
  #query;
  #step;
  #limit;
  /**
   * What the stream has brought since the last read began, which that read may lack.
   * @type {Tweet[]}
   */
  #arrived = [];

  /**
   * @param {{q?: string, thread?: number}} query
   * @param {number} step How many tweets a page has.
   */
  constructor(query, step) {
    super();
    this.#query = query;
    this.#step = step;
    this.#limit = step;
  }

  read = coalesced(async () => {
    this.#arrived = [];
    const range = { limit: this.#limit, ...(this.before && { before: this.before }) };
    const page = await session.read("v1/timeline", { ...this.#query, ...range }, NOTHING);
    this.page = page ?? this.page;
    // Any tweet of a thread names it, but only the first goes on doing so once it is deleted.
    if (this.#query.thread) this.#query.thread = page?.tweets[0]?.thread ?? this.#query.thread;
    for (const tweet of this.#arrived) this.#insert(tweet);
    this.#announce();
  });

  showOlder() {
    if (this.#limit < MOST_PAGES * this.#step) this.#limit += this.#step;
    else this.before = this.page?.tweets.at(this.#step - 1)?.index;
    this.read();
  }

  showNewest() {
    [this.before, this.#limit] = [undefined, this.#step];
    this.read();
  }

  /** @param {LogEvent} event */
  hear(event) {
    if (revises(event)) this.read();
    if (event.kind !== "tweet" || event.hidden || this.#query.q) return;
    if (this.#query.thread && event.thread !== this.#query.thread) {
      if (!this.page) this.read();
      return;
    }
    this.#arrived = [...this.#arrived, event].slice(-this.#limit);
    this.#insert(event);
    this.#announce();
  }

  /** @param {Tweet} tweet */
  #insert(tweet) {
    const { page } = this;
    if (!page || this.before || tweet.index <= (page.tweets[0]?.index ?? 0)) return;
    const tweets = [tweet, ...page.tweets];
    const more = page.more || tweets.length > this.#limit;
    this.page = { ...page, tweets: tweets.slice(0, this.#limit), more };
  }

  #announce = coalesced(async () => void this.dispatchEvent(new Event("change")));
}

/**
 * Whether `event` may change which of the older tweets the reader sees.
 * @param {LogEvent} event
 * @returns {boolean}
 */
export function revises(event) {
  const isRelation = ["block", "unblock", "mute", "unmute"].includes(event.kind);
  const isMine = event.author === session.me || ("user" in event && event.user === session.me);
  return event.kind === "delete" || (isRelation && isMine);
}
