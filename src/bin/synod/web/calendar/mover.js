// Opening, moving and resizing appointments: by dragging, or with the arrow keys.
//
// While one is held, the layout is drawn again with that entry at its new time. Drawing replaces its
// button, so all events are heard on the element around the layouts.

import { byId } from "../dom.js";
import { DAY_MINUTES, minutesOf, shift } from "../time.js";
import { dayNamed, daysBetween, inWords, lengthMinutes, overlap } from "./days.js";
import { isLong, mayEdit } from "./entries.js";

/** @import { Entry, Period } from "./types.js" */

/**
 * @typedef {object} Host
 * @property {(key: string | undefined) => Entry | undefined} find
 * @property {() => Period} shown
 * @property {() => void} draw
 * @property {(entry: Entry) => void} open
 * @property {(entry: Entry, period: Period) => Promise<void>} drop
 */

/** @typedef {{day: Date, minutes: number}} Spot */

const STEP_MINUTES = 15;
/** A pointer that strays less than this has not moved. */
const SLACK_PIXELS = 5;
/** A finger must rest this long before it drags, since it scrolls otherwise. */
const HOLD_MS = 350;
const SCROLL_PIXELS = 16;

/** @type {Record<string, [across: number, down: number] | undefined>} */
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

export class Mover {
  /** @type {{entry: Entry, period: Period, isDropped?: boolean} | undefined} */
  #held;
  /** Ends the listeners of the press that is under way. */
  #press = new AbortController();
  #root;
  #host;

  /**
   * @param {HTMLElement} root
   * @param {Host} host
   */
  constructor(root, host) {
    this.#root = root;
    this.#host = host;
    root.addEventListener("pointerdown", (event) => this.#begin(event));
    root.addEventListener("keydown", (event) => this.#key(event));
    root.addEventListener("click", (event) => {
      const { entry } = this.#under(event);
      if (entry && !this.#held) host.open(entry);
    });
    root.addEventListener("contextmenu", (event) => this.#held && event.preventDefault());
    // Without a listener here from the start, browsers scroll without asking.
    root.addEventListener("touchmove", () => {}, { passive: false });
    addEventListener("keydown", ({ key }) => ["Escape", "Tab"].includes(key) && this.#putBack());
    addEventListener("pointerdown", () => this.#putBack(), { capture: true });
  }

  /**
   * @param {Entry} entry
   * @returns {Entry} The entry, at its new time if it is the one that is held.
   */
  preview(entry) {
    return entry.key === this.#held?.entry.key ? { ...entry, period: this.#held.period } : entry;
  }

  /** Lifts the entry that is held above the others, after each drawing. */
  mark() {
    for (const button of this.#buttons(this.#held?.entry)) button.classList.add("held");
  }

  /**
   * @param {Entry | undefined} entry
   * @returns {HTMLElement[]}
   */
  #buttons(entry) {
    if (!entry) return [];
    const selector = `:scope > :not([hidden]) [data-key="${CSS.escape(entry.key)}"]`;
    return [...this.#root.querySelectorAll(selector)].filter((it) => it instanceof HTMLElement);
  }

  /** @param {Event} event */
  #under({ target }) {
    const found = target instanceof Element && target.closest(".appointment");
    const button = found instanceof HTMLElement ? found : undefined;
    const entry = this.#host.find(button?.dataset.key);
    const isFixed = !entry || !mayEdit(entry) || button?.matches(".item") || this.#held?.isDropped;
    return { entry, isFixed, isAmongHours: button?.matches(".block") ?? false };
  }

  /** @param {PointerEvent} down */
  #begin(down) {
    const { entry, isFixed, isAmongHours } = this.#under(down);
    if (!entry || isFixed || down.button !== 0) return;
    const resizes = down.target instanceof Element && down.target.matches(".grip");
    const [origin, isFinger] = [this.#spotAt(down), down.pointerType === "touch"];
    const { signal } = (this.#press = new AbortController());
    const lift = () => {
      this.#root.setPointerCapture(down.pointerId);
      this.#hold(entry, entry.period);
    };
    const resting = isFinger ? setTimeout(lift, HOLD_MS) : undefined;
    signal.addEventListener("abort", () => clearTimeout(resting));

    const follow = (/** @type {PointerEvent} */ event) => {
      if (!this.#held) {
        const strayed = Math.hypot(event.clientX - down.clientX, event.clientY - down.clientY);
        if (strayed < SLACK_PIXELS) return;
        if (isFinger) return this.#press.abort();
        lift();
      }
      if (isAmongHours) scrollTowards(event);
      const spot = this.#spotAt(event);
      const steps = isAmongHours ? Math.round((spot.minutes - origin.minutes) / STEP_MINUTES) : 0;
      const days = daysBetween(origin.day, spot.day);
      this.#hold(entry, altered(entry, entry.period, days, steps * STEP_MINUTES, resizes));
    };
    const stayStill = (/** @type {Event} */ event) => this.#held && event.preventDefault();
    // A touch stays with the element where it began, even after that has left the page.
    down.target?.addEventListener("touchmove", stayStill, { signal, passive: false });
    addEventListener("pointermove", follow, { signal });
    addEventListener("pointerup", () => this.#drop(), { signal });
    addEventListener("pointercancel", () => this.#putBack(), { signal });
  }

  /**
   * The day that is nearest to the pointer, and how far down its column the pointer is.
   * @param {PointerEvent} event
   * @returns {Spot}
   */
  #spotAt({ clientX: x, clientY: y }) {
    const cells = [...this.#root.querySelectorAll(":scope > :not([hidden]) [data-day]")];
    const spots = cells.map((cell) => {
      const { left, right, top, bottom, height } = cell.getBoundingClientRect();
      return {
        distance: Math.max(left - x, x - right, 0) + Math.max(top - y, y - bottom, 0),
        day: dayNamed(cell.getAttribute("data-day") ?? ""),
        minutes: Math.max(0, Math.min((y - top) / height, 1)) * DAY_MINUTES,
      };
    });
    return spots.reduce((best, spot) => (spot.distance < best.distance ? spot : best));
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    const { entry, isFixed, isAmongHours } = this.#under(event);
    const arrow = ARROWS[event.key];
    if (!entry || isFixed || event.altKey || event.ctrlKey || event.metaKey) return;
    if (arrow) {
      const [across, down] = arrow;
      const [days, minutes] = isAmongHours ? [across, down * STEP_MINUTES] : [across + 7 * down, 0];
      const original = this.#held?.entry ?? entry;
      const period = altered(original, entry.period, days, minutes, event.shiftKey);
      if (overlap(period, this.#host.shown())) this.#hold(original, period);
      this.#buttons(entry)[0]?.focus();
    } else if (this.#held && (event.key === "Enter" || event.key === " ")) {
      this.#drop();
    } else {
      return;
    }
    event.preventDefault();
  }

  /**
   * @param {Entry} entry
   * @param {Period} period
   */
  #hold(entry, period) {
    if (this.#held && isSame(this.#held.period, period)) return;
    this.#held = { entry, period };
    byId("calendar-moving").textContent =
      `${inWords(period, entry.all_day)}. Enter saves, and Escape puts it back.`;
    this.#host.draw();
  }

  async #drop() {
    const held = this.#held;
    if (!held || isSame(held.entry.period, held.period)) return this.#putBack();
    this.#press.abort();
    held.isDropped = true;
    await this.#host.drop(held.entry, held.period).finally(() => this.#release());
  }

  #putBack() {
    this.#press.abort();
    if (this.#held && !this.#held.isDropped) this.#release();
  }

  #release() {
    const entry = this.#held?.entry;
    this.#held = undefined;
    byId("calendar-moving").textContent = "";
    this.#host.draw();
    if (document.activeElement === document.body)
      this.#buttons(entry)[0]?.focus({ preventScroll: true });
  }
}

/**
 * `period` later by so much on the wall clock, or with only its end later if it `resizes`.
 * @param {Entry} entry
 * @param {Period} period
 * @param {number} days
 * @param {number} minutes
 * @param {boolean} resizes
 * @returns {Period}
 */
function altered(entry, period, days, minutes, resizes) {
  const later = (/** @type {Date} */ time) => shift(time, days, minutesOf(time) + minutes);
  const after = (/** @type {Date} */ time, /** @type {number} */ length) =>
    new Date(time.getTime() + length * 60_000);
  if (days === 0 && minutes === 0) return period;
  if (resizes) {
    const least = entry.all_day ? shift(period.start, 1) : after(period.start, STEP_MINUTES);
    return { start: period.start, end: later(period.end) < least ? least : later(period.end) };
  }
  const start = later(period.start);
  return { start, end: isLong(entry) ? later(period.end) : after(start, lengthMinutes(period)) };
}

/**
 * @param {Period} one
 * @param {Period} other
 * @returns {boolean}
 */
function isSame(one, other) {
  return one.start.getTime() === other.start.getTime() && one.end.getTime() === other.end.getTime();
}

/**
 * Brings more hours into view when the pointer is above or below those on show.
 * @param {PointerEvent} event
 */
function scrollTowards({ clientY: y }) {
  const top = byId("week-head").getBoundingClientRect().bottom;
  const { bottom } = byId("week").getBoundingClientRect();
  byId("week").scrollBy(0, SCROLL_PIXELS * (Number(y > bottom) - Number(y < top)));
}
