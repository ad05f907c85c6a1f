// Picking a period among the week's hours, by pointer or by keyboard, to book it.

import { byId } from "../dom.js";
import { DAY_MINUTES, clock, shift, span } from "../time.js";
import { book } from "./form.js";

/** @import { Period } from "./types.js" */

const STEP_MINUTES = 30;
const LAST_STEP = DAY_MINUTES / STEP_MINUTES - 1;

export class Picker {
  #cursor = byId("week-cursor");
  #monday = new Date();
  /** A day of the week, and the steps at which picking began and now stands. */
  #picked = { day: (new Date().getDay() + 6) % 7, anchor: 18, head: 18 };
  #dragged = false;
  #grid;
  #columns;

  /**
   * @param {HTMLElement} grid
   * @param {HTMLElement[]} columns
   */
  constructor(grid, columns) {
    this.#grid = grid;
    this.#columns = columns;
    grid.addEventListener("pointerdown", (event) => this.#press(event));
    grid.addEventListener("pointermove", (event) => this.#drag(event));
    // A finger that moves scrolls the grid instead, and the browser then cancels the pointer.
    grid.addEventListener("pointercancel", () => grid.classList.remove("picking"));
    grid.addEventListener("click", () => this.#release());
    grid.addEventListener("keydown", (event) => this.#key(event));
  }

  /** @param {Date} monday */
  show(monday) {
    this.#monday = monday;
    this.#moveCursor();
  }

  /**
   * @param {PointerEvent} event
   * @returns {number}
   */
  #stepAt(event) {
    const { top, height } = this.#grid.getBoundingClientRect();
    return within(Math.floor(((event.clientY - top) / height) * (LAST_STEP + 1)), LAST_STEP);
  }

  /** @param {PointerEvent} event */
  #press(event) {
    const day = this.#columns.findIndex((column) => column === event.target);
    if (day < 0 || event.button !== 0) return;
    this.#picked = { day, anchor: this.#stepAt(event), head: this.#stepAt(event) };
    this.#dragged = false;
    this.#grid.setPointerCapture(event.pointerId);
    this.#grid.classList.add("picking");
    this.#moveCursor();
  }

  /** @param {PointerEvent} event */
  #drag(event) {
    if (!this.#grid.classList.contains("picking")) return;
    this.#picked.head = this.#stepAt(event);
    this.#dragged ||= this.#picked.head !== this.#picked.anchor;
    this.#moveCursor();
  }

  #release() {
    if (!this.#grid.classList.contains("picking")) return;
    this.#grid.classList.remove("picking");
    // A plain click asks for an hour.
    if (!this.#dragged) this.#picked.head = within(this.#picked.anchor + 1, LAST_STEP);
    book(this.#moveCursor());
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    if (event.target !== this.#grid) return;
    const picked = this.#picked;
    if (event.key === "ArrowLeft" || event.key === "ArrowRight") {
      picked.day = within(picked.day + (event.key === "ArrowLeft" ? -1 : 1), 6);
    } else if (event.key === "ArrowUp" || event.key === "ArrowDown") {
      picked.head = within(picked.head + (event.key === "ArrowUp" ? -1 : 1), LAST_STEP);
      if (!event.shiftKey) picked.anchor = picked.head;
    } else if (event.key === "Enter" || event.key === " ") {
      book(this.#moveCursor());
    } else {
      return;
    }
    event.preventDefault();
    byId("calendar-spoken").textContent = span(this.#moveCursor());
    this.#cursor.scrollIntoView({ block: "nearest", inline: "nearest" });
  }

  /**
   * Puts the cursor on the picked period, and returns that period.
   * @returns {Period}
   */
  #moveCursor() {
    const { day, anchor, head } = this.#picked;
    const from = Math.min(anchor, head) * STEP_MINUTES;
    const to = (Math.max(anchor, head) + 1) * STEP_MINUTES;
    const [start, end] = [shift(this.#monday, day, from), shift(this.#monday, day, to)];
    for (const [name, value] of Object.entries({ "--lane": day, "--from": from, "--to": to })) {
      this.#cursor.style.setProperty(name, String(value));
    }
    this.#cursor.textContent = `${clock(start)} – ${clock(end)}`;
    return { start, end };
  }
}

/**
 * @param {number} value
 * @param {number} most
 * @returns {number}
 */
function within(value, most) {
  return Math.max(0, Math.min(value, most));
}
