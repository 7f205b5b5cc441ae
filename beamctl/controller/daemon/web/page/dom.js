// The page's elements by id. Whatever the daemon says is set as text, never as markup.

export const page = Object.fromEntries([...document.querySelectorAll("[id]")].map((element) => [element.id, element]));

export function say(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

export function warn(element, text) {
  element.hidden = !text;
  say(element, text ?? "");
}

export function make(tag, ...children) {
  const element = document.createElement(tag);
  element.append(...children);
  return element;
}

export function duration(seconds) {
  const [size, unit] = [[86400, "d"], [3600, "h"], [60, "min"]].find(([size]) => seconds >= 2 * size) ?? [1, "s"];
  return `${Math.floor(seconds / size)} ${unit}`;
}
