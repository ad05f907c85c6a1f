// A service worker that keeps a copy of the page's own files, so that the page still opens while the
// node that served it is down, and can turn to another. It never touches the API.

const worker = /** @type {any} */ (self);
const CACHE = `synod ${worker.registration.scope}`;
const PATIENCE_MS = 3000;
/** A node that has not answered is left alone for as long as a page takes to load. */
const DOWN_MS = 5000;

let downUntil = 0;

/** Copies all the files, or none. */
async function refresh() {
  const paths = await (await fetch("web/files.json")).json();
  await (await caches.open(CACHE)).addAll(paths);
}

/**
 * @param {Request} request
 * @returns {Promise<Response>}
 */
async function serve(request) {
  const copy = await (await caches.open(CACHE)).match(request, { ignoreSearch: true });
  if (!copy) return fetch(request);
  if (Date.now() < downUntil) return copy;
  const late = new Promise((resolve) => setTimeout(resolve, PATIENCE_MS));
  const fresh = await Promise.race([fetch(request), late]).catch(() => undefined);
  // A proxy answers for a node that is down, with a status in the 500s.
  if (fresh instanceof Response && fresh.status < 500) return fresh;
  downUntil = Date.now() + DOWN_MS;
  return copy;
}

worker.addEventListener("install", (/** @type {any} */ event) => {
  event.waitUntil(refresh().then(() => worker.skipWaiting()));
});

worker.addEventListener("fetch", (/** @type {any} */ event) => {
  const { scope } = worker.registration;
  const address = event.request.url.replace(/[?#].*/, "");
  if (address !== scope && !address.startsWith(`${scope}web/`)) return;
  const response = serve(event.request);
  event.respondWith(response);
  // The node may have been upgraded, or have learnt of other nodes, since the copy was made.
  if (address === scope) event.waitUntil(response.then(refresh).catch(() => {}));
});

worker.addEventListener("notificationclick", (/** @type {any} */ event) => {
  event.notification.close();
  event.waitUntil(showInbox());
});

async function showInbox() {
  const { scope } = worker.registration;
  const pages = await worker.clients.matchAll({ type: "window", includeUncontrolled: true });
  const page = pages.find((/** @type {{url: string}} */ { url }) => url.split("#")[0] === scope);
  if (!page) return worker.clients.openWindow(`${scope}#inbox`);
  page.postMessage("show inbox");
  return page.focus();
}
