// What the page keeps in the browser between visits. If storage is switched off or full, nothing is
// kept, and the page works until it is closed.

/**
 * Two clusters may share a host, under different paths.
 * @param {string} name
 * @returns {string}
 */
function keyOf(name) {
  return `synod ${name} ${location.pathname}`;
}

/**
 * @param {string} name
 * @returns {string | undefined}
 */
export function recallText(name) {
  try {
    return localStorage.getItem(keyOf(name)) ?? undefined;
  } catch {
    return undefined;
  }
}

/**
 * @param {string} name
 * @param {string | undefined} text Nothing, to forget it.
 */
export function rememberText(name, text) {
  try {
    if (text) localStorage.setItem(keyOf(name), text);
    else localStorage.removeItem(keyOf(name));
  } catch {
    // See above.
  }
}

/**
 * @param {string} name
 * @returns {any}
 */
export function recall(name) {
  try {
    return JSON.parse(recallText(name) ?? "");
  } catch {
    return undefined;
  }
}

/**
 * @param {string} name
 * @param {unknown} value Whatever JSON can hold, or `undefined` to forget it.
 */
export function remember(name, value) {
  rememberText(name, JSON.stringify(value));
}

/** Forgets everything, so that the next user of this browser finds nothing of the last. */
export function forgetAll() {
  try {
    for (const key of Object.keys(localStorage)) {
      if (key.startsWith("synod ") && key.endsWith(` ${location.pathname}`))
        localStorage.removeItem(key);
    }
  } catch {
    // See above.
  }
}
