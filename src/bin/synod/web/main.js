// The frame of the page: signing in, switching views, and saying how the node is doing.

import { hasToken, setToken } from "./api.js";
import { calendar } from "./calendar/view.js";
import { cluster } from "./cluster.js";
import { byId, fill, html } from "./dom.js";
import { discardDrafts } from "./drafts.js";
import { inbox } from "./feed/inbox.js";
import { isNotifying } from "./feed/notifications.js";
import { feed } from "./feed/view.js";
import "./install.js";
import { isAway } from "./nodes.js";
import { ask, avatar, badge, notice, sentence } from "./parts.js";
import { people } from "./people/view.js";
import { session } from "./session.js";
import { forgetAll } from "./storage.js";

/** @import { View } from "./types.js" */

/** What the badge says for each reason why the node cannot commit. */
const CAUSES = new Map([
  ["no_majority", "No majority"],
  ["forming", "Forming"],
  ["not_admitted", "Not admitted"],
  ["catching_up", "Catching up"],
  ["disk", "Disk stalled"],
  ["queue_full", "Queue full"],
  ["network", "Writes blocked"],
  ["outdated", "Needs an upgrade"],
  ["stopped", "Stopped"],
]);

/** @type {Map<string, View>} */
const VIEWS = new Map([
  ["feed", feed],
  ["inbox", inbox],
  ["calendar", calendar],
  ["people", people],
  ["cluster", cluster],
]);

/** @type {View | undefined} */
let shown;

function navigate() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token) {
    // Keep it out of the address bar, where it would be copied and shown along with the page.
    history.replaceState(null, "", "#feed");
    setToken(token);
    connect();
  }
  draw();
}

/**
 * A browser allows only six connections to a host, so a tab out of sight gives its own up, unless
 * it waits to hear what became of a write, or is to show notifications.
 */
function connect() {
  if (!hasToken()) return;
  if (!document.hidden || (isNotifying() && !session.servers)) session.start();
  else if (session.outbox.length === 0 && !isNotifying()) session.stop();
}

function draw() {
  const signedIn = hasToken() && session.link !== "unauthorized";
  const isOffered = (/** @type {string} */ name) =>
    VIEWS.has(name) && !(name === "cluster" && session.user?.person);
  const name = [location.hash.slice(1).split("/")[0]].find(isOffered) ?? "feed";
  const view = signedIn && session.servers ? VIEWS.get(name) : undefined;

  byId("sign-in").hidden = signedIn;
  fill(
    byId("sign-in-problem"),
    hasToken() &&
      "The node does not accept that token. It may have been revoked, or be another node's own.",
  );
  byId("views").hidden = byId("account").hidden = !view;
  for (const [id, candidate] of VIEWS) byId(id).hidden = candidate !== view;
  for (const link of byId("views").querySelectorAll("a")) {
    link.hidden = !isOffered(link.hash.slice(1));
    link.ariaCurrent = link.hash === `#${name}` ? "page" : null;
    if (link.ariaCurrent)
      document.title = view ? `${byId(name).ariaLabel} · ${session.me} · synod` : "synod";
  }
  fill(
    byId("identity"),
    ...(view ? [health(), avatar(session.me), html("b", {}, session.me)] : []),
  );
  fill(byId("banner"), ...(signedIn ? troubles() : []));

  if (view !== shown) {
    shown?.leave?.();
    shown = view;
    scrollTo(0, 0);
    view?.enter?.();
    view?.refresh();
  }
  view?.draw();
}

/** @returns {HTMLElement} */
function health() {
  if (session.link !== "live") return badge("bad", "Offline");
  if (!session.servers?.writable)
    return badge("warn", CAUSES.get(session.servers?.cause ?? "") ?? "Cannot commit");
  return badge("good", isAway() ? `Live at ${session.servers.name}` : "Live");
}

/** @returns {HTMLElement[]} */
function troubles() {
  if (session.link === "down")
    return [
      notice("bad", "The node does not answer.", "This page picks up again as soon as it is back."),
    ];
  if (!session.servers) return [];
  const { writable, waiting_for: waitingFor, queued, download, warnings } = session.servers;
  const notices = warnings.map((warning) => notice("warn", "Warning.", sentence(warning)));
  if (download) {
    const progress = html("progress", {
      max: download.total_bytes,
      value: download.received_bytes,
    });
    notices.push(notice("accent", `Catching up from ${download.from}.`, progress));
  }
  if (!writable) {
    const writes =
      queued === 0
        ? "Writes will be queued on its disk"
        : `Queued on its disk: ${queued} ${queued === 1 ? "write" : "writes"}`;
    notices.push(
      notice(
        "warn",
        "This node cannot commit now.",
        waitingFor && `It waits for ${waitingFor}. `,
        `${writes}, to commit when it can.`,
      ),
    );
  }
  return notices;
}

byId("sign-in").addEventListener("submit", (event) => {
  event.preventDefault();
  setToken(byId("token", HTMLInputElement).value);
  byId("sign-in", HTMLFormElement).reset();
  connect();
});
byId("sign-out").addEventListener("click", async () => {
  const consequence = "You will need a sign-in link to come back on this device.";
  if (session.user?.person && !(await ask("Sign out?", consequence, "Sign out"))) return;
  session.stop();
  discardDrafts();
  forgetAll();
  location.reload();
});
for (const button of document.querySelectorAll("[data-closes]")) {
  button.addEventListener("click", () => button.closest("dialog")?.close());
}
session.addEventListener("status", () => {
  if (session.link === "unauthorized") {
    session.stop();
    for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  }
  draw();
});
session.addEventListener("log", () => shown?.refresh());
session.addEventListener("tick", () => shown?.tick?.());
document.addEventListener("visibilitychange", connect);
addEventListener("hashchange", navigate);

if (!location.hash.includes("token=")) connect();
navigate();
