// Building elements. Text only ever becomes text nodes.

/** @param {string} id */
export function byId(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

/**
 * @param {string} tag
 * @param {Record<string, string>} attributes
 * @param {Content[]} children
 */
export function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) setAttribute(made, name, value);
  made.append(...children);
  return made;
}

/**
 * @param {HTMLElement} target
 * @param {string} name
 * @param {string} value
 */
function setAttribute(target, name, value) {
  // The content security policy forbids the attribute, but not the property.
  if (name === "style") target.style.cssText = value;
  else target.setAttribute(name, value);
}

/**
 * Gives `parent` these children, touching only what differs, so that focus, scrolling and selected text survive.
 * @param {Element} parent
 * @param {Content[]} children
 */
export function fill(parent, ...children) {
  const old = [...parent.childNodes];
  children.forEach((child, position) => {
    const fresh = typeof child === "string" ? document.createTextNode(child) : child;
    const present = old[position];
    if (!present) parent.append(fresh);
    else if (present instanceof HTMLElement && fresh instanceof HTMLElement && present.tagName === fresh.tagName) {
      for (const name of present.getAttributeNames()) if (!fresh.hasAttribute(name)) present.removeAttribute(name);
      for (const { name, value } of fresh.attributes) {
        if (present.getAttribute(name) !== value) setAttribute(present, name, value);
      }
      fill(present, ...fresh.childNodes);
    } else if (!present.isEqualNode(fresh)) present.replaceWith(fresh);
  });
  for (const extra of old.slice(children.length)) extra.remove();
}

/**
 * A heading that starts with `>` has a column of numbers, and one with `~` a column of prose.
 * @param {string[]} headings
 * @param {Content[][]} rows
 * @param {string} whenEmpty
 */
export function table(headings, rows, whenEmpty = "") {
  if (rows.length === 0) return muted(whenEmpty);
  const kinds = headings.map((heading) => ({ ">": "number", "~": "prose" })[heading[0]] ?? "");
  /** @type {(tag: string, cells: Content[]) => HTMLElement} */
  const row = (tag, cells) => element("tr", {}, ...cells.map((cell, at) => element(tag, { class: kinds[at] }, cell)));
  const head = element(
    "thead",
    {},
    row(
      "th",
      headings.map((heading) => heading.replace(/^[>~]/, "")),
    ),
  );
  return element("table", {}, head, element("tbody", {}, ...rows.map((cells) => row("td", cells))));
}

/** @param {[string, Content][]} pairs */
export function facts(pairs) {
  const items = pairs.flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  return element("dl", { class: "facts" }, ...items);
}

/** @param {string} text */
export function muted(text) {
  return element("span", { class: "muted" }, text);
}

/**
 * @param {string} text
 * @param {boolean} isTrouble
 */
export function flagged(text, isTrouble) {
  return element("span", { class: isTrouble ? "trouble" : "" }, text);
}
