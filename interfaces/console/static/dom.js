// Building the page. Whatever comes from the ship is set as text, never as markup.

export const byId = (id) => document.getElementById(id);

function populate(node, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

export const html = (tag, attributes = {}, ...children) => populate(document.createElement(tag), attributes, children);

export const svg = (tag, attributes = {}, ...children) =>
  populate(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

export function setText(id, text) {
  const node = byId(id);
  if (node.textContent !== text) node.textContent = text;
}

const shown = new Map();

/** Rebuilds a list only when its data changes, so that scrolling and screen readers are not disturbed. */
export function fill(id, items, make) {
  const json = JSON.stringify(items);
  if (shown.get(id) !== json) byId(id).replaceChildren(...items.map(make));
  shown.set(id, json);
}

export const row = (cells) => html("tr", {}, ...cells.map((cell) => html("td", {}, cell)));

export function button(text, action) {
  const node = html("button", { type: "button" }, text);
  node.addEventListener("click", action);
  return node;
}
