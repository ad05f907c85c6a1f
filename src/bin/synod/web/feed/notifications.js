// The browser's notifications, for a reader who has asked for them. They need the page to be open,
// if only in the background, since no push service stands between it and the node.

import { byId } from "../dom.js";
import { toast } from "../parts.js";
import { recall, remember } from "../storage.js";

const BODY_CHARACTERS = 280;

const toggle = byId("notify", HTMLButtonElement);

/** @returns {boolean} */
export function isNotifying() {
  return globalThis.Notification?.permission === "granted" && recall("notify") === true;
}

/**
 * @param {string} title
 * @param {string} text
 * @param {number} index That of the event, so that several open tabs show it once.
 */
export async function notify(title, text, index) {
  if (!isNotifying()) return;
  const body = [...text].slice(0, BODY_CHARACTERS).join("");
  const options = { body, tag: `synod ${index}`, icon: "web/icon.png" };
  // A phone shows only those of a service worker.
  const registration = await navigator.serviceWorker?.getRegistration();
  if (registration?.active) return registration.showNotification(title, options);
  new Notification(title, options).addEventListener("click", () => {
    focus();
    location.hash = "#inbox";
  });
}

export function drawSwitch() {
  toggle.ariaPressed = String(isNotifying());
  toggle.textContent = isNotifying() ? "Notifications are on" : "Notify me";
}

toggle.addEventListener("click", async () => {
  const isWanted = !isNotifying();
  if (isWanted && (await globalThis.Notification?.requestPermission()) !== "granted") {
    const advice = isSecureContext
      ? "Allow them in its settings for this site. On an iPhone, first add the page to the home screen."
      : "It allows them only on an address that begins with https.";
    return toast("bad", "This browser does not show notifications.", advice);
  }
  remember("notify", isWanted);
  drawSwitch();
});

navigator.serviceWorker?.addEventListener("message", ({ data }) => {
  if (data === "show inbox") location.hash = "#inbox";
});
