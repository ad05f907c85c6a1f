// An appointment as one line across the days of a week: above the hours, or in the month.

import { html } from "../dom.js";
import { clock } from "../time.js";
import { entryButton, grip, isLong, title } from "./entries.js";

/** @import { Placed } from "./lanes.js" */

/**
 * @param {Placed} placed
 * @returns {HTMLElement}
 */
export function bar({ entry, from, to, lane }) {
  const shape = [isLong(entry) ? "long" : "line", from < 0 && "earlier", to > 7 && "later"];
  const place = { "--from": Math.max(from, 0), "--to": Math.min(to, 7), "--lane": lane };
  const when = entry.queued ? "Queued" : !entry.all_day && from >= 0 && clock(entry.period.start);
  return entryButton(
    entry,
    shape.filter(Boolean).join(" "),
    place,
    when && html("span", {}, when),
    title(entry),
    isLong(entry) && to <= 7 && grip(entry),
  );
}
