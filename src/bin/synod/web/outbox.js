// The page's writes, from when they are sent until their outcome is known.
//
// Each has an idempotency key, so it can be sent again, to any node, and is still applied once. A
// write that a node has only queued would be lost with that node's disk. So it stays here, through a
// reload too, and is sent again as soon as the page's node can commit, which also tells its outcome.

import { call, codeOf } from "./api.js";
import { recall, remember } from "./storage.js";

/** @import { Committed, Servers, Write } from "./types.js" */

/**
 * @typedef {object} Sending
 * @property {Write} write
 * @property {string} key
 * @property {string} user
 * @property {string | null} cluster
 * @property {number} applied The length of the history when it was first sent.
 */

/** @typedef {{write: Write, reply?: Committed, error?: unknown}} Outcome */

/** How long a write waits before it is shown as queued, and a read before it is shown as stale. */
export const PATIENCE_SECONDS = 2;
/** The cluster remembers 100,000 keys. This leaves room for those of writes that were refused. */
const MOST_EVENTS_SINCE = 20_000;
/** After these, the write may yet be applied, or nothing has been decided about it. */
const UNDECIDED = ["unavailable", "unauthorized", "no_majority", "busy", "internal"];

export class Outbox {
  /** @type {Sending[]} */
  #queued = [];
  /**
   * The last write that got no answer. If its user sends it again, it keeps its key.
   * @type {Sending | undefined}
   */
  #unanswered = recall("unanswered");
  #user;

  /** @param {string} user */
  constructor(user) {
    this.#user = user;
    this.#queued = stored().filter((sending) => sending.user === user);
  }

  /** The queued writes, oldest first. */
  get writes() {
    return this.#queued.map(({ write }) => write);
  }

  /**
   * Throws a `NodeError` if the write is refused.
   * @param {Write} write
   * @param {Servers} servers
   * @returns {Promise<Committed | undefined>} Nothing if it is queued.
   */
  async send(write, servers) {
    const last = this.#unanswered;
    const isRepeat =
      last?.user === this.#user &&
      JSON.stringify(last.write) === JSON.stringify(write) &&
      isRemembered(last, servers);
    const { cluster, applied } = servers;
    const key = crypto.getRandomValues(new Uint32Array(4)).join("-");
    const sending = isRepeat ? last : { write, key, user: this.#user, cluster, applied };
    remember("unanswered", (this.#unanswered = sending));
    const answered = () => {
      if (this.#unanswered === sending) remember("unanswered", (this.#unanswered = undefined));
    };
    const reply = await transmit(sending).catch((error) => {
      if (!isUndecided(error)) answered();
      throw error;
    });
    if (reply.queued) {
      this.#queued.push(sending);
      remember("outbox", [...stored(), sending]);
    }
    answered();
    return reply.queued ? undefined : reply;
  }

  /**
   * Sends the queued writes again, in order, and gives the outcome of each that has one.
   * @param {Servers} servers
   * @returns {AsyncGenerator<Outcome>}
   */
  async *settle(servers) {
    for (const sending of [...this.#queued]) {
      const { write, key } = sending;
      /** @type {Outcome} */
      const outcome = isRemembered(sending, servers)
        ? await transmit(sending).then(
            (reply) => ({ write, reply }),
            (error) => ({ write, error }),
          )
        : { write };
      if (isUndecided(outcome.error) || (outcome.reply && "queued" in outcome.reply)) return;
      this.#queued = this.#queued.filter((other) => other.key !== key);
      remember(
        "outbox",
        stored().filter((other) => other.key !== key),
      );
      yield outcome;
    }
  }
}

/**
 * Those of other tabs are among them.
 * @returns {Sending[]}
 */
function stored() {
  return recall("outbox") ?? [];
}

/**
 * Whether the cluster would still know the key, had it applied the write.
 * @param {Sending} sending
 * @param {Servers} servers
 * @returns {boolean}
 */
function isRemembered({ cluster, applied }, servers) {
  const isSameCluster = !cluster || !servers.cluster || cluster === servers.cluster;
  return isSameCluster && servers.applied - applied < MOST_EVENTS_SINCE;
}

/**
 * @param {unknown} error
 * @returns {boolean}
 */
function isUndecided(error) {
  return UNDECIDED.includes(codeOf(error) ?? "");
}

/**
 * @param {Sending} sending
 * @returns {Promise<any>}
 */
function transmit({ write, key }) {
  const [method, path, body] = route(write);
  const patient = `${path}${path.includes("?") ? "&" : "?"}timeout=${PATIENCE_SECONDS}`;
  return call(method, patient, body, { "idempotency-key": key });
}

/**
 * @param {Write} write
 * @returns {[method: string, path: string, body?: object]}
 */
function route(write) {
  if (write.route) return write.route;
  if (write.kind === "tweet") return ["POST", "v1/tweets", write];
  if (!("user" in write)) throw new Error(`a write of the kind ${write.kind} needs a route`);
  const method = write.kind.startsWith("un") ? "DELETE" : "PUT";
  return [method, `v1/${write.kind.replace(/^un/, "")}s/${encodeURIComponent(write.user)}`];
}
