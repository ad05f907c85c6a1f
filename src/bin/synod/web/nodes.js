// Which node the page talks to. It begins at the one that served it, and turns to another when that
// one fails.

import { recall, remember } from "./storage.js";

const HOME = new URL(".", location.href).href;
const PROBE_MS = 3000;

/** One stay at a node. */
class Stay {
  #leaving = new AbortController();
  /** It fires when the page turns to another node, and so ends what still waits for this one. */
  signal = this.#leaving.signal;

  /** @param {string} url */
  constructor(url) {
    this.url = url;
  }

  end() {
    this.#leaving.abort();
  }
}

let stay = new Stay(HOME);
/**
 * The nodes at which the token works. They are remembered, since the next visit may find this one
 * down.
 * @type {string[]}
 */
let urls = recall("nodes") ?? [];
/** @type {Promise<void> | undefined} */
let searching;

/** @returns {Stay} */
export function current() {
  return stay;
}

/** @returns {boolean} */
export function isAway() {
  return stay.url !== HOME;
}

/** @param {string[]} known */
export function knowNodes(known) {
  const usable = known.filter(isUsable);
  if (String(usable) !== String(urls)) remember("nodes", (urls = usable));
}

/** Starts again at the node that served the page, as a new token must. */
export function goHome() {
  knowNodes([]);
  if (isAway()) turnTo(HOME);
}

/**
 * Turns from the node of `failed` to one that can commit, if there is any.
 * @param {Stay} failed
 * @param {boolean} isDown Whether even a node that cannot commit would be better.
 * @returns {Promise<boolean>} Whether the page is now at another node.
 */
export async function leave(failed, isDown) {
  if (failed === stay) await (searching ??= search(isDown).finally(() => (searching = undefined)));
  return failed !== stay;
}

/** @param {boolean} isDown */
async function search(isDown) {
  const from = stay;
  const others = [...new Set([HOME, ...urls])].filter((url) => url !== from.url);
  const probes = others.map(probe);
  const writable = probes.map(async (it) => ((await it).writable ? it : Promise.reject()));
  const found = await Promise.any(writable)
    .catch(() => (isDown ? Promise.any(probes) : undefined))
    .catch(() => undefined);
  if (found && stay === from) turnTo(found.url);
}

/**
 * Asks without the token, which goes only to a node that has answered as one.
 * @param {string} url
 * @returns {Promise<{url: string, writable: boolean}>}
 */
async function probe(url) {
  const signal = AbortSignal.timeout(PROBE_MS);
  const health = await (await fetch(`${url}healthz`, { cache: "no-store", signal })).json();
  if (health.alive !== true) throw new Error(`${url} is no node`);
  return { url, writable: health.writable };
}

/** @param {string} url */
function turnTo(url) {
  const left = stay;
  stay = new Stay(url);
  left.end();
}

/**
 * A node's loopback address means another machine to a browser elsewhere, and a page that came over
 * HTTPS must not send its token in the clear.
 * @param {string} url
 * @returns {boolean}
 */
function isUsable(url) {
  const { protocol, hostname } = new URL(url);
  return (
    (protocol === "https:" || location.protocol === "http:") &&
    (!isLocal(hostname) || isLocal(location.hostname))
  );
}

/**
 * @param {string} host
 * @returns {boolean}
 */
export function isLocal(host) {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(host);
}
