// What a calendar app must be told: the account for CalDAV, or the address of the read-only feed.

import { absolute, call } from "../api.js";
import { byId, fill } from "../dom.js";
import { notice, sentence, toast } from "../parts.js";
import { session } from "../session.js";
import { place } from "./place.js";

const field = (/** @type {string} */ id) => byId(id, HTMLInputElement);

byId("connect").addEventListener("click", () => {
  field("account-address").value = absolute("dav/");
  byId("account-plain").hidden = absolute("").startsWith("https:");
  field("account-name").value = session.me;
  byId("account-form").hidden = !session.user?.person;
  byId("account-of-node").hidden = session.user?.person === true;
  byId("account-secret").hidden = true;
  fill(byId("account-problem"));
  byId("connecting", HTMLDialogElement).showModal();
});

byId("account-form").addEventListener("submit", async (event) => {
  event.preventDefault();
  const path = `v1/people/${encodeURIComponent(session.me)}/tokens`;
  try {
    const { token } = await call("POST", path, { device: field("account-device").value.trim() });
    if (!token) throw new Error("the cluster cannot commit now");
    [byId("account-form").hidden, byId("account-secret").hidden] = [true, false];
    field("account-password").value = token;
    field("account-password").focus();
    fill(byId("account-problem"));
  } catch (error) {
    fill(byId("account-problem"), notice("bad", "No password was made.", sentence(error)));
  }
});
byId("connecting").addEventListener("close", () => (field("account-password").value = ""));

byId("subscribe").addEventListener("click", async () => {
  try {
    const { token } = await call("GET", "v1/calendar-token");
    const query = new URLSearchParams({ stale: "true", token });
    if (!place.everyone) query.set("user", session.me);
    const address = absolute(`v1/calendar.ics?${query}`);
    field("subscription-address").value = byId("export", HTMLAnchorElement).href = address;
    byId("subscription", HTMLDialogElement).showModal();
  } catch (error) {
    toast("bad", "Cannot get the address.", sentence(error));
  }
});

for (const id of ["account-address", "account-name", "account-password", "subscription-address"]) {
  field(id).addEventListener("focus", () => field(id).select());
}
