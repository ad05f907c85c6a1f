// Real `synod` processes for a test, and browser pages that are signed in to them.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { randomInt } from "node:crypto";
import { once } from "node:events";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

import { chromium } from "playwright-core";

/** @import { ChildProcess } from "node:child_process" */
/** @import { TestContext } from "node:test" */
/** @import { Browser, BrowserContextOptions, Page } from "playwright-core" */

/** How long anything may take. It costs nothing while tests pass. */
const DEADLINE_MS = 60_000;

/**
 * Calls `attempt` until it no longer throws.
 * @template T
 * @param {() => Promise<T>} attempt
 * @returns {Promise<T>}
 */
export async function eventually(attempt) {
  for (const deadline = Date.now() + DEADLINE_MS; ; await sleep(50)) {
    try {
      return await attempt();
    } catch (error) {
      if (Date.now() > deadline) throw error;
    }
  }
}

export class Node {
  /** @type {ChildProcess | undefined} */
  #process;

  /**
   * @param {string} name
   * @param {string} directory
   * @param {string} url
   */
  constructor(name, directory, url) {
    this.name = name;
    this.directory = directory;
    this.url = url;
  }

  get token() {
    return readFileSync(join(this.directory, this.name, "token"), "utf8").trim();
  }

  async start() {
    const program =
      process.env.SYNOD ?? assert.fail("SYNOD must name the program; see tests/web/run");
    const flags = ["--headless", "--hosts", "hosts.toml", "--data", this.name];
    this.#process = spawn(program, ["node", this.name, ...flags], {
      cwd: this.directory,
      stdio: "ignore",
    });
    await eventually(() => this.call("GET", "/v1/servers"));
  }

  get isRunning() {
    return this.#process?.exitCode === null && this.#process.signalCode === null;
  }

  async kill() {
    if (this.#process?.kill("SIGKILL")) await once(this.#process, "exit");
  }

  /**
   * Returns the reply to a request that must succeed.
   * @param {string} method
   * @param {string} path
   * @param {object} [body]
   * @param {string} [token] A person's, to act as them.
   * @returns {Promise<any>}
   */
  async call(method, path, body, token = this.token) {
    const headers = { authorization: `Bearer ${token}` };
    const response = await fetch(`${this.url}${path}?timeout=50`, {
      method,
      headers,
      body: body && JSON.stringify(body),
    });
    const text = await response.text();
    assert.ok([200, 201].includes(response.status), text);
    return JSON.parse(text);
  }
}

/**
 * Starts nodes that last as long as the test, and waits until all of them vote.
 * @param {Pick<TestContext, "after">} test
 * @param {string[]} names
 * @returns {Promise<Node[]>}
 */
export async function startCluster(test, names) {
  const directory = mkdtempSync(join(tmpdir(), "synod-web-"));
  // On a loopback address of its own, a cluster finds every port free, after a restart too.
  const host = `127.${randomInt(100, 255)}.${randomInt(256)}.${randomInt(1, 255)}`;
  const port = (/** @type {number} */ node, /** @type {number} */ socket) =>
    21_000 + 10 * node + socket;
  const tables = names.map(
    (name, node) => `[[node]]
    name = "${name}"
    host = "${host}"
    proposer = ${port(node, 1)}
    acceptor = ${port(node, 2)}
    learner = ${port(node, 3)}
    http = ${port(node, 4)}
    http_bind = "${host}"
  `,
  );
  writeFileSync(join(directory, "hosts.toml"), tables.join("\n"));

  const nodes = names.map(
    (name, node) => new Node(name, directory, `http://${host}:${port(node, 4)}`),
  );
  test.after(async () => {
    await Promise.all(nodes.map((node) => node.kill()));
    rmSync(directory, { recursive: true });
  });
  await Promise.all(nodes.map((node) => node.start()));
  for (const node of nodes) {
    await eventually(async () => {
      const servers = await node.call("GET", "/v1/servers");
      const voters = servers.nodes.filter((/** @type {{voter: boolean}} */ member) => member.voter);
      assert.ok(servers.writable && voters.length === names.length, JSON.stringify(servers));
    });
  }
  return nodes;
}

/** @returns {Promise<Browser>} */
export function launchBrowser() {
  return chromium.launch({
    executablePath:
      process.env.CHROMIUM ??
      execFileSync("sh", ["-c", "command -v chromium"], { encoding: "utf8" }).trim(),
    args: [
      "--disable-gpu",
      "--disable-quic",
      "--disable-background-networking",
      "--disable-component-update",
      "--disable-sync",
      "--no-proxy-server",
      "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.*",
    ],
  });
}

/**
 * Opens a node's page by its sign-in link. The test fails if the page throws, breaks its content
 * security policy, opens a dialog of the browser's, or asks anybody but its node and `peers` for
 * anything.
 * @param {Pick<TestContext, "after">} test
 * @param {Browser} browser
 * @param {Node} node
 * @param {BrowserContextOptions & {token?: string, peers?: Node[]}} [settings]
 * @returns {Promise<Page>}
 */
export async function openPage(test, browser, node, settings = {}) {
  const { token = node.token, peers = [], ...options } = settings;
  const page = await browser.newPage({
    locale: "en-GB",
    timezoneId: "Europe/Berlin",
    serviceWorkers: "block",
    ...options,
  });
  page.setDefaultTimeout(DEADLINE_MS);
  /** @type {string[]} */
  const offences = [];
  page.on("pageerror", (error) => offences.push(error.stack ?? error.message));
  page.on("dialog", (dialog) => offences.push(`dialog: ${dialog.message()}`));
  page.on("request", (request) => {
    const isOfNode = [node, ...peers].some(({ url }) => request.url().startsWith(`${url}/`));
    if (!isOfNode) offences.push(request.url());
  });
  page.on(
    "console",
    (message) =>
      /Content Security Policy|Trusted/.test(message.text()) && offences.push(message.text()),
  );
  test.after(async () => {
    await page.close();
    assert.deepEqual(offences, []);
  });
  await page.goto(`${node.url}/#token=${token}`);
  return page;
}
