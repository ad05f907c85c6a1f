// Talking to the node that served this page. Paths are relative, so a proxy may put it under any.

/** @import { Problem } from "./types.js" */

const TOKEN_KEY = `synod token ${location.pathname}`;
/** Longer than any wait that the page asks for, and than a healthy stream's silences. */
const SILENCE_MS = 25_000;
const RECONNECT_MS = 1000;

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

let token = "";
try {
  token = localStorage.getItem(TOKEN_KEY) ?? "";
} catch {
  // Storage is switched off, so signing in lasts until the page is closed.
}

/** @returns {boolean} */
export function hasToken() {
  return token !== "";
}

/** @param {string} value */
export function setToken(value) {
  // A header cannot hold every character, and `fetch` would fail as if the node were down.
  token = value.trim().replace(/[^ -~]/g, "?");
  try {
    localStorage.setItem(TOKEN_KEY, token);
  } catch {
    // As above.
  }
}

/**
 * @param {string} path
 * @param {RequestInit} init
 * @returns {Promise<Response>}
 */
function send(path, init) {
  return fetch(path, {
    ...init,
    cache: "no-store",
    headers: { authorization: `Bearer ${token}`, ...init.headers },
  });
}

/**
 * Returns the body of a success, and throws a `NodeError` for anything else.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 * @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function call(method, path, body, headers) {
  const signal = AbortSignal.timeout(SILENCE_MS);
  const reply = await send(path, { method, headers, signal, body: body && JSON.stringify(body) })
    .then((response) => response.json())
    .catch(() => ({ error: { code: "unavailable", message: "the node does not answer" } }));
  if (reply.error) throw new NodeError(reply.error);
  return reply;
}

/**
 * Follows a stream of server-sent events until `signal` ends it, connecting again whenever it
 * breaks. `EventSource` would do this, but cannot send a token.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {(type: string, data: any) => void} onMessage It also gets an `open` for each connection.
 */
export async function follow(path, signal, onMessage) {
  while (!signal.aborted) {
    const silent = new AbortController();
    let watchdog = setTimeout(() => silent.abort(), SILENCE_MS);
    try {
      const response = await send(path, { signal: AbortSignal.any([signal, silent.signal]) });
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
        }
      }
    } catch {
      // The banner tells of a node that is down.
    }
    clearTimeout(watchdog);
    await pause(RECONNECT_MS);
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
