// Building and updating elements. Strings only ever become text nodes here, never markup.

/** @typedef {Node | string | false | null | undefined} Child */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: any) => unknown)>} Attributes */

/**
 * Gives an element its attributes, its listeners (`onclick`), its CSS variables (`--hue`) and its
 * children.
 * @template {HTMLElement | SVGElement} E
 * @param {E} target
 * @param {Attributes} attributes
 * @param {Child[]} children
 * @returns {E}
 */
function furnish(target, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") target.addEventListener(name.slice(2), value);
    else if (name.startsWith("--")) target.style.setProperty(name, String(value));
    else if (value === true) target.setAttribute(name, "");
    else if (value !== false && value !== undefined) target.setAttribute(name, String(value));
  }
  target.append(...present(children));
  return target;
}

/**
 * @param {Child[]} children
 * @returns {(Node | string)[]}
 */
function present(children) {
  return children.flatMap((child) => (child ? [child] : []));
}

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes} [attributes]
 * @param {...Child} children
 * @returns {HTMLElementTagNameMap[Tag]}
 */
export function html(tag, attributes = {}, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

/**
 * @param {keyof SVGElementTagNameMap} tag
 * @param {Attributes} attributes
 * @param {...Child} children
 * @returns {SVGElement}
 */
export function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * The element of index.html with this id.
 * @template {Element} [E=HTMLElement]
 * @param {string} id
 * @param {new () => E} [type]
 * @returns {E}
 */
export function byId(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof (type ?? Element))) throw new Error(`the page has no #${id} of that type`);
  return /** @type {E} */ (/** @type {Element} */ (found));
}

/**
 * Makes `children` the content of `parent`. Those that are there already stay untouched, so that an
 * update takes away neither the reader's selection nor the keyboard's focus; a control that is
 * replaced hands the focus to the one with the same `data-key`.
 * @param {Element} parent
 * @param {...Child} children
 */
export function fill(parent, ...children) {
  const focused = document.activeElement;
  const key = parent.contains(focused) && focused?.getAttribute("data-key");
  const old = [...parent.childNodes];
  const wanted = present(children).map((child) => {
    const node = typeof child === "string" ? new Text(child) : child;
    const twin = old.findIndex((candidate) => candidate.isEqualNode(node));
    return twin < 0 ? node : old.splice(twin, 1)[0];
  });
  for (const node of old) node.remove();
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) next = next.nextSibling;
    else parent.insertBefore(node, next);
  }
  if (key && focused !== document.activeElement) {
    const heir = parent.querySelector(`[data-key="${CSS.escape(key)}"]`);
    if (heir instanceof HTMLElement) heir.focus({ preventScroll: true });
  }
}
