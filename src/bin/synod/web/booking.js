// The form for a new appointment. A refusal leaves it open and filled in, with the reason in it.

import { NodeError } from "./api.js";
import { byId, fill, html } from "./dom.js";
import { avatar, list, notice, sentence, typed } from "./parts.js";
import { session } from "./session.js";
import { fromFields, span, toFields } from "./time.js";

const dialog = byId("booking", HTMLDialogElement);
const field = (/** @type {string} */ id) => byId(id, HTMLInputElement);

/** @type {(start: Date) => void} */
let onBooked;
let lengthMs = 0;

/**
 * Opens the form.
 * @param {Date} start
 * @param {Date} end
 * @param {(start: Date) => void} then Is called once the booking is made or queued.
 */
export function book(start, end, then) {
  onBooked = then;
  field("booking-name").value = "";
  [field("start-day").value, field("start-time").value] = toFields(start);
  [field("end-day").value, field("end-time").value] = toFields(end);
  lengthMs = end.getTime() - start.getTime();
  byId("booking-people").replaceChildren(
    ...[session.me, ...session.others].map((name) => {
      const isMe = name === session.me;
      const box = html("input", { type: "checkbox", value: name, checked: isMe, disabled: isMe });
      return html("label", { class: "choice" }, box, avatar(name), name);
    }),
  );
  fill(byId("booking-problem"));
  dialog.showModal();
}

/**
 * @param {unknown} error
 * @returns {HTMLElement}
 */
function explain(error) {
  if (!(error instanceof NodeError && error.problem.code === "conflict"))
    return notice("bad", sentence(error));
  const { people = [], appointments = [] } = error.problem;
  const inTheWay = appointments.map((other) =>
    html(
      "li",
      {},
      html("b", {}, typed(other.name)),
      `, ${span(other)}, with ${list(other.participants)}`,
    ),
  );
  const headline = `${list(people)} ${people.length === 1 ? "is" : "are"} already booked then.`;
  return notice("bad", headline, html("ul", { class: "conflicts" }, ...inTheWay));
}

// An appointment that is moved keeps its length.
for (const id of ["start-day", "start-time"]) {
  field(id).addEventListener("input", () => {
    const end = new Date(reading("start") + lengthMs);
    if (end.getTime()) [field("end-day").value, field("end-time").value] = toFields(end);
  });
}
for (const id of ["end-day", "end-time"]) {
  field(id).addEventListener("input", () => {
    lengthMs = reading("end") - reading("start") || lengthMs;
  });
}

/**
 * What one end of the period shows, which is `NaN` while it is half typed.
 * @param {"start" | "end"} edge
 * @returns {number}
 */
function reading(edge) {
  return Date.parse(`${field(`${edge}-day`).value}T${field(`${edge}-time`).value}`);
}

byId("booking-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const button = byId("booking-send", HTMLButtonElement);
  // Disabling the button instead would take the keyboard's focus away.
  if (button.ariaBusy) return;
  button.ariaBusy = "true";
  try {
    const [start, end] = ["start", "end"].map((edge) =>
      fromFields(field(`${edge}-day`).value, field(`${edge}-time`).value),
    );
    const participants = [...byId("booking-people").querySelectorAll("input")]
      .filter((box) => box.checked)
      .map((box) => box.value);
    const name = field("booking-name").value.trim();
    await session.write({
      kind: "schedule",
      name,
      start: start.toISOString(),
      end: end.toISOString(),
      participants,
    });
    dialog.close();
    onBooked(start);
  } catch (error) {
    fill(byId("booking-problem"), explain(error));
  }
  button.ariaBusy = null;
});
