// Talking to a node: the one that served this page, or the one that the page has turned to.

import { current, goHome, leave } from "./nodes.js";
import { recallText, rememberText } from "./storage.js";

/** @import { Problem } from "./types.js" */

/** Longer than any wait that the page asks for, and than a healthy stream's silences. */
const SILENCE_MS = 25_000;
const RECONNECT_MS = 1000;
/** How many nodes one request is sent to, at most. */
const MOST_ATTEMPTS = 4;
const NO_ANSWER = { code: "unavailable", message: "the node does not answer" };

/** An error that the node gave, or `unavailable` if it gave no answer. */
export class NodeError extends Error {
  /** @param {Problem} problem */
  constructor(problem) {
    super(problem.message);
    this.problem = problem;
  }
}

/**
 * @param {unknown} error
 * @returns {string | undefined}
 */
export function codeOf(error) {
  return error instanceof NodeError ? error.problem.code : undefined;
}

let token = recallText("token") ?? "";

/** @returns {boolean} */
export function hasToken() {
  return token !== "";
}

/** @param {string} value A token, or a sign-in link. */
export function setToken(value) {
  const linked = new URLSearchParams(value.trim().split("#")[1]).get("token");
  // A header cannot hold every character, and `fetch` would fail as if the node were down.
  const given = (linked ?? value).trim().replace(/[^ -~]/g, "?");
  if (given !== token) goHome();
  rememberText("token", (token = given));
}

/**
 * The whole address of `path`, at the node in use.
 * @param {string} path
 * @returns {string}
 */
export function absolute(path) {
  return new URL(path, current().url).href;
}

/**
 * The request ends when one of `signals` fires, or when the page turns to another node.
 * @param {string} path
 * @param {AbortSignal[]} signals
 * @param {RequestInit} [init]
 * @returns {Promise<Response>}
 */
function send(path, signals, init = {}) {
  return fetch(absolute(path), {
    ...init,
    signal: AbortSignal.any([...signals, current().signal]),
    cache: "no-store",
    headers: { authorization: `Bearer ${token}`, ...init.headers },
  });
}

/**
 * Returns the body of a success, and throws a `NodeError` for anything else. If the node fails, a
 * request that is safe to repeat goes to another.
 * @param {string} method
 * @param {string} path
 * @param {object | string} [body] An object goes as JSON, and a string as it is.
 * @param {Record<string, string>} [headers]
 * @param {number} [patienceMs]
 * @returns {Promise<any>}
 */
export async function call(method, path, body, headers, patienceMs = SILENCE_MS) {
  const isRepeatable = method === "GET" || headers?.["idempotency-key"] !== undefined;
  const init = { method, headers, body: typeof body === "object" ? JSON.stringify(body) : body };
  for (let attempt = 1; ; attempt++) {
    const stay = current();
    const reply = await send(path, [AbortSignal.timeout(patienceMs)], init)
      .then((response) => response.json())
      .catch(() => ({ error: NO_ANSWER }));
    if (!reply.error) return reply;
    const mayRepeat = reply.error.code === "unavailable" && isRepeatable && attempt < MOST_ATTEMPTS;
    if (!mayRepeat || !(await leave(stay, true))) throw new NodeError(reply.error);
  }
}

/**
 * Posts a file to a route that answers in lines of JSON: its progress, and last its result, which is
 * returned. Throws a `NodeError` as `call` does.
 * @param {string} path
 * @param {File} file
 * @param {(progress: {done: number, total: number}) => void} onProgress
 * @returns {Promise<any>}
 */
export async function upload(path, file, onProgress) {
  let result;
  try {
    const { body } = await send(path, [], { method: "POST", body: file });
    const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
    for (let rest = "", chunk; (chunk = await reader?.read())?.value !== undefined;) {
      const lines = (rest + chunk?.value).split("\n");
      rest = lines.pop() ?? "";
      for (const line of lines.map((text) => JSON.parse(text))) {
        if ("done" in line) onProgress(line);
        else result = line;
      }
    }
  } catch {
    // There is no result, then.
  }
  if (!result || result.error) throw new NodeError(result?.error ?? NO_ANSWER);
  return result;
}

/**
 * Follows a stream of server-sent events until `signal` ends it, connecting again whenever it
 * breaks. `EventSource` would do this, but cannot send a token.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(type: string, data: any) => void} onMessage It also gets an `open` for each connection,
 *   and a `position` for an id that comes without data.
 */
export async function follow(path, signal, onMessage) {
  while (!signal.aborted) {
    const [stay, silent] = [current(), new AbortController()];
    let watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
    try {
      const response = await send(path, [signal, silent.signal]);
      if (!response.ok || !response.body) throw new Error(response.statusText);
      onMessage("open", null);
      const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
      for (let rest = "", chunk; !(chunk = await reader.read()).done;) {
        clearTimeout(watchdog);
        watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
        const messages = (rest + chunk.value).split("\n\n");
        rest = messages.pop() ?? "";
        for (const message of messages) {
          const lines = message.split("\n");
          const field = (/** @type {string} */ name) =>
            lines.find((line) => line.startsWith(name))?.slice(name.length);
          const data = field("data: ");
          if (data) onMessage(field("event: ") ?? "message", JSON.parse(data));
          else if (field("id: ")) onMessage("position", Number(field("id: ")));
        }
      }
    } catch {
      // The banner tells of a node that is down.
    }
    clearTimeout(watchdog);
    if (stay === current()) await pause(RECONNECT_MS);
  }
}

/**
 * @param {number} ms
 * @returns {Promise<void>}
 */
function pause(ms) {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/**
 * Returns a function that asks for `task` to be run. Runs never overlap, and however many requests
 * arrive during one, or in the moment after it, they are served by a single further run.
 * @param {() => Promise<void>} task
 * @returns {() => Promise<void>}
 */
export function coalesced(task) {
  let [running, wanted] = [false, false];
  return async () => {
    wanted = true;
    if (running) return;
    running = true;
    while (wanted) {
      wanted = false;
      await task().catch(reportError);
      await pause(100);
    }
    running = false;
  };
}
