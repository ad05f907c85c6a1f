// Makes docs/images/phone.png, from the real page:
//
//     cd tests/web && npm ci && SYNOD=../../target/debug/synod node phone-picture.js

import { writeFileSync } from "node:fs";

import { PNG } from "pngjs";

import { eventually, launchBrowser, openPage, startCluster } from "./cluster.js";

const [WIDTH, HEIGHT, GAP] = [360, 720, 24];

/** @type {(() => Promise<void>)[]} */
const cleanups = [];
const scope = { after: (/** @type {any} */ cleanup) => void cleanups.unshift(cleanup) };
const browser = await launchBrowser();
try {
  const [node] = await startCluster(scope, ["alice"]);
  /** @type {Record<string, string>} */
  const tokens = {};
  for (const name of ["dana", "erin", "farid"])
    tokens[name] = (await eventually(() => node.call("POST", "/v1/people", { name }))).token;
  /** @type {(name: string, route: string, body: object) => Promise<number>} */
  const write = async (name, route, body) => {
    const [method, path] = route.split(" ");
    const init = { method, headers: { authorization: `Bearer ${tokens[name]}` } };
    const response = await fetch(node.url + path, { ...init, body: JSON.stringify(body) });
    return (await response.json()).index;
  };
  /** @type {(name: string, text: string, reply_to?: number) => Promise<number>} */
  const tweet = (name, text, reply_to) => write(name, "POST /v1/tweets", { text, reply_to });

  await tweet("farid", "The photos are up, @dana: https://example.org/hike");
  const question = await tweet("dana", "Who is in for lunch on Friday?");
  await write("dana", "PUT /v1/read", { timeline: question });
  await tweet("farid", "Noodles, and @dana picks.", await tweet("erin", "Me! Where?", question));
  const lunch = { name: "Lunch", start: "2027-01-15T11:00Z", end: "2027-01-15T12:00Z" };
  await write("erin", "POST /v1/appointments", { ...lunch, participants: ["dana"] });

  const phone = { viewport: { width: WIDTH, height: HEIGHT }, hasTouch: true, isMobile: true };
  const page = await openPage(scope, browser, node, { ...phone, token: tokens.dana });
  const picture = new PNG({ width: 3 * WIDTH + 2 * GAP, height: HEIGHT });
  /** @type {(place: number, awaited: string) => Promise<void>} */
  const shoot = async (place, awaited) => {
    await page.locator(awaited).first().waitFor();
    const shot = PNG.sync.read(await page.screenshot());
    PNG.bitblt(shot, picture, 0, 0, WIDTH, HEIGHT, place * (WIDTH + GAP), 0);
  };
  await shoot(0, "body:has(.mention) #inbox-count:not(:empty)");
  await page.getByRole("link", { name: "Inbox" }).tap();
  await shoot(1, ".concern");
  await page.getByRole("link", { name: "People" }).tap();
  await page.getByRole("button", { name: "Your devices" }).tap();
  await page.getByRole("button", { name: "Make a link" }).tap();
  await shoot(2, "#link-code svg");
  writeFileSync(new URL("../../docs/images/phone.png", import.meta.url), PNG.sync.write(picture));
} finally {
  for (const cleanup of cleanups) await cleanup();
  await browser.close();
}
