// Makes docs/images/calendar.png, from the real page:
//
//     cd tests/web && npm ci && SYNOD=../../target/debug/synod node calendar-picture.js

import { fileURLToPath } from "node:url";

import { appointment, openCalendar } from "./calendar.js";
import { launchBrowser, openPage, startCluster } from "./cluster.js";

/** @type {(day: number, from: string, to: string) => object} */
const on = (day, from, to) => ({
  start: `2027-01-${day}T${from}+01:00`,
  end: `2027-01-${day}T${to}+01:00`,
  zone: "Europe/Berlin",
});

/** @type {(() => Promise<void>)[]} */
const cleanups = [];
const scope = { after: (/** @type {any} */ cleanup) => void cleanups.unshift(cleanup) };
const browser = await launchBrowser();
try {
  const [alice, bob] = await startCluster(scope, ["alice", "bob", "carol"]);
  const weekdays = "FREQ=WEEKLY;BYDAY=MO,TU,WE,TH,FR";
  const days = { start: "2027-01-13T00:00Z", end: "2027-01-16T00:00Z", all_day: true, free: true };
  for (const booking of [
    { name: "Standup", ...on(11, "09:00", "09:30"), rrule: weekdays, participants: ["bob"] },
    { name: "Design review", ...on(12, "13:00", "15:00"), participants: ["bob", "carol"] },
    { name: "Dentist", ...on(14, "11:00", "12:00"), private: true },
    { name: "Market", ...on(16, "10:00", "13:00"), location: "Town square" },
    { name: "Book fair", ...days },
  ])
    await alice.call("POST", "/v1/appointments", booking);
  const lunch = { name: "Lunch", ...on(15, "12:00", "13:00"), participants: ["alice"] };
  await bob.call("POST", "/v1/appointments", lunch);

  const page = await openPage(scope, browser, alice, { viewport: { width: 1120, height: 720 } });
  await openCalendar(page);
  await appointment(page, "Lunch").waitFor();
  const path = fileURLToPath(new URL("../../docs/images/calendar.png", import.meta.url));
  await page.screenshot({ path });
} finally {
  for (const cleanup of cleanups) await cleanup();
  await browser.close();
}
