// The week grid: it draws appointments, and lets a period be picked by pointer or by keyboard.

import { byId, fill, html } from "./dom.js";
import { hue, list, typed } from "./parts.js";
import { DAY_MINUTES, clock, minutesOf, shift, span } from "./time.js";

/** @import { Appointment } from "./types.js" */
/** @typedef {Appointment & {queued?: boolean}} Entry */
/** @typedef {{entry: Entry, from: number, to: number, lane: number, lanes: number}} Block */

const STEP_MINUTES = 30;
const LAST_STEP = DAY_MINUTES / STEP_MINUTES - 1;
/** A shorter appointment is drawn this long, so that its name fits. */
const LEAST_MINUTES = 25;
const DAYS = [0, 1, 2, 3, 4, 5, 6];

/**
 * Lays out one day. Appointments that overlap stand side by side, each in the first free lane.
 * @param {Entry[]} entries
 * @param {Date} day
 * @returns {Block[]}
 */
function layOut(entries, day) {
  const midnight = shift(day, 1);
  const blocks = entries.flatMap((entry) => {
    const [start, end] = [new Date(entry.start), new Date(entry.end)];
    if (start >= midnight || end <= day) return [];
    const from = Math.min(start < day ? 0 : minutesOf(start), DAY_MINUTES - LEAST_MINUTES);
    const to = Math.max(end >= midnight ? DAY_MINUTES : minutesOf(end), from + LEAST_MINUTES);
    return [{ entry, from, to, lane: 0, lanes: 1 }];
  });
  blocks.sort((a, b) => a.from - b.from || b.to - a.to);

  /** @type {Block[]} */
  let group = [];
  for (const block of blocks) {
    const taken = group.filter((other) => other.to > block.from).map((other) => other.lane);
    if (taken.length === 0) group = [];
    while (taken.includes(block.lane)) block.lane += 1;
    group.push(block);
    const lanes = Math.max(group[0].lanes, block.lane + 1);
    for (const member of group) member.lanes = lanes;
  }
  return blocks;
}

export class Week {
  #scroller = byId("week");
  #grid = byId("week-days");
  #cursor = byId("week-cursor");
  #columns = DAYS.map(() => html("div", { class: "day" }));
  #monday = new Date();
  /** The picked period: a day of the week, and the steps at which picking began and now stands. */
  #picked = { day: (new Date().getDay() + 6) % 7, anchor: 18, head: 18 };
  #dragged = false;
  #onPick;
  #onOpen;

  /**
   * @param {(start: Date, end: Date) => void} onPick
   * @param {(entry: Entry) => void} onOpen
   */
  constructor(onPick, onOpen) {
    this.#onPick = onPick;
    this.#onOpen = onOpen;
    this.#grid.prepend(...this.#columns);
    const hours = Array.from({ length: 24 }, (_, hour) => new Date(2001, 0, 1, hour));
    fill(byId("week-hours"), ...hours.map((hour) => html("span", {}, clock(hour))));

    this.#grid.addEventListener("pointerdown", (event) => this.#press(event));
    this.#grid.addEventListener("pointermove", (event) => this.#drag(event));
    // A finger that moves scrolls the grid instead, and the browser then cancels the pointer.
    this.#grid.addEventListener("pointercancel", () => this.#grid.classList.remove("picking"));
    this.#grid.addEventListener("click", () => this.#release());
    this.#grid.addEventListener("keydown", (event) => this.#key(event));
  }

  /**
   * @param {Date} monday
   * @param {Entry[]} entries
   * @param {string} me
   */
  draw(monday, entries, me) {
    this.#monday = monday;
    const now = new Date();
    const headings = this.#columns.map((column, offset) => {
      const day = shift(monday, offset);
      const today = day.toDateString() === now.toDateString();
      column.classList.toggle("today", today);
      column.style.setProperty("--now", String(minutesOf(now)));
      fill(column, ...layOut(entries, day).map((block) => this.#button(block, me)));
      const weekday = day.toLocaleDateString(undefined, { weekday: "short" });
      return html(
        "span",
        { "aria-current": today && "date" },
        weekday,
        html("b", {}, String(day.getDate())),
      );
    });
    fill(byId("week-head"), html("span"), ...headings);
    this.#moveCursor();
  }

  /**
   * Scrolls to a day of the week and a time of that day.
   * @param {Date} date
   */
  reveal(date) {
    const top = (this.#grid.clientHeight * (minutesOf(date) - 45)) / DAY_MINUTES;
    this.#scroller.scrollTo(this.#columns[(date.getDay() + 6) % 7].offsetLeft, top);
  }

  /**
   * @param {Block} block
   * @param {string} me
   * @returns {HTMLElement}
   */
  #button({ entry, from, to, lane, lanes }, me) {
    const mine = entry.participants.includes(me);
    const attributes = {
      class: `appointment tinted${entry.queued ? " queued" : ""}${to - from < 45 ? " brief" : ""}`,
      "data-key": `${entry.id} ${entry.start}`,
      "aria-label": `${entry.name}, ${span(entry)}, ${list(entry.participants)}${entry.queued ? ", queued" : ""}`,
      "--hue": hue(mine ? me : entry.participants[0]),
      "--from": from,
      "--to": to,
      "--lane": lane,
      "--lanes": lanes,
      onclick: () => this.#onOpen(entry),
    };
    const detail = entry.queued
      ? "Queued"
      : `${clock(entry.start)} · ${entry.participants.join(", ")}`;
    return html("button", attributes, html("b", {}, typed(entry.name)), html("span", {}, detail));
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
    this.#onPick(...this.#moveCursor());
  }

  /** @param {KeyboardEvent} event */
  #key(event) {
    if (event.target !== this.#grid) return;
    const picked = this.#picked;
    if (event.key === "ArrowLeft" || event.key === "ArrowRight") {
      picked.day = within(picked.day + (event.key === "ArrowLeft" ? -1 : 1), DAYS.length - 1);
    } else if (event.key === "ArrowUp" || event.key === "ArrowDown") {
      picked.head = within(picked.head + (event.key === "ArrowUp" ? -1 : 1), LAST_STEP);
      if (!event.shiftKey) picked.anchor = picked.head;
    } else if (event.key === "Enter" || event.key === " ") {
      this.#onPick(...this.#moveCursor());
    } else {
      return;
    }
    event.preventDefault();
    const [start, end] = this.#moveCursor();
    this.#cursor.scrollIntoView({ block: "nearest", inline: "nearest" });
    byId("week-spoken").textContent = span({ start, end });
  }

  /**
   * Puts the cursor on the picked period, and returns that period.
   * @returns {[Date, Date]}
   */
  #moveCursor() {
    const { day, anchor, head } = this.#picked;
    const [from, to] = [
      Math.min(anchor, head) * STEP_MINUTES,
      (Math.max(anchor, head) + 1) * STEP_MINUTES,
    ];
    const [start, end] = [shift(this.#monday, day, from), shift(this.#monday, day, to)];
    for (const [name, value] of Object.entries({ "--lane": day, "--from": from, "--to": to })) {
      this.#cursor.style.setProperty(name, String(value));
    }
    this.#cursor.textContent = `${clock(start)} – ${clock(end)}`;
    return [start, end];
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
