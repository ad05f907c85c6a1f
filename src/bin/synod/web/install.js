// Starts the service worker. Browsers offer one only over HTTPS and on loopback.

// The page's policy lets no string become a script's address, except through this.
const policy = /** @type {any} */ (globalThis).trustedTypes?.createPolicy("worker", {
  createScriptURL: () => "worker.js",
});

navigator.serviceWorker?.register(policy?.createScriptURL("") ?? "worker.js").catch(() => {
  // The page then opens only while its own node is up.
});
