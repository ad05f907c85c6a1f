// Importing a calendar file, with its progress and its report.

import { codeOf, upload } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { notice, typed } from "../parts.js";
import { ZONE } from "./days.js";
import { explain } from "./problems.js";

/** @typedef {{added: number, updated: number, skipped: number, clashes: number, notes?: string[]}} Report */

const chooser = byId("import-file", HTMLInputElement);
const outcome = byId("import-outcome");

/**
 * @param {File} file
 * @param {Report} report
 * @returns {HTMLElement[]}
 */
function tell(file, { added, updated, skipped, clashes, notes = [] }) {
  const figures = Object.entries({ added, updated, skipped, clashing: clashes }).map(
    ([name, count]) => html("li", {}, html("b", {}, count.toLocaleString()), ` ${name}`),
  );
  const advice = clashes > 0 && " Those that clash were kept, and are marked in red.";
  const remarks = notes.map((note) => html("li", {}, typed(note)));
  return [
    notice("good", "Imported", typed(file.name), ".", advice),
    html("ul", { class: "figures" }, ...figures),
    html(
      "ul",
      { class: "remarks faint", tabindex: 0, "aria-label": "Remarks", hidden: !notes.length },
      ...remarks,
    ),
  ];
}

/** @param {File} file */
async function send(file) {
  // Such a file begins with "PK". It is what Google Calendar exports.
  if ((await file.slice(0, 2).text()) === "PK")
    throw new Error("that is a zip archive: unpack it, and choose one of the .ics files in it");
  const progress = html("progress", { "aria-label": "Import" });
  const told = html("span", { class: "faint" }, "Reading the file…");
  outcome.replaceChildren(progress, told);
  const query = new URLSearchParams({ zone: ZONE, progress: "true" });
  const report = await upload(`v1/appointments/import?${query}`, file, ({ done, total }) => {
    [progress.max, progress.value] = [total || 1, done];
    told.textContent = `${done.toLocaleString()} of ${total.toLocaleString()}`;
  });
  fill(outcome, ...tell(file, report));
}

chooser.addEventListener("change", async () => {
  const file = chooser.files?.[0];
  if (!file) return;
  chooser.disabled = true;
  await send(file).catch((error) => {
    const isCutShort = ["unavailable", "no_majority", "busy"].includes(codeOf(error) ?? "");
    const advice = isCutShort && " Choose the file again later. Nothing is added twice.";
    fill(
      outcome,
      notice("bad", isCutShort ? "Not finished." : "Not imported.", ...explain(error), advice),
    );
  });
  [chooser.disabled, chooser.value] = [false, ""];
});

byId("import").addEventListener("click", () => {
  if (!chooser.disabled) fill(outcome);
  byId("importing", HTMLDialogElement).showModal();
});
