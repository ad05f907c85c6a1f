// The dialog that lists a person's devices, each of which has a token of its own.

import { coalesced } from "../api.js";
import { byId, fill, html } from "../dom.js";
import { ask, badge, notice, sentence, typed } from "../parts.js";
import { session } from "../session.js";
import { moment } from "../time.js";
import { grant } from "./link.js";

/** @import { Token } from "../types.js" */

const dialog = byId("devices", HTMLDialogElement);
const newDevice = byId("device-name", HTMLInputElement);

let user = "";

const account = () => `v1/people/${encodeURIComponent(user)}`;

const read = coalesced(async () => {
  if (!dialog.open) return;
  const asked = user;
  /** @type {{tokens: Token[]} | undefined} */
  const reply = await session.read(`${account()}/tokens`, {}, { tokens: [] });
  if (!reply || asked !== user) return;
  const none = html("li", { class: "faint" }, "No device is signed in.");
  fill(byId("device-list"), ...(reply.tokens.length > 0 ? reply.tokens.map(row) : [none]));
});

/** @param {string} name */
export function showDevices(name) {
  user = name;
  fill(byId("devices-title"), name === session.me ? "Your devices" : `Devices of ${name}`);
  fill(byId("device-list"));
  fill(byId("devices-problem"));
  fill(byId("person-remove"), `Remove ${name}`);
  byId("person-remove").hidden = name === session.me;
  dialog.showModal();
  read();
}

/**
 * @param {Token} token
 * @returns {HTMLElement}
 */
function row({ id, device, created }) {
  const [isThis, label] = [id === session.user?.token, device ?? "Unnamed device"];
  const revoke = async () => {
    const consequence = `${isThis ? "This device" : "It"} will need a new link to sign in again.`;
    if (!(await ask(`Sign out ${label}?`, consequence, "Revoke"))) return;
    await session.write({
      kind: "revoke_token",
      user,
      route: ["DELETE", `${account()}/tokens/${id}`],
    });
  };
  const button = { class: "small push", "data-key": id, "aria-label": `Revoke ${label}` };
  return html(
    "li",
    {},
    html(
      "div",
      {},
      html("b", {}, typed(label)),
      html("span", { class: "faint" }, `Added ${moment(created)}`),
    ),
    isThis && badge("accent", "This one"),
    html("button", { ...button, onclick: () => attempt(revoke) }, "Revoke"),
  );
}

/** @param {() => Promise<void>} change */
async function attempt(change) {
  if (dialog.ariaBusy) return;
  dialog.ariaBusy = "true";
  fill(byId("devices-problem"));
  await change().catch((error) => fill(byId("devices-problem"), notice("bad", sentence(error))));
  dialog.ariaBusy = null;
  read();
}

byId("device-add").addEventListener("submit", (event) => {
  event.preventDefault();
  const device = newDevice.value.trim() || undefined;
  attempt(async () => {
    await grant({ kind: "add_token", user, route: ["POST", `${account()}/tokens`, { device }] });
    newDevice.value = "";
  });
});
byId("person-remove").addEventListener("click", () =>
  attempt(async () => {
    const consequence = "All their devices will be signed out. What they wrote will stay.";
    if (!(await ask(`Remove ${user}?`, consequence, "Remove"))) return;
    await session.write({ kind: "remove_person", user, route: ["DELETE", account()] });
    dialog.close();
  }),
);
session.onEvent((event) => "user" in event && event.user === user && read());
session.addEventListener("gap", read);
