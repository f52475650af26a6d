// Describes the page, and changes only what differs, so that focus, selection and scrolling stay put.
// Text is only ever set as text.

const SVG = "http://www.w3.org/2000/svg";

/** The markup that each element was last drawn from. @type {WeakMap<Node, Markup>} */
const drawn = new WeakMap();
/** Where each node stood among its siblings, or its key. @type {WeakMap<Node, unknown>} */
const places = new WeakMap();

/**
 * `selector` is a tag with any classes, as in `div.row.spread`. Among the attributes, `key` tells siblings
 * apart, `style` is an object, and `on…` are listeners.
 * @param {string} selector @param {Attributes} [attributes] @param {Child[]} children @returns {Markup}
 */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  return {
    tag,
    attributes: { ...attributes, class: [...classes, attributes.class].filter(Boolean).join(" ") || null },
    children,
  };
}

/** Makes an element's children what they should be. @param {Element} parent @param {Child} content */
export function draw(parent, content) {
  const spare = new Map([...parent.childNodes].map((node) => [places.get(node), node]));
  const wanted = flatten(content, "", []).map(([place, child]) => {
    const key =
      child instanceof Element ? child : typeof child === "object" ? (child.attributes.key ?? place) : place;
    const node = update(parent, spare.get(key), child);
    spare.delete(key);
    places.set(node, key);
    return node;
  });
  const kept = new Set(wanted);
  for (const node of [...parent.childNodes].filter((node) => !kept.has(node))) {
    node.remove();
  }
  let next = parent.firstChild;
  for (const node of wanted) {
    if (node === next) {
      next = next.nextSibling;
    } else {
      parent.insertBefore(node, next);
    }
  }
}

/**
 * A child that is left out still has a place, so those after it keep theirs.
 * @param {Child} child @param {string} place @param {[string, Markup | Element | string][]} into
 */
function flatten(child, place, into) {
  if (Array.isArray(child)) {
    for (const [index, each] of child.entries()) {
      flatten(each, `${place}/${index}`, into);
    }
  } else if (child || child === 0) {
    into.push([place, typeof child === "number" ? String(child) : child]);
  }
  return into;
}

/** @param {Element} parent @param {Node | undefined} old @param {Markup | Element | string} child @returns {Node} */
function update(parent, old, child) {
  if (child instanceof Element) return child;
  if (typeof child === "string") {
    if (!(old instanceof Text)) return new Text(child);
    if (old.data !== child) old.data = child;
    return old;
  }
  const before = old && drawn.get(old);
  const isSvg = child.tag === "svg" || parent.namespaceURI === SVG;
  const create = () => (isSvg ? document.createElementNS(SVG, child.tag) : document.createElement(child.tag));
  const element = /** @type {HTMLElement} */ (before?.tag === child.tag ? old : create());
  const previous = element === old && before ? before.attributes : {};
  draw(element, child.children);
  for (const name of Object.keys({ ...previous, ...child.attributes })) {
    if (previous[name] !== child.attributes[name]) set(element, name, child.attributes[name]);
  }
  drawn.set(element, child);
  return element;
}

/** @param {HTMLElement} element @param {string} name @param {Json} value */
function set(element, name, value) {
  if (name === "style") {
    for (const [property, text] of Object.entries(value ?? {})) element.style.setProperty(property, text);
  } else if (name.startsWith("on") || name === "value" || name === "checked") {
    if (Reflect.get(element, name) !== value) Reflect.set(element, name, value ?? null);
  } else if (value === false || value === null || value === undefined) {
    element.removeAttribute(name);
  } else if (name !== "key") {
    element.setAttribute(name, value === true && !name.startsWith("aria-") ? "" : value);
  }
}
