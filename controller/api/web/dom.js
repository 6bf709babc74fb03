// Elements are built, never parsed from text, so a user's text stays text.

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element[name] = value;
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(2)) if (child) element.append(child);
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

export const badge = (kind, text = kind.replaceAll("_", " ")) => html("span", { class: `badge ${kind}` }, text);

export const button = (text, onclick, attributes = {}) =>
  html("button", { type: "button", onclick, "data-key": text, ...attributes }, text);

export function table(heads, rows) {
  const line = (tag) => (cells) => html("tr", {}, cells.map((cell) => html(tag, {}, cell)));
  return html("table", {}, line("th")(heads), rows.map(line("td")));
}

/** A title with its badges, and the buttons that act on it. */
export const heading = (title, badges, buttons = []) =>
  html("div", { class: "heading" }, html("h2", {}, title), badges, html("span", { class: "actions" }, buttons));

export const counted = (count, noun) => `${number(count)} ${noun}${count === 1 ? "" : "s"}`;

export const someOf = (names) => names.slice(0, 8).join(", ") + (names.length > 8 ? ` and ${names.length - 8} more` : "");

/** A schedule in the browser's own time zone. Empty if it is open at both ends. */
export function period({ start, end } = {}) {
  const local = (time) => new Date(time).toLocaleString([], { dateStyle: "medium", timeStyle: "short" });
  return [start && `from ${local(start)}`, end && `until ${local(end)}`].filter(Boolean).join(" ");
}

/** The schedule in a form's `start` and `end`, which are in the browser's own time zone. */
export function scheduleIn({ start, end }) {
  const utc = (input) => (input.value ? new Date(input.value).toISOString() : undefined);
  return start.value || end.value ? { start: utc(start), end: utc(end) } : undefined;
}

/** Replace an element's children, and keep the keyboard on the child with the same key. */
export function redraw(element, children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...children.flat().filter(Boolean));
  if (key) element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}
