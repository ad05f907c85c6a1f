// Making a sign-in link, and showing it as text and as a QR code.

import { absolute, call } from "../api.js";
import { byId, fill, svg } from "../dom.js";
import { isLocal } from "../nodes.js";
import { session } from "../session.js";

/** @import { Write } from "../types.js" */

/** A scanner needs this many light squares around the code. */
const MARGIN = 4;

const dialog = byId("link", HTMLDialogElement);
const address = byId("link-address", HTMLInputElement);

/**
 * Makes a write that gives out a token, and shows the link. Throws if there is none.
 * @param {Write & {user: string}} write
 */
export async function grant(write) {
  // A queued write would make a token that nobody ever sees.
  if (!session.servers?.writable) throw new Error("no link can be made until a majority is back");
  const reply = await session.write(write);
  if (!reply?.token)
    throw new Error("the link was lost on its way: revoke the newest device, and add another");
  // A node that has been told no address of its own gives one that works only on its machine.
  const isUsable = reply.link && !isLocal(new URL(reply.link).hostname);
  const link = (isUsable && reply.link) || absolute(`./#token=${reply.token}`);

  const whom = write.user === session.me ? "you" : write.user;
  fill(byId("link-title"), `Sign-in link for ${whom}`);
  fill(byId("link-warning"), `Whoever has it can act as ${whom}. It is shown only this once.`);
  fill(byId("link-copy"), "Copy");
  byId("link-local").hidden = !isLocal(new URL(link).hostname);
  address.value = link;
  dialog.showModal();
  const code = await call("POST", "v1/qr-code", { text: link }).catch(() => undefined);
  if (code && address.value === link) fill(byId("link-code"), picture(code.rows));
}

/**
 * @param {string[]} rows
 * @returns {SVGElement}
 */
function picture(rows) {
  const runs = rows.flatMap((row, y) =>
    [...row.matchAll(/1+/g)].map(({ index: x, 0: { length } }) => `M${x} ${y}h${length}v1H${x}z`),
  );
  const side = rows.length + 2 * MARGIN;
  const viewBox = `${-MARGIN} ${-MARGIN} ${side} ${side}`;
  const attributes = { viewBox, role: "img", "aria-label": "QR code of the link" };
  return svg("svg", attributes, svg("path", { d: runs.join("") }));
}

byId("link-copy").addEventListener("click", async () => {
  address.select();
  // Only a page that came over HTTPS has `navigator.clipboard`.
  const isCopied = await navigator.clipboard?.writeText(address.value).then(
    () => true,
    () => false,
  );
  if (isCopied || document.execCommand("copy")) fill(byId("link-copy"), "Copied");
});
dialog.addEventListener("close", () => {
  address.value = "";
  fill(byId("link-code"));
});
