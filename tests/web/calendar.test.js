// The page's calendar in Chromium, against real nodes. The browser is in Berlin.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { appointment, book, drag, openCalendar, point, within } from "./calendar.js";
import { eventually, launchBrowser, openPage, startCluster } from "./cluster.js";

/** @import { Page } from "playwright-core" */
/** @import { Node } from "./cluster.js" */

const PHONE = { viewport: { width: 360, height: 720 }, hasTouch: true, isMobile: true };
const BERLIN = new Intl.DateTimeFormat("sv", {
  timeZone: "Europe/Berlin",
  dateStyle: "short",
  timeStyle: "short",
});

const browser = await launchBrowser();
after(() => browser.close());

const button = (/** @type {Page} */ page, /** @type {string} */ name) =>
  page.getByRole("button", { name, exact: true });
const told = (/** @type {Page} */ page, /** @type {string | RegExp} */ text) =>
  page.getByRole("dialog").getByText(text).filter({ visible: true }).first().waitFor();

/**
 * A booking in January 2027, with times such as "13T09:00".
 * @param {string} name
 * @param {string} start
 * @param {string} end
 */
function january(name, start, end, more = {}) {
  return { name, start: `2027-01-${start}:00+01:00`, end: `2027-01-${end}:00+01:00`, ...more };
}

/**
 * Waits until the node lists exactly these, each as "Name 01-13 09:00 to 10:00".
 * @param {Node} node
 * @param {string[]} expected
 */
async function holds(node, ...expected) {
  const local = (/** @type {string} */ time) => BERLIN.format(new Date(time));
  const line = (/** @type {Record<string, string>} */ { name, start, end }) =>
    `${name} ${local(start).slice(5)} to ${local(end).slice(11)}`;
  await eventually(async () =>
    assert.deepEqual((await node.call("GET", "/v1/appointments")).appointments.map(line), expected),
  );
}

test("a clash shows while a time is chosen, an invitee answers, and cancelling is undone", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const [dana, erik] = await Promise.all(
    ["dana", "erik"].map(async (name) => {
      const { token } = await node.call("POST", "/v1/people", { name });
      return openPage(t, browser, node, { token });
    }),
  );
  await node.call(
    "POST",
    "/v1/appointments",
    january("Therapy", "13T11:00", "13T12:00", { private: true }),
  );
  await Promise.all([dana, erik].map(openCalendar));

  await drag(dana, await point(dana, 2, 9.2), await point(dana, 2, 10.3));
  await book(dana, "Design review", ["erik"]);
  await holds(node, "Design review 01-13 09:00 to 10:30", "Therapy 01-13 11:00 to 12:00");

  await erik.mouse.click(...(await point(erik, 2, 11.2)));
  await told(erik, "You are free then.");
  await erik.getByRole("checkbox", { name: "alice" }).check();
  await told(erik, /alice is already booked then.*Busy.*11:00.*12:00/);
  await erik.getByRole("img", { name: /erik is busy 0?9:00 to 10:30/ }).waitFor();
  await book(erik, "Coffee");
  await told(erik, /Not booked.*alice is already booked then/);
  assert.doesNotMatch(await erik.content(), /Therapy/);
  await erik.getByLabel("Start time").fill("11:30");
  await button(erik, "12:00").click();
  await told(erik, "Everybody is free then.");
  await button(erik, "Book").click();

  await appointment(erik, "Design review").click();
  await button(erik, "Decline").click();
  await erik.getByRole("button", { name: /Design review.*declined/ }).waitFor();
  await dana.getByRole("button", { name: /Design review.*, dana$/ }).click();
  await told(dana, "declined");
  await button(dana, "Cancel appointment").click();
  await appointment(erik, "Design review").waitFor({ state: "detached" });
  await button(dana, "Undo").click();
  await appointment(erik, "Design review").waitFor();

  assert.equal(await appointment(dana, "Coffee").count(), 0);
  await button(dana, "Everyone").click();
  await dana.getByRole("button", { name: /Coffee.*12:00.*13:00/ }).waitFor();
  await appointment(dana, "Busy").waitFor();
});

test("dragging moves and resizes, in the week and in the month, and so do the arrow keys", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  await node.call("POST", "/v1/appointments", january("Gym", "12T09:00", "12T10:00"));
  await node.call("POST", "/v1/appointments", january("Lunch", "15T12:00", "15T13:00"));
  const page = await openPage(t, browser, node);
  await openCalendar(page);
  const gym = appointment(page, "Gym");
  const isAt = async (/** @type {string} */ when) => {
    await holds(
      node,
      ...[`Gym ${when}`, "Lunch 01-15 12:00 to 13:00"].sort((a, b) =>
        a.split(" ")[1].localeCompare(b.split(" ")[1]),
      ),
    );
    await page.locator(".held").waitFor({ state: "detached" });
  };

  await drag(page, await within(gym), await point(page, 2, 11));
  await isAt("01-13 10:30 to 11:30");
  await drag(page, await within(gym.locator(".grip")), await point(page, 2, 12.2));
  await isAt("01-13 10:30 to 12:15");

  await drag(page, await within(gym), await point(page, 4, 12));
  await page.getByText(/Not moved.*You are already booked then.*Lunch/).waitFor();
  await isAt("01-13 10:30 to 12:15");

  await gym.focus();
  for (const key of ["ArrowRight", "ArrowUp", "Shift+ArrowUp", "Enter"])
    await page.keyboard.press(key);
  await isAt("01-14 10:15 to 11:45");
  await page.keyboard.press("Control+z");
  await page.getByRole("button", { name: /Gym, Wed 13 Jan/ }).waitFor();

  await button(page, "Month").click();
  await drag(page, await within(gym), await within(page.locator('.cell[data-day="2027-01-26"]')));
  await isAt("01-26 10:30 to 12:15");
});

test("a series keeps its hour across daylight saving, and changes in parts", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const page = await openPage(t, browser, node);
  await openCalendar(page);
  await button(page, "New appointment").click();
  await page.getByLabel("Start date").fill("2027-03-16");
  await page.getByText("Repeat, place, notes and more").click();
  await page.getByRole("combobox", { name: "Repeat", exact: true }).selectOption("Weekly");
  await page.getByLabel("End of the repeats").selectOption("Until");
  await page.getByLabel("Last day").fill("2027-04-06");
  await page.getByLabel("Place").fill("Hall");
  await book(page, "Choir");
  const choir = (/** @type {string} */ day, name = "Choir") => `${name} ${day} 09:00 to 10:00`;
  await holds(node, ...["03-16", "03-23", "03-30", "04-06"].map((day) => choir(day)));

  await button(page, "Agenda").click();
  await appointment(page, "Choir").nth(1).click();
  await told(page, "Every week on Tuesday, until 6 Apr 2027");
  await button(page, "Cancel appointment").click();
  await button(page, "Only this one").click();
  await page.getByRole("button", { name: /Choir, Tue 23 Mar/ }).waitFor({ state: "detached" });

  await appointment(page, "Choir").nth(1).click();
  await button(page, "Edit").click();
  await page.getByRole("textbox", { name: "Title" }).fill("Concert");
  await button(page, "Save").click();
  await button(page, "This and the following").click();
  await holds(node, choir("03-16"), choir("03-30", "Concert"), choir("04-06", "Concert"));
});

test("the keyboard alone books, nights run past midnight, and days are a named bar", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  await node.call(
    "POST",
    "/v1/appointments",
    january("Fair", "15T08:00", "19T18:00", { free: true }),
  );
  const page = await openPage(t, browser, node);
  await openCalendar(page);
  const bar = await page.locator("#week-bars").getByText("Fair").boundingBox();
  assert.ok(bar && bar.width > 15);
  assert.equal(await page.locator(".day .appointment").count(), 0);

  await page.getByRole("application", { name: "Week" }).focus();
  for (const key of ["ArrowRight", "ArrowDown", "Shift+ArrowDown", "Enter", ..."Gym", "Enter"])
    await page.keyboard.press(key);
  await page.getByRole("button", { name: /Gym, Wed 13 Jan.*9:30.*10:30/ }).waitFor();

  await button(page, "New appointment").click();
  await page.getByLabel("Start time").fill("22:00");
  await page.getByLabel("End time").fill("02:00");
  await book(page, "Night");
  await holds(
    node,
    "Night 01-12 22:00 to 02:00",
    "Gym 01-13 09:30 to 10:30",
    "Fair 01-15 08:00 to 18:00",
  );
  await appointment(page, "Night").nth(1).waitFor({ state: "attached" });

  await button(page, "New appointment").click();
  await page.getByLabel("Start time").fill("02:30");
  for (const [day, reason] of [
    ["2027-03-28", "clocks go forward"],
    ["2027-10-31", "comes twice"],
  ]) {
    await page.getByLabel("Start date").fill(day);
    await book(page, "Night shift");
    await told(page, new RegExp(`Not booked.*${reason}`));
  }
});

test("a queued booking and its refusal both outlast a reload", async (t) => {
  const [alice, bob] = await startCluster(t, ["alice", "bob", "carol"]);
  const page = await openPage(t, browser, alice);
  await openCalendar(page);
  await alice.call("POST", "/v1/faults", { kind: "drop", percent: 100 });
  await bob.call("POST", "/v1/faults", { kind: "drop", percent: 100, from: "alice" });
  await page.getByText("No majority", { exact: true }).waitFor();
  await bob.call("POST", "/v1/appointments", january("Offsite", "12T08:00", "12T12:00"));

  await button(page, "New appointment").click();
  await book(page, "Lunch", ["bob"]);
  await appointment(page, "Lunch").getByText("Queued").waitFor();
  await page.reload();
  await appointment(page, "Lunch").getByText("Queued").waitFor();

  await Promise.all([alice, bob].map((node) => node.call("DELETE", "/v1/faults")));
  const refusal = page.getByText(/Your queued booking was refused.*Lunch.*Offsite.*8:00.*12:00/);
  await refusal.waitFor();
  await page.reload();
  await button(page, "Choose another time").click();
  await page.getByLabel("Start time").fill("12:30");
  await button(page, "Book").click();
  await holds(bob, "Offsite 01-12 08:00 to 12:00", "Lunch 01-12 12:30 to 13:30");
  await refusal.waitFor({ state: "detached" });
});

test("on a phone the agenda comes first, a file is imported, and an app gets a password", async (t) => {
  const [node] = await startCluster(t, ["alice"]);
  const { token } = await node.call("POST", "/v1/people", { name: "dana" });
  const page = await openPage(t, browser, node, { ...PHONE, token });
  await openCalendar(page);
  await page.getByText("Nothing in these four weeks").waitFor();

  const event = (/** @type {string} */ name, /** @type {string} */ start) =>
    `BEGIN:VEVENT\nUID:${name}\nSUMMARY:${name}\nDTSTART${start}\nEND:VEVENT\n`;
  const events =
    event("Birthday", ";VALUE=DATE:20270114") + event("Dentist", ":20270113T090000\nDURATION:PT1H");
  const choose = (/** @type {string} */ text) =>
    page
      .getByLabel("Calendar file")
      .setInputFiles({ name: "old.ics", mimeType: "text/calendar", buffer: Buffer.from(text) });
  await button(page, "More").tap();
  await button(page, "Import a file").tap();
  await choose("hello");
  await told(page, "Not imported.");
  await choose(`BEGIN:VCALENDAR\nVERSION:2.0\n${events}END:VCALENDAR\n`);
  await told(page, "2 added");
  await button(page, "Close").tap();
  await page.getByRole("button", { name: /Dentist, Wed 13 Jan.*9:00.*10:00/ }).waitFor();

  for (const layout of ["Month", "Week", "Agenda"]) {
    await button(page, layout).tap();
    await page.getByRole("button", { name: /Birthday, Thu 14 Jan, all day/ }).waitFor();
    const width = await page.evaluate(() => document.documentElement.scrollWidth);
    assert.equal(width, PHONE.viewport.width, layout);
  }

  await button(page, "More").tap();
  await button(page, "Connect a calendar app").tap();
  await page.getByRole("textbox", { name: "Device" }).fill("phone");
  await button(page, "Make a password").tap();
  const [address, name, password] = await Promise.all(
    ["Server address", "User name", "Password"].map((name) =>
      page.getByRole("textbox", { name }).inputValue(),
    ),
  );
  const headers = { authorization: `Basic ${btoa(`${name}:${password}`)}` };
  const reply = await fetch(address, { method: "PROPFIND", headers });
  assert.match(await reply.text(), /\/dav\/principals\/dana\//);
});
