// The box that opens on a node or a message: what it holds, and what can be done to it.

import { byId, html } from "../../../web/dom.js";
import { kindName, milliseconds } from "./parts.js";
import { condition, roleStates } from "./scene.js";
import { endsAt, sentAt } from "./timeline.js";

/** @import { Child } from "../../../web/dom.js" */
/** @import { Timeline } from "./timeline.js" */

/** @typedef {((action: string) => void) | undefined} Act It is absent in an exported file. */

const SUGGESTIONS = ["hello", "tea", "coffee", "milk", "juice", "water", "cocoa", "soda"];

/** @type {Record<string, string | undefined>} */
const MEANINGS = {
  prepare: "Promise me this ballot, and tell me your votes from this slot on.",
  promise: "I will refuse every lower ballot. These are my votes.",
  accept: "Vote for this value in this slot.",
  accepted: "My vote is on my disk.",
  voted: "My vote for what you forwarded is on my disk, so you can count it yourself.",
  reject: "I have promised a higher ballot than yours.",
  commit: "What I proposed under this ballot, up to this slot, is chosen.",
  forward: "You lead, so please propose this for me.",
  probe: "What do you know of these slots? You need promise nothing.",
  report: "This is what I know to be chosen, and what I have only voted for.",
  heartbeat: "I am alive, and this is how far my log reaches.",
  election: "Is any node of higher rank alive?",
  ok: "I am, so leave the election to me.",
  coordinator: "I have won the election.",
};

const FATES = {
  flying: "It is on its way.",
  delivered: "It has arrived.",
  dropped: "It was dropped.",
  lost: "The network lost it.",
  cut: "A partition stopped it.",
  unheard: "Its receiver was down.",
};

const inspector = byId("inspector", HTMLDialogElement);

/**
 * @param {Act} act
 * @param {string} label
 * @param {string} action
 */
function actionButton(act, label, action) {
  const onclick = () => {
    inspector.close();
    act?.(action);
  };
  return html("button", { onclick }, label);
}

/**
 * @param {Timeline} timeline
 * @param {number} tick
 * @param {number} number
 * @param {Act} act
 * @returns {Child[]}
 */
function nodeBox(timeline, tick, number, act) {
  const { names, actions, setup } = timeline.recording;
  const [name, node] = [names[number], timeline.at(tick).nodes[number]];
  const isUp = node.presence !== "down";
  const tweets = actions.filter((action) => parseInt(action) < tick && /^\d+ tweet /.test(action));
  const value = SUGGESTIONS[tweets.length % SUGGESTIONS.length];
  const text = html("input", {
    type: "text",
    value,
    required: true,
    maxlength: 24,
    "aria-label": "Text",
  });
  text.addEventListener("focus", () => text.select());
  const onsubmit = (/** @type {Event} */ event) => {
    event.preventDefault();
    inspector.close();
    act?.(`tweet ${name} ${text.value}`);
  };
  const offer = (/** @type {string} */ label, /** @type {string} */ verb) =>
    actionButton(act, label, `${verb} ${name}`);
  return [
    html("h2", { id: "inspected" }, [name, condition(node)].filter(Boolean).join(", ")),
    html(
      "div",
      {},
      ...Object.entries(roleStates(node)).map(([role, state]) =>
        html("p", {}, html("span", { class: "faint" }, `${role}: `), state),
      ),
    ),
    act &&
      isUp &&
      html("form", { class: "row", onsubmit }, text, html("button", { class: "primary" }, "Tweet")),
    act &&
      html(
        "div",
        { class: "row" },
        isUp ? offer("Crash", "crash") : offer("Restart", "start"),
        offer("Wipe", "wipe"),
        node.side > 0 ? offer("Reconnect", "join") : offer("Cut off", "cut"),
        isUp && setup.policy === "last-committer" && offer("Lead", "lead"),
      ),
  ];
}

/**
 * @param {Timeline} timeline
 * @param {number} tick
 * @param {number} number
 * @param {Act} act
 * @returns {Child[]}
 */
function messageBox({ recording: { names, flights } }, tick, number, act) {
  const flight = flights[number];
  const fate = endsAt(flight) <= tick ? flight.fate : "flying";
  const route = `${names[flight.from]}'s ${flight.roles[0]} to ${names[flight.to]}'s ${flight.roles[1]}`;
  const how = flight.copy ? "Duplicated" : flight.retry ? "Sent again" : "Sent";
  return [
    html("h2", { id: "inspected" }, `${kindName(flight.kind)}, from ${route}`),
    html("p", {}, html("b", {}, flight.text)),
    html("p", {}, MEANINGS[flight.kind]),
    html("p", { class: "faint" }, `${how} at ${milliseconds(sentAt(flight))}. ${FATES[fate]}`),
    act &&
      fate === "flying" &&
      html(
        "div",
        { class: "row" },
        actionButton(act, "Drop", `drop ${number}`),
        actionButton(act, "Delay 20 ms", `delay ${number} 20`),
        actionButton(act, "Delay 1 s", `delay ${number} 1000`),
        actionButton(act, "Duplicate", `duplicate ${number}`),
      ),
  ];
}

/**
 * Opens the box beside `target`, whose `data-key` is such as `node 1` or `message 7`.
 * @param {Element} target
 * @param {Timeline} timeline
 * @param {number} tick
 * @param {Act} act
 */
export function inspect(target, timeline, tick, act) {
  const [kind, number] = (target.getAttribute("data-key") ?? "").split(" ");
  const box = kind === "node" ? nodeBox : messageBox;
  inspector.replaceChildren(html("div", {}, ...box(timeline, tick, Number(number), act)));
  const { right, top } = target.getBoundingClientRect();
  inspector.showModal();
  const within = (/** @type {number} */ wanted, /** @type {number} */ room) =>
    `${Math.max(8, Math.min(wanted, room - 8))}px`;
  inspector.style.left = within(right + 12, innerWidth - inspector.offsetWidth);
  inspector.style.top = within(top, innerHeight - inspector.offsetHeight);
}
