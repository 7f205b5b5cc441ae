// The page's elements by id. Whatever the daemon says is set as text, never as markup.

export const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function warn(element, text) {
  element.hidden = !text;
  say(element, text || "");
}

export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

export function marked(element, data) {
  Object.assign(element.dataset, data);
  return element;
}

// Children that are unchanged stay, so that a status does not undo a selection or repeat itself to a screen reader.
export function fill(element, children) {
  const same = (child, place) => child.isEqualNode(element.children[place]);
  if (children.length !== element.children.length || !children.every(same)) element.replaceChildren(...children);
}

// Fills a <dl> from [name, value] rows. A row that is false or null does not apply, and is left out.
export function listFigures(list, rows) {
  fill(list, rows.filter(Boolean).map(([name, value]) => make("div", make("dt", name), make("dd", value))));
}
