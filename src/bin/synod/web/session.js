// What the page knows about its node, and the reads and writes that go through the log.

import { call, codeOf, coalesced, follow } from "./api.js";
import { html } from "./dom.js";
import { current, knowNodes, leave } from "./nodes.js";
import { Outbox, PATIENCE_SECONDS } from "./outbox.js";
import { badge, colourUsers, sentence, toast } from "./parts.js";

/** @import { Committed, LogEvent, Me, Notice, Servers, Write } from "./types.js" */

/** A node tells its status at once, so one that takes this long counts as down. */
const STATUS_PATIENCE_MS = 5000;
const POLL_MS = 1000;
const RECENT_EVENTS = 32;

/**
 * It announces `status` when its fields change, `log` when what was read from the log may be out of
 * date, `tick` every second, and `outcome` with the `Outcome` of each queued write as its detail.
 */
class Session extends EventTarget {
  /** @type {"connecting" | "live" | "down" | "unauthorized"} */
  link = "connecting";
  /** @type {Servers | undefined} */
  servers;
  /** @type {Me | undefined} */
  user;
  /**
   * The last few events that the node has announced, oldest first.
   * @type {LogEvent[]}
   */
  recent = [];
  /** @type {AbortController | undefined} */
  #running;
  /** Whether a read has failed or was stale, so that it is worth repeating once a majority is back. */
  #behind = false;
  /** @type {Outbox | undefined} */
  #outbox;
  /** Whether `user` has been asked for since the start, which a new token causes. */
  #isIdentified = false;
  /** A refusal may arrive twice: as the answer to a write that was sent again, and as a notice. */
  #lastRefusal = "";

  /** The name of whoever is signed in. */
  get me() {
    return this.user?.name ?? "";
  }

  /** This page's writes that are queued, oldest first. */
  get outbox() {
    return this.#outbox?.writes ?? [];
  }

  /** Every other user. */
  get others() {
    return (this.servers?.nodes ?? [])
      .map((node) => node.name)
      .filter((name) => name !== this.me)
      .sort();
  }

  start() {
    this.stop();
    this.#isIdentified = false;
    const { signal } = (this.#running = new AbortController());
    const timer = setInterval(this.poll, POLL_MS);
    signal.addEventListener("abort", () => clearInterval(timer));
    this.poll();
    follow("v1/events?notices=true", signal, (type, data) => {
      if (type === "notice") return this.#hear(data);
      this.recent = type === "open" ? [] : [...this.recent, data].slice(-RECENT_EVENTS);
      this.#announce("log");
    });
  }

  stop() {
    this.#running?.abort();
  }

  poll = coalesced(async () => {
    const before = this.servers;
    try {
      /** @type {Servers} */
      const servers = await call("GET", "v1/servers", undefined, {}, STATUS_PATIENCE_MS);
      if (!this.#isIdentified) await this.#identify(servers);
      [this.servers, this.link] = [servers, "live"];
      colourUsers(servers.nodes.map((node) => node.name));
      // A node's own token works at no other node.
      knowNodes(this.user?.person ? servers.nodes.flatMap((node) => node.url ?? []) : []);
      if (servers.writable && this.outbox.length > 0) this.#settle();
      if (!servers.writable && before?.writable === false) leave(current(), false);
    } catch (error) {
      this.link = codeOf(error) === "unauthorized" ? "unauthorized" : "down";
    }
    this.#announce("status");
    if (this.link !== "live") return;
    this.#announce("tick");
    if (this.servers?.applied !== before?.applied || (this.#behind && this.servers?.writable)) {
      this.#behind = false;
      this.#announce("log");
    }
  });

  /** @param {Servers} servers */
  async #identify(servers) {
    /** @type {Me} */
    const user = await call("GET", "v1/me").catch((error) => {
      // A node of version 1 has only its own user.
      if (codeOf(error) === "not_found") return { name: servers.name, person: false };
      throw error;
    });
    if (user.name !== this.user?.name) this.#outbox = new Outbox(user.name);
    [this.user, this.#isIdentified] = [user, true];
  }

  #settle = coalesced(async () => {
    if (!this.#outbox || !this.servers) return;
    for await (const outcome of this.#outbox.settle(this.servers)) {
      tell(outcome);
      if (outcome.error instanceof Error) this.#lastRefusal = outcome.error.message;
      this.dispatchEvent(new CustomEvent("outcome", { detail: outcome }));
      this.#announce("status");
      this.#announce("log");
    }
  });

  /**
   * Reads linearizably, or from the node's own copy if it has no majority.
   * @param {string} path
   * @param {Record<string, string | number>} [parameters]
   * @returns {Promise<any>} The reply, or nothing if the read failed; it is then repeated.
   */
  async read(path, parameters = {}) {
    const timeout = this.servers?.writable === false ? 0 : PATIENCE_SECONDS;
    const pairs = Object.entries({ ...parameters, timeout, stale: true }).map(([name, value]) => [
      name,
      String(value),
    ]);
    const reply = await call("GET", `${path}?${new URLSearchParams(pairs)}`).catch((error) => {
      if (!["unavailable", "unauthorized"].includes(codeOf(error) ?? "") && !this.#behind)
        toast("bad", "Cannot read.", sentence(error));
    });
    this.#behind ||= !reply || reply.stale;
    return reply;
  }

  /**
   * The mark for what a read returned, if it may be out of date.
   * @param {{stale: boolean} | undefined} reply
   * @returns {HTMLElement | undefined}
   */
  staleMark(reply) {
    const current = !reply?.stale && this.link === "live" && this.servers?.writable;
    return reply && !current ? badge("warn", "May be stale") : undefined;
  }

  /**
   * Throws a `NodeError` if the write is refused.
   * @param {Write} write
   * @returns {Promise<Committed | undefined>} Nothing if it is queued.
   */
  async write(write) {
    if (!this.#outbox || !this.servers) throw new Error("the page has not reached a node yet");
    const reply = await this.#outbox.send(write, this.servers);
    this.#announce(reply ? "log" : "status");
    return reply;
  }

  /** @param {Notice} news */
  #hear(news) {
    // The banner shows whether the node can commit.
    if (Object.hasOwn(news, "writable")) return;
    if (news.notice === "warning") return toast("warn", "Warning.", sentence(news.message));
    // The outbox learns the outcomes of this page's own writes by sending them again.
    if (this.outbox.length > 0) this.poll();
    else if (news.notice === "refused" && news.error.message !== this.#lastRefusal)
      tell({ write: news.write, error: news.error.message });
  }

  /** @param {"status" | "log" | "tick"} type */
  #announce(type) {
    this.dispatchEvent(new Event(type));
  }
}

/** @type {Record<string, string | undefined>} */
const NOUNS = { schedule: "booking", cancel: "cancellation" };

/** @param {{write: Write | null, reply?: Committed, error?: unknown}} outcome */
function tell({ write, reply, error }) {
  const what = `Your queued ${write ? (NOUNS[write.kind] ?? write.kind) : "write"}`;
  if (reply) toast("good", `${what} has committed.`);
  else if (error) toast("bad", `${what} was refused.`, html("bdi", {}, sentence(error)));
  else {
    const text = write && ("text" in write ? write.text : "name" in write && write.name);
    const advice = "It is too old to be sent again safely, so look for it. ";
    toast("bad", `${what} may not have committed.`, advice, html("bdi", {}, text));
  }
}

export const session = new Session();
