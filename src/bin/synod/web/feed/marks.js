// How far the reader has read the timeline or the inbox. The mark is kept in the log, so it is the
// same on all their devices.

import { call, coalesced } from "../api.js";
import { session } from "../session.js";

/** Moving a mark is a write, so a busy feed moves it only this often. */
const PAUSE_MS = 5000;

export class Mark {
  /**
   * The last index that has been on show, here or on another device.
   * @type {number | undefined}
   */
  seen;
  /**
   * What `seen` was as this visit to the view began. Until the next, all above it is shown as new.
   * @type {number | undefined}
   */
  #atArrival;
  #stored = -1;
  #list;

  /** @param {"timeline" | "inbox"} list */
  constructor(list) {
    this.#list = list;
  }

  /** @param {number | undefined} index The mark as a node has told it. */
  learn(index) {
    if (index === undefined) return;
    this.#stored = Math.max(this.#stored, index);
    if (index > (this.seen ?? -1)) this.#atArrival = this.seen = index;
  }

  beginVisit() {
    this.#atArrival = this.seen;
  }

  /** @param {number} index */
  isNew(index) {
    return index > (this.#atArrival ?? Infinity);
  }

  /** @param {number} index */
  isUnseen(index) {
    return index > (this.seen ?? Infinity);
  }

  /** @param {number} index The newest that is on show. */
  see(index) {
    if (document.hidden) return;
    this.seen = Math.max(this.seen ?? 0, index);
    this.#atArrival ??= this.seen;
    if (this.seen > this.#stored) this.#store();
  }

  #store = coalesced(async () => {
    const { seen = 0 } = this;
    // It is not worth a place in the queue of a node that is cut off.
    if (seen <= this.#stored || !session.servers?.writable) return;
    await call("PUT", "v1/read", { [this.#list]: seen }).then(
      () => (this.#stored = Math.max(this.#stored, seen)),
      () => {},
    );
    await new Promise((resolve) => setTimeout(resolve, PAUSE_MS));
  });
}
