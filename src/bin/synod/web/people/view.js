// The list of users: muting and blocking them, and for an operator, inviting them.

import { coalesced } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { revises } from "../feed/listing.js";
import { avatar, notice, sentence, toast } from "../parts.js";
import { session } from "../session.js";
import { showDevices } from "./devices.js";
import { grant } from "./link.js";

/** @import { Blocks, Relation, RelationKind, View } from "../types.js" */

/** With more users than this, the list has a field that narrows it. */
const FEW = 10;
const MOST_SHOWN = 50;

const filter = byId("people-filter", HTMLInputElement);
const newName = byId("invite-name", HTMLInputElement);

/** @type {Blocks | undefined} */
let relations;

const read = coalesced(async () => {
  if (byId("people").hidden) return;
  relations = (await session.read("v1/blocks")) ?? relations;
  draw();
});

function draw() {
  const everybody = [session.me, ...session.others];
  const sought = filter.value.trim().toLowerCase();
  const fitting = everybody.filter((name) => name.toLowerCase().includes(sought));
  byId("invite").hidden = session.user?.person !== false;
  filter.hidden = everybody.length <= FEW && sought === "";
  fill(byId("people-list"), ...fitting.slice(0, MOST_SHOWN).map(row));
  const left = fitting.length - MOST_SHOWN;
  fill(
    byId("people-rest"),
    left > 0 && `And ${left.toLocaleString()} more. Type a name to find them.`,
    fitting.length === 0 && "Nobody has that name.",
  );
}

/**
 * @param {string} user
 * @returns {HTMLElement}
 */
function row(user) {
  const [isMe, isPerson] = [user === session.me, session.isPerson(user)];
  const notes = [
    isMe && "you",
    !isPerson && "a node",
    holds(relations?.blocks, user, session.me) && "has blocked you",
    session.outbox.some((write) => "user" in write && write.user === user) && "change queued",
  ];
  const note = html("span", { class: "faint" }, notes.filter(Boolean).join(", "));
  const devices = {
    class: "small",
    "data-key": `devices ${user}`,
    "aria-label": isMe ? "Your devices" : `Devices of ${user}`,
    onclick: () => showDevices(user),
  };
  const buttons = html(
    "span",
    { class: "row push" },
    isPerson && (isMe || !session.user?.person) && html("button", devices, "Devices"),
    (!isMe || !isPerson || holds(relations?.mutes, user, user)) && toggle("mute", user),
    !isMe && toggle("block", user),
  );
  const name = html("div", {}, html("b", {}, html("bdi", {}, user)), note);
  return html("li", {}, avatar(user, "large"), name, buttons);
}

/**
 * @param {"block" | "mute"} kind
 * @param {string} user
 * @returns {HTMLElement}
 */
function toggle(kind, user) {
  const isOn = holds(relations?.[`${kind}s`], session.me, user);
  const [verb, done] = kind === "block" ? ["Block", "Blocked"] : ["Mute", "Muted"];
  const attributes = {
    class: "small",
    "data-key": `${kind} ${user}`,
    "aria-label": `${verb} ${user}`,
    "aria-pressed": String(isOn),
    onclick: () => relate(isOn ? `un${kind}` : kind, user),
  };
  return html("button", attributes, isOn ? done : verb);
}

/**
 * @param {Relation[] | undefined} known
 * @param {string} by
 * @param {string} user
 * @returns {boolean}
 */
function holds(known, by, user) {
  return known?.some((relation) => relation.by === by && relation.user === user) ?? false;
}

/**
 * @param {RelationKind} kind
 * @param {string} user
 */
async function relate(kind, user) {
  await session
    .write({ kind, user })
    .catch((error) => toast("bad", `Cannot ${kind} ${user}.`, sentence(error)));
}

byId("invite").addEventListener("submit", async (event) => {
  event.preventDefault();
  const [button, name] = [byId("invite-send"), newName.value.trim()];
  if (button.ariaBusy) return;
  button.ariaBusy = "true";
  fill(byId("invite-problem"));
  try {
    await grant({ kind: "add_person", user: name, route: ["POST", "v1/people", { name }] });
    newName.value = "";
  } catch (error) {
    fill(byId("invite-problem"), notice("bad", sentence(error)));
  }
  button.ariaBusy = null;
});
filter.addEventListener("input", draw);
session.onEvent((event) => revises(event) && read());
session.addEventListener("gap", read);

/** @type {View} */
export const people = { refresh: draw, draw, enter: read };
