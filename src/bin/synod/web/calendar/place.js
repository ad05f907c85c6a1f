// Where in the calendar the reader is. It outlasts a reload, but a visit on a later day begins at
// that day.

import { recall, remember } from "../storage.js";
import { dayName, dayNamed } from "./days.js";

/** @typedef {"week" | "month" | "agenda"} LayoutName */

/** It announces `move` and `show`. The detail of either is the time to scroll to, if any. */
class Place extends EventTarget {
  /** @type {LayoutName} */
  layout = matchMedia("(width < 44rem)").matches ? "agenda" : "week";
  day = new Date();
  everyone = false;

  constructor() {
    super();
    const last = recall("calendar") ?? {};
    if (["week", "month", "agenda"].includes(last.layout)) this.layout = last.layout;
    if (last.visited === dayName(new Date())) this.day = dayNamed(last.day);
    this.everyone = last.everyone === true;
  }

  /**
   * @param {{layout?: LayoutName, day?: Date, everyone?: boolean}} changes
   * @param {Date} [time]
   */
  go(changes, time) {
    const { layout, day, everyone } = Object.assign(this, changes);
    remember("calendar", { layout, day: dayName(day), everyone, visited: dayName(new Date()) });
    this.dispatchEvent(new CustomEvent("move", { detail: time }));
  }

  /**
   * Asks for `time` to be brought into view, if it is not.
   * @param {Date} time
   */
  show(time) {
    this.dispatchEvent(new CustomEvent("show", { detail: time }));
  }
}

export const place = new Place();
