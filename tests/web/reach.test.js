// The page as an app on a phone: installed, reloaded, and outliving its node.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { eventually, launchBrowser, openPage, startCluster } from "./cluster.js";

/** @import { Page } from "playwright-core" */
/** @import { Node } from "./cluster.js" */

const NAMES = ["alice", "bob", "carol"];
const PHONE = { viewport: { width: 360, height: 720 }, hasTouch: true, isMobile: true };

const browser = await launchBrowser();
after(() => browser.close());

const draft = (/** @type {Page} */ page) => page.getByLabel("Your tweet");

/**
 * @param {Page} page
 * @param {string} text
 */
async function tweet(page, text) {
  await draft(page).fill(text);
  await page.getByRole("button", { name: "Tweet", exact: true }).tap();
  await eventually(async () => assert.equal(await draft(page).inputValue(), ""));
}

/**
 * The tweets in the log, oldest first.
 * @param {Node} node
 * @returns {Promise<string[]>}
 */
async function logged(node) {
  const { events } = await node.call("GET", "/v1/log");
  return events.flatMap((/** @type {{text?: string}} */ event) => event.text ?? []);
}

test("a reload keeps the draft and the queued writes, and signing out forgets them", async (t) => {
  const [alice, bob] = await startCluster(t, NAMES.slice(0, 2));
  const page = await openPage(t, browser, alice, PHONE);
  await bob.kill();
  await tweet(page, "queued");
  await draft(page).fill("half a thought");
  await page.reload();
  await page
    .locator(".tweet", { hasText: "queued" })
    .getByText("Queued", { exact: true })
    .waitFor();
  assert.equal(await draft(page).inputValue(), "half a thought");

  await bob.start();
  await page.getByText("Your queued tweet has committed.").waitFor();
  assert.deepEqual(await logged(bob), ["queued"]);

  await page.getByRole("button", { name: "Sign out" }).tap();
  await page.getByLabel("Link or token").fill(`${alice.url}/#token=${alice.token}`);
  assert.deepEqual(await page.evaluate(() => Object.keys(localStorage)), []);
  await page.getByRole("button", { name: "Sign in" }).tap();
  await draft(page).waitFor();
  assert.equal(await draft(page).inputValue(), "");
});

test("the page can be installed, and opens while its node is down", async (t) => {
  const [alice] = await startCluster(t, ["alice"]);
  const page = await openPage(t, browser, alice, { ...PHONE, serviceWorkers: "allow" });
  await page.evaluate(() => navigator.serviceWorker.ready);
  const tools = await page.context().newCDPSession(page);
  const { installabilityErrors } = await tools.send("Page.getInstallabilityErrors");
  // A test's browser has no profile to install into.
  assert.deepEqual(
    installabilityErrors.filter(({ errorId }) => errorId !== "in-incognito"),
    [],
  );
  const { errors, manifest } = await tools.send("Page.getAppManifest");
  assert.deepEqual([errors, manifest.startUrl], [[], `${alice.url}/`]);

  await alice.kill();
  await page.reload();
  await page.getByText("The node does not answer.").waitFor();
  await alice.start();
  await tweet(page, "back");
});

test("a person's page outlives its node, and no write is lost or doubled", async (t) => {
  const nodes = await startCluster(t, NAMES);
  const [alice, ...peers] = nodes;
  const { token } = await eventually(() => alice.call("POST", "/v1/people", { name: "dana" }));
  const options = { ...PHONE, token, peers };
  const page = await openPage(t, browser, alice, { ...options, serviceWorkers: "allow" });
  await page.evaluate(() => navigator.serviceWorker.ready);
  await tweet(page, "at home");
  const refuge = async () => {
    const shown = await page.getByText(/Live at (bob|carol)/).textContent();
    return peers.find(({ name }) => shown?.includes(name)) ?? assert.fail(String(shown));
  };

  // Alice commits this one, and dies before her answer arrives.
  await page.route(`${alice.url}/v1/tweets*`, async (route) => {
    await route.fetch();
    await alice.kill();
    await route.abort();
  });
  await tweet(page, "unanswered");
  assert.equal(alice.isRunning, false);
  await refuge();

  await page.reload();
  await tweet(page, "from the copy");
  const second = await refuge();

  // With alice down, cutting the second node off leaves no majority, so it can only queue this one.
  await second.call("POST", "/v1/faults", { kind: "drop", percent: 100 });
  await tweet(page, "queued");
  await page.getByText("Queued", { exact: true }).waitFor();
  await second.kill();
  await page.unrouteAll();
  await alice.start();
  await page.getByText("Your queued tweet has committed.").waitFor();

  // The second node now proposes its own copy, ahead of its own tweet.
  await second.start();
  await second.call("POST", "/v1/tweets", { text: "welcome back" });
  await page.locator(".tweet", { hasText: "welcome back" }).waitFor();
  const once = ["at home", "unanswered", "from the copy", "queued", "welcome back"];
  for (const node of nodes) assert.deepEqual(await logged(node), once);
});
