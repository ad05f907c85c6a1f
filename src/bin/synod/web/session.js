// What the page knows about its node, and the reads and writes that go through the log.

import { call, codeOf, coalesced, follow } from "./api.js";
import { html } from "./dom.js";
import { current, knowNodes, leave } from "./nodes.js";
import { Outbox, PATIENCE_SECONDS } from "./outbox.js";
import { badge, colourUsers, sentence, toast } from "./parts.js";

/** @import { Committed, LogEvent, Me, Notice, Server, Servers, Write } from "./types.js" */

/** A node tells its status at once, so one that takes this long counts as down. */
const STATUS_PATIENCE_MS = 5000;
const POLL_MS = 1000;
const RECENT_EVENTS = 32;

/**
 * A view can follow the log event by event, with `onEvent`. It must then read afresh at each `gap`,
 * which says that events may have been missed.
 *
 * It also announces `status` when its fields change, `log` when what was read from the log may be out of
 * date, `tick` every second, and `outcome` with the `Outcome` of each queued write as its detail.
 * A listener that tells the reader of an outcome itself cancels that event.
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

  /** The index up to which every event has been announced, or made up for by a `gap`. */
  #heard = 0;
  /**
   * The people's names, each under its lower case.
   * @type {Map<string, string>}
   */
  #people = new Map();

  /** The name of whoever is signed in. */
  get me() {
    return this.user?.name ?? "";
  }

  /** This page's writes that are queued, oldest first. */
  get outbox() {
    return this.#outbox?.writes ?? [];
  }

  /** Every other node. */
  get peers() {
    const names = (this.servers?.nodes ?? []).map((node) => node.name);
    return names.filter((name) => name !== this.servers?.name).sort();
  }

  /** Every other user: the people, and then the nodes. */
  get others() {
    const nodes = (this.servers?.nodes ?? []).map((node) => node.name).sort();
    return [...this.#people.values(), ...nodes].filter((name) => name !== this.me);
  }

  /** @param {string} name In any letter case. */
  isPerson(name) {
    return this.#people.has(name.toLowerCase());
  }

  /** @param {string} name In any letter case. */
  isUser(name) {
    const isNode = (/** @type {Server} */ node) => node.name.toLowerCase() === name.toLowerCase();
    return this.isPerson(name) || (this.servers?.nodes.some(isNode) ?? false);
  }

  /** @param {(event: LogEvent) => unknown} listener */
  onEvent(listener) {
    this.addEventListener("event", (event) => listener(/** @type {CustomEvent} */ (event).detail));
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
      if (type === "position") return void (this.#heard = data);
      this.recent = type === "open" ? [] : [...this.recent, data].slice(-RECENT_EVENTS);
      if (type === "message") this.#follow(data);
      else this.#noteGap();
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
    // A stream that has not brought what the node had a second ago is broken, or was refused.
    const isDeaf = (before?.applied ?? 0) > this.#heard;
    const isBack = this.#behind && this.servers?.writable;
    if (isBack) this.#behind = false;
    if (isDeaf) this.#heard = this.servers?.applied ?? 0;
    if (isDeaf || isBack || !before) this.#noteGap();
    if (isBack || this.servers?.applied !== before?.applied) this.#announce("log");
  });

  /** @param {LogEvent} event */
  #follow(event) {
    this.#heard = event.index;
    if (event.kind === "add_person" || event.kind === "remove_person") this.#readPeople();
    this.dispatchEvent(new CustomEvent("event", { detail: event }));
  }

  #noteGap() {
    this.#readPeople();
    this.#announce("gap");
  }

  #readPeople = coalesced(async () => {
    /** @type {{people: {name: string}[]} | undefined} */
    const reply = await this.read("v1/people", {}, { people: [] });
    if (!reply) return;
    this.#people = new Map(reply.people.map(({ name }) => [name.toLowerCase(), name]));
    this.#announce("status");
    // The list may be long, and people may be added by the thousand.
    await new Promise((resolve) => setTimeout(resolve, reply.people.length / 2));
  });

  /** @param {Servers} servers */
  async #identify(servers) {
    /** @type {Me} */
    const user = await call("GET", `v1/me?stale=true&timeout=${PATIENCE_SECONDS}`).catch(
      (error) => {
        // A node of version 1 has only its own user.
        if (codeOf(error) === "not_found") return { name: servers.name, person: false };
        throw error;
      },
    );
    // Nothing that the views hold of one user may be shown to the next.
    if (this.user && user.name !== this.user.name) location.reload();
    if (user.name !== this.user?.name) this.#outbox = new Outbox(user.name);
    [this.user, this.#isIdentified] = [user, true];
  }

  #settle = coalesced(async () => {
    if (!this.#outbox || !this.servers) return;
    for await (const outcome of this.#outbox.settle(this.servers)) {
      if (outcome.error instanceof Error) this.#lastRefusal = outcome.error.message;
      const news = new CustomEvent("outcome", { detail: outcome, cancelable: true });
      if (this.dispatchEvent(news)) tell(outcome);
      this.#announce("status");
      this.#announce("log");
    }
  });

  /**
   * Reads linearizably, or from the node's own copy if it has no majority.
   * @param {string} path
   * @param {Record<string, string | number>} [parameters]
   * @param {object} [absent] What to give if the node finds that nothing of the kind exists.
   * @returns {Promise<any>} The reply, or nothing if the read failed; it is then repeated.
   */
  async read(path, parameters = {}, absent = undefined) {
    const timeout = this.servers?.writable === false ? 0 : PATIENCE_SECONDS;
    const pairs = Object.entries({ ...parameters, timeout, stale: true }).map(([name, value]) => [
      name,
      String(value),
    ]);
    const reply = await call("GET", `${path}?${new URLSearchParams(pairs)}`).catch((error) => {
      if (absent && ["not_found", "invalid"].includes(codeOf(error) ?? "")) return absent;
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

  /** @param {"status" | "log" | "tick" | "gap"} type */
  #announce(type) {
    this.dispatchEvent(new Event(type));
  }
}

/** @type {Record<string, string | undefined>} */
export const NOUNS = {
  schedule: "booking",
  edit: "change",
  cancel: "cancellation",
  restore: "undo",
  delete: "deletion",
  add_person: "invitation",
  remove_person: "removal",
  add_token: "new device",
  revoke_token: "revocation",
};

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
