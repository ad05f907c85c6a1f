// The web page in Chromium, used as a person would use it, against real nodes.

import assert from "node:assert/strict";
import { rmSync } from "node:fs";
import { join } from "node:path";
import { after, test } from "node:test";

import { appointment, book, openCalendar } from "./calendar.js";
import { eventually, launchBrowser, openPage, startCluster } from "./cluster.js";

/** @import { Page } from "playwright-core" */

const NAMES = ["alice", "bob", "carol"];
const PHONE = { viewport: { width: 360, height: 720 }, hasTouch: true, isMobile: true };

const browser = await launchBrowser();
after(() => browser.close());

const button = (/** @type {Page} */ page, /** @type {string} */ name) =>
  page.getByRole("button", { name, exact: true });

/**
 * @param {Page} page
 * @param {string} text
 */
async function tweet(page, text) {
  await page.getByLabel("Your tweet").fill(text);
  await button(page, "Tweet").click();
  await eventually(async () => assert.equal(await page.getByLabel("Your tweet").inputValue(), ""));
}

/**
 * Waits until the timeline shows exactly `texts`.
 * @param {Page} page
 * @param {string[]} texts
 */
async function shows(page, texts) {
  await eventually(async () =>
    assert.deepEqual(await page.locator(".tweet .typed").allTextContents(), texts),
  );
}

test("a tweet reaches the other pages, and blocks and mutes hide it", async (t) => {
  const nodes = await startCluster(t, NAMES);
  const [alice, bob] = await Promise.all(
    nodes.slice(0, 2).map((node) => openPage(t, browser, node)),
  );
  await bob.getByText("No tweets to show").waitFor();
  assert.doesNotMatch(bob.url(), /token/);

  await tweet(alice, "hello from alice");
  await tweet(bob, "hello from bob");
  await shows(bob, ["hello from bob", "hello from alice"]);

  await alice.getByRole("link", { name: "People" }).click();
  await button(alice, "Block bob").click();
  await shows(bob, ["hello from bob"]);
  await bob.getByRole("link", { name: "People" }).click();
  await bob.getByText("has blocked you").waitFor();
  await bob.goBack();
  await alice.getByRole("button", { name: "Block bob", pressed: true }).click();
  await shows(bob, ["hello from bob", "hello from alice"]);

  await button(alice, "Mute bob").click();
  await alice.goBack();
  await shows(alice, ["hello from alice"]);
});

test("markup and control characters stay text, in every view", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const page = await openPage(t, browser, node);
  const markup = `<script>alert(1)</script><img src=x onerror=alert(2)><i class="made">&amp; 你好 🎉`;
  await tweet(page, markup);
  await node.call("POST", "/v1/tweets", { text: "a\u001b[31m\0\t\u202eb" });
  await shows(page, ["aU+001B[31mU+0000\tU+202Eb", markup]);

  await node.call("POST", "/v1/appointments", {
    name: markup,
    start: "2027-01-12T09:00:00Z",
    end: "2027-01-12T10:00:00Z",
  });
  await page.getByRole("link", { name: "Cluster" }).click();
  await page.locator("#log").getByText(markup).nth(1).waitFor();
  assert.equal(await page.locator(".made, main img, main script").count(), 0);
  await openCalendar(page);
  await appointment(page, markup).click();
  assert.equal(await page.locator("#details-name").textContent(), markup);

  // Were there a slip in the page, the policy would still hold.
  const slip = await browser.newPage();
  t.after(() => slip.close());
  await slip.goto(node.url);
  await assert.rejects(
    slip.evaluate(() => (document.body.innerHTML = "<b>")),
    /TrustedHTML/,
  );
});

test("older tweets are a click away, and stay as new ones arrive", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const texts = Array.from({ length: 35 }, (_, number) => `number ${number}`);
  for (const text of texts) await node.call("POST", "/v1/tweets", { text });
  const page = await openPage(t, browser, node);
  await shows(page, texts.slice(5).reverse());
  await button(page, "Show older tweets").click();
  await tweet(page, "newest");
  await shows(page, [...texts, "newest"].reverse());
  assert.ok(await button(page, "Show older tweets").isHidden());
});

test("queued writes and stale reads are marked, and a page outlives its node", async (t) => {
  const [alice, bob, carol] = await startCluster(t, NAMES);
  const page = await openPage(t, browser, alice);
  await tweet(page, "before");
  await Promise.all([bob.kill(), carol.kill()]);
  await tweet(page, "cut off");
  await page.locator(".tweet", { hasText: "cut off" }).getByText("Queued").waitFor();
  await page.locator("#feed").getByText("May be stale").waitFor();

  await alice.kill();
  await page.getByText("The node does not answer.").waitFor();
  await Promise.all([alice.start(), bob.start()]);
  await page.locator("#feed").getByText("May be stale").waitFor({ state: "detached" });
  await page.locator(".tweet.queued").waitFor({ state: "detached" });
  await shows(page, ["cut off", "before"]);
  await bob.call("POST", "/v1/tweets", { text: "after" });
  await shows(page, ["after", "cut off", "before"]);
});

test("the badge names the reason why a node cannot commit", async (t) => {
  const nodes = await startCluster(t, NAMES);
  const [alice] = nodes;
  await Promise.all(nodes.map((node) => node.kill()));
  rmSync(join(alice.directory, alice.name), { recursive: true });
  await alice.start();
  const page = await openPage(t, browser, alice);
  await page.getByText("Forming", { exact: true }).waitFor();
});

test("the cluster view injects loss, and shows it being repaired", async (t) => {
  const [alice, bob, carol] = await startCluster(t, NAMES);
  const page = await openPage(t, browser, bob);
  // In the feed, bob would mark the tweet as read, and take the lead by that write.
  await page.getByRole("link", { name: "Cluster" }).click();
  await page.locator("#nodes tr", { hasText: "alice" }).waitFor();
  await alice.call("POST", "/v1/tweets", { text: "first" });
  await page.locator("#nodes tr", { hasText: "alice" }).getByText("Leads").waitFor();
  await page.locator("#nodes tr", { hasText: "alice" }).getByText("% lost").waitFor();
  await Promise.all([page.waitForResponse(/v1\/trace/), button(page, "Follow").click()]);

  await page.getByLabel("Lose").fill("1");
  await page.locator("#drop-unit").selectOption("messages");
  await page.getByLabel("At role").selectOption("acceptor");
  await carol.kill();
  await button(page, "Drop").click();
  await page.getByText("drop acceptor 1").waitFor();
  await alice.call("POST", "/v1/tweets", { text: "through the loss" });
  await page.locator("#log").getByText("through the loss").waitFor();
  await page.locator("#messages .lost").waitFor();
  await page.locator("#trace .lost").waitFor();
  await page.locator("#nodes tr", { hasText: "carol" }).getByText("Unreachable").waitFor();

  await button(page, "Delay").click();
  await button(page, "Remove delay 80ms").click();
  await page.getByText("delay 80ms").waitFor({ state: "detached" });

  await button(page, "Limit").click();
  await button(page, "Remove limit 5Mbit/s").click();
  await page.getByText("limit 5Mbit/s").waitFor({ state: "detached" });
});

test("a wrong token is explained, and every view fits a phone", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  await node.call("POST", "/v1/tweets", { text: "x".repeat(500) });
  const page = await openPage(t, browser, node, { ...PHONE, token: "wrong" });
  await page.getByText("does not accept that token").waitFor();
  await page.getByLabel("Token").fill(node.token);
  await button(page, "Sign in").tap();

  for (const [view, content] of [
    ["Feed", ".tweet"],
    ["Cluster", "#log table"],
    ["Calendar", "#agenda .empty"],
  ]) {
    await page.getByRole("link", { name: view }).tap();
    await page.locator(content).first().waitFor();
    assert.equal(
      await page.evaluate(() => document.documentElement.scrollWidth),
      PHONE.viewport.width,
      view,
    );
  }
  await button(page, "New appointment").tap();
  await book(page, "Dentist");
  await appointment(page, "Dentist").waitFor();

  await button(page, "Sign out").tap();
  await page.getByLabel("Token").waitFor();
});
