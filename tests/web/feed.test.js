// The feed, the inbox and people in Chromium, mostly on a phone, against real nodes.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import jsQR from "jsqr";
import { PNG } from "pngjs";

import { pieces } from "../../src/bin/synod/web/feed/text.js";
import { eventually, launchBrowser, openPage, startCluster } from "./cluster.js";

/** @import { Page } from "playwright-core" */
/** @import { Node } from "./cluster.js" */

const PHONE = { viewport: { width: 360, height: 720 }, hasTouch: true, isMobile: true };

const browser = await launchBrowser();
after(() => browser.close());

const button = (/** @type {Page} */ page, /** @type {string} */ name) =>
  page.getByRole("button", { name, exact: true });
const tab = (/** @type {Page} */ page, /** @type {string} */ name) =>
  page.getByRole("navigation").getByRole("link", { name });
const tweetOf = (/** @type {Page} */ page, /** @type {string} */ text) =>
  page.locator(".tweet", { hasText: text });

/**
 * Adds a person, and gives their token and a way to make requests as them.
 * @param {Node} node
 * @param {string} name
 */
async function addPerson(node, name) {
  const { token } = await eventually(() => node.call("POST", "/v1/people", { name }));
  /** @type {(method: string, path: string, body?: object) => Promise<any>} */
  const call = async (method, path, body) => {
    const init = { method, headers: { authorization: `Bearer ${token}` } };
    const response = await fetch(node.url + path, { ...init, body: JSON.stringify(body) });
    assert.ok(response.ok, `${path}: ${response.status}`);
    return response.json();
  };
  /** @type {(text: string, reply_to?: number) => Promise<number>} */
  const tweet = async (text, reply_to) =>
    (await call("POST", "/v1/tweets?timeout=50", { text, reply_to })).index;
  return { token, call, tweet };
}

/**
 * Waits until the feed shows exactly `rows`, in which each level of a thread is a leading `>`.
 * @param {Page} page
 * @param {string[]} rows
 */
async function shows(page, rows) {
  const read = () =>
    page.locator(".tweet").evaluateAll((tweets) =>
      tweets.map((tweet) => {
        const depth = Number(/depth-(\d)/.exec(tweet.className)?.[1] ?? 0);
        return ">".repeat(depth) + tweet.querySelector(".typed")?.textContent;
      }),
    );
  await eventually(async () => assert.deepEqual(await read(), rows));
}

/** @param {Page} page */
async function fitsPhone(page) {
  const widest = await page.evaluate(() => {
    const dialogs = [...document.querySelectorAll("dialog")];
    return Math.max(...[document.documentElement, ...dialogs].map((it) => it.scrollWidth));
  });
  assert.equal(widest, PHONE.viewport.width);
}

/**
 * Reads the QR code on show as a camera would, and closes its dialog.
 * @param {Page} page
 * @returns {Promise<string>} The token in the link.
 */
async function scan(page) {
  const { data, width, height } = PNG.sync.read(await page.getByLabel("QR code").screenshot());
  const link = jsQR(new Uint8ClampedArray(data), width, height)?.data ?? "";
  assert.equal(link, await page.locator("#link-address").inputValue());
  await button(page, "Done").click();
  return link.split("/#token=")[1];
}

test("only http and https become links, and only users' names become mentions", () => {
  const marked = (/** @type {string} */ text) =>
    pieces(text, (name) => ["dana", "j.r.", "प्रिया"].includes(name))
      .map((it) => (it.link ? `<${it.text}>` : it.mention ? `«${it.text}»` : it.text))
      .join("");
  for (const expected of [
    "see <https://example.org/a?b=c&d#e>, or <HTTP://example.org>.",
    "(<https://example.org/wiki/Paxos_(computer_science)>)!",
    `"<https://example.org/@dana>" 見て<https://example.org/道>。`,
    "javascript:alert(1) data:text/html,x file:///etc ftp://example.org xhttp://example.org",
    "https:// https://... http://[ https://bank.example@evil.example/",
    "«@dana». «@j.r.» «@प्रिया», @nobody dana@dana @danast",
  ])
    assert.equal(marked(expected.replace(/[<>«»]/g, "")), expected);
});

test("a person is invited by QR code, adds a device, and is signed out when it is revoked", async (t) => {
  const [alice] = await startCluster(t, ["alice"]);
  await addPerson(alice, "w".repeat(60));
  const operator = await openPage(t, browser, alice, PHONE);
  await tab(operator, "People").tap();
  await operator.getByLabel("Invite somebody").fill("Dana Scully");
  await button(operator, "Invite").tap();
  await operator.getByText("is no name").waitFor();
  await operator.getByLabel("Invite somebody").fill("dana");
  await button(operator, "Invite").tap();
  const phone = await openPage(t, browser, alice, { ...PHONE, token: await scan(operator) });
  await fitsPhone(operator);

  await tab(phone, "People").tap();
  await button(phone, "Your devices").tap();
  assert.ok(await phone.locator("#invite").isHidden());
  assert.ok(await phone.locator("a[href='#cluster']").isHidden());
  await phone.getByLabel("Add a device").fill("laptop");
  await button(phone, "Make a link").tap();
  await phone.getByLabel("QR code").waitFor();
  await fitsPhone(phone);
  const laptop = await openPage(t, browser, alice, { token: await scan(phone) });
  await laptop.getByText("Posting as dana").first().waitFor();

  await button(phone, "Revoke laptop").tap();
  await button(phone, "Revoke").tap();
  await laptop.getByText("does not accept that token").waitFor();
  await button(phone, "Revoke laptop").waitFor({ state: "detached" });

  await button(operator, "Devices of dana").tap();
  await button(operator, "Remove dana").tap();
  await button(operator, "Remove").tap();
  await phone.getByText("does not accept that token").waitFor();
  await button(operator, "Devices of dana").waitFor({ state: "detached" });
});

test("a conversation is held in threads, searched and partly deleted", async (t) => {
  const [alice] = await startCluster(t, ["alice"]);
  const [dana, erin] = [await addPerson(alice, "dana"), await addPerson(alice, "erin")];
  const page = await openPage(t, browser, alice, { ...PHONE, token: dana.token });
  const question = "Lunch? https://example.org/menu";
  const first = await erin.tweet(question);
  await erin.tweet("Another matter");
  const link = page.getByRole("link", { name: "https://example.org/menu" });
  assert.equal(await link.getAttribute("href"), "https://example.org/menu");

  await tweetOf(page, "Lunch?").getByRole("button", { name: "Reply" }).tap();
  await page.getByLabel("Your reply").fill("Lunch at noon, @e");
  await button(page, "Mention erin").tap();
  await fitsPhone(page);
  await button(page, "Send").tap();
  const answer = "Lunch at noon, @erin ";
  await shows(page, [question, `>${answer}`, "Another matter"]);
  const [{ event }] = (await erin.call("GET", "/v1/inbox")).items;
  await erin.tweet("Or tea", first);
  await erin.tweet("Fine", event.index);
  const thread = [question, `>${answer}`, ">>Fine", ">Or tea"];
  await shows(page, [...thread, "Another matter"]);
  await fitsPhone(page);

  await page.getByLabel("Search the tweets").fill("LUNCH");
  await page.keyboard.press("Enter");
  await shows(page, [answer, question]);
  await tweetOf(page, "at noon").getByTitle("Show the thread").tap();
  await page.reload();
  await shows(page, thread);
  await erin.tweet("Elsewhere");
  await erin.tweet("Green", first);
  await shows(page, [...thread, ">Green"]);

  assert.equal(await button(page, "Delete").count(), 1);
  await button(page, "Delete").tap();
  await page.getByRole("dialog").getByRole("button", { name: "Delete" }).tap();
  await shows(page, [question, ">Or tea", ">Green", ">Fine"]);
  await erin.call("PUT", "/v1/blocks/dana");
  await page.getByText("deleted, or is hidden from you").waitFor();
});

test("what is unread is counted and marked alike on every device, and new tweets cost no read", async (t) => {
  const [alice] = await startCluster(t, ["alice"]);
  const [dana, erin] = [await addPerson(alice, "dana"), await addPerson(alice, "erin")];
  await erin.tweet("old");
  const page = await openPage(t, browser, alice, { ...PHONE, token: dana.token });
  await shows(page, ["old"]);
  await tab(page, "People").tap();
  await erin.tweet("hello @dana");
  await tab(page, "Inbox 1 unread").waitFor();

  let reads = 0;
  page.on("request", (request) => (reads += Number(request.url().includes("/v1/timeline"))));
  for (let count = 2; count <= 9; count++) {
    await erin.tweet(`number ${count}`);
    await tab(page, `Feed ${count} unread`).waitFor();
  }
  assert.ok(reads < 4, `${reads} reads for 8 tweets`);

  await tab(page, "Feed").tap();
  await tweetOf(page, "hello").getByText("New", { exact: true }).waitFor();
  assert.equal(await page.locator(".tweet .badge").count(), 9);
  await tab(page, "Inbox").tap();
  await page.locator(".concern", { hasText: /erin mentioned you.*New.*hello @dana/ }).waitFor();
  await fitsPhone(page);
  await eventually(async () => {
    const { read, tweets } = await dana.call("GET", "/v1/timeline");
    const { items } = await dana.call("GET", "/v1/inbox");
    assert.deepEqual([read, items[0].unread], [tweets[0].index, false]);
  });

  await erin.tweet("later");
  const laptop = await openPage(t, browser, alice, { token: dana.token });
  await tweetOf(laptop, "later").getByText("New", { exact: true }).waitFor();
  assert.equal(await laptop.locator(".tweet .badge, .count:not(:empty)").count(), 1);
});

test("news is notified, but not what a node catches up on, and a queued write's fate is kept", async (t) => {
  const [alice, bob, carol] = await startCluster(t, ["alice", "bob", "carol"]);
  const [dana, erin] = [await addPerson(alice, "dana"), await addPerson(bob, "erin")];
  const early = await erin.tweet("@dana before the page opened");
  const options = { token: dana.token, permissions: ["notifications"] };
  const page = await openPage(t, browser, alice, { ...options, serviceWorkers: "allow" });
  // The page must stay at its own node.
  await page.addInitScript((own) => {
    const fetch = window.fetch;
    window.fetch = (url, init) => (`${url}`.startsWith(own) ? fetch(url, init) : Promise.reject());
  }, alice.url);
  await page.reload();
  const notified = () =>
    page.evaluate(async () => {
      const shown = await (await navigator.serviceWorker.ready).getNotifications();
      return shown.map(({ title, body }) => `${title}: ${body}`).sort();
    });
  await notified();
  await tab(page, "Inbox").click();
  await button(page, "Notify me").click();
  await button(page, "Notifications are on").waitFor();
  await tab(page, "Feed").click();
  await erin.tweet("@dana one");
  await eventually(async () =>
    assert.deepEqual(await notified(), ["erin mentioned you: @dana one"]),
  );

  await alice.call("POST", "/v1/faults", { kind: "drop", percent: 100 });
  for (const node of [bob, carol])
    await node.call("POST", "/v1/faults", { kind: "drop", percent: 100, from: "alice" });
  await page.getByText("No majority", { exact: true }).waitFor();
  await erin.tweet("@dana an hour ago");
  await erin.call("DELETE", `/v1/tweets/${early}`);
  await tweetOf(page, "before the page").getByRole("button", { name: "Reply" }).click();
  await page.getByLabel("Your reply").fill("too late");
  await button(page, "Send").click();
  await tweetOf(page, "too late").getByText("Queued").waitFor();
  await page.clock.setFixedTime(Date.now() + 60 * 60_000);
  for (const node of [alice, bob, carol]) await node.call("DELETE", "/v1/faults");
  await tab(page, "Inbox 2 unread").waitFor();
  await page.getByText("Your queued tweet was refused.").waitFor();
  await page.clock.setFixedTime(Date.now());
  await erin.tweet("@dana two");
  const news = ["one", "two"].map((word) => `erin mentioned you: @dana ${word}`);
  await eventually(async () => assert.deepEqual(await notified(), news));

  // The node forgets the refusal as it restarts, and the page does not.
  await alice.kill();
  await alice.start();
  await page.reload();
  await tab(page, "Inbox").click();
  await page.locator("#writes li", { hasText: /Refused.*too late/ }).waitFor();
});
