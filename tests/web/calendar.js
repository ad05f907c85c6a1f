// Using the page's calendar in a test.

import assert from "node:assert/strict";

/** @import { Locator, Page } from "playwright-core" */

export const appointment = (/** @type {Page} */ page, /** @type {string} */ name) =>
  page.locator(".appointment:visible", { hasText: name });

/**
 * Opens the calendar as it is on Tuesday 12 January 2027.
 * @param {Page} page
 */
export async function openCalendar(page) {
  await page.clock.setFixedTime("2027-01-12T07:00:00Z");
  await page.reload();
  await page.getByRole("link", { name: "Calendar" }).click();
  await page.locator("#calendar-count:not(:empty)").waitFor({ state: "attached" });
}

/**
 * The point of the window that lies `down` an element's middle, from 0 to 1.
 * @param {Locator} element
 * @returns {Promise<[number, number]>}
 */
export async function within(element, down = 0.5) {
  await element.waitFor();
  const box = (await element.boundingBox()) ?? assert.fail("it is hidden");
  return [box.x + box.width / 2, box.y + box.height * down];
}

/**
 * The point at which the week shows `hour` on a day. Monday is 0.
 * @param {Page} page
 * @param {number} day
 * @param {number} hour
 */
export function point(page, day, hour) {
  return within(page.locator(".day").nth(day), hour / 24);
}

/**
 * @param {Page} page
 * @param {[number, number]} from
 * @param {[number, number]} to
 */
export async function drag(page, from, to) {
  await page.mouse.move(...from);
  await page.mouse.down();
  await page.mouse.move(...to, { steps: 3 });
  await page.mouse.up();
}

/**
 * Fills in the open booking form, and sends it.
 * @param {Page} page
 * @param {string} name
 * @param {string[]} [guests]
 */
export async function book(page, name, guests = []) {
  await page.getByRole("textbox", { name: "Title" }).fill(name);
  for (const guest of guests) await page.getByRole("checkbox", { name: guest }).check();
  await page.getByRole("button", { name: "Book", exact: true }).click();
}
