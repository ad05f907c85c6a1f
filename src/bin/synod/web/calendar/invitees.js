// The form's choice of people: a box for each while they are few, and a search when they are many.

import { byId, fill, html } from "../dom.js";
import { avatar } from "../parts.js";
import { session } from "../session.js";

const MOST_BOXES = 10;

const search = byId("booking-search", HTMLInputElement);
/** @type {Set<string>} */
let chosen = new Set();

/** @param {string[]} names */
export function showInvitees(names) {
  chosen = new Set(names.filter((name) => name !== session.me));
  search.value = "";
  search.hidden = session.others.length <= MOST_BOXES;
  draw();
}

/** The reader, and then whomever they invite. */
export const readParticipants = () => [session.me, ...[...chosen].sort()];

function draw() {
  const sought = search.value.trim().toLowerCase();
  const fitting = session.others.filter((name) => name.toLowerCase().includes(sought));
  const names = new Set([...fitting.slice(0, MOST_BOXES), ...chosen]);
  const choices = [...names].map((name) => {
    const oninput = () => (box.checked ? chosen.add(name) : chosen.delete(name));
    const box = html("input", { type: "checkbox", checked: chosen.has(name), oninput });
    return html("label", { class: "choice" }, box, avatar(name), html("bdi", {}, name));
  });
  byId("booking-people").replaceChildren(...choices);
  fill(byId("booking-nobody"), names.size === 0 && "Nobody else is here by that name.");
  byId("booking-with").hidden = session.others.length + chosen.size === 0;
}

search.addEventListener("input", draw);
search.addEventListener("keydown", (event) => {
  if (event.key !== "Enter") return;
  event.preventDefault();
  const first = byId("booking-people").querySelector("input");
  if (first && !first.checked) first.click();
  search.value = "";
  draw();
});
