// Elements are built, never parsed from text, so a user's text stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

export const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export const byId = (id) => document.getElementById(id);

export const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 3 });

/** "STATE_AT_RISK" as "at_risk". */
export const word = (constant) => constant.replace(/^(STATE|ROLE|EVENT_KIND)_/, "").toLowerCase();

export const badge = (kind, text = kind) =>
  html("span", { class: `badge ${kind}` }, text.replaceAll("_", " "));

/** Replace an element's children, and keep the keyboard on the child with the same key. */
export function redraw(element, children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...children);
  if (key) element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}
