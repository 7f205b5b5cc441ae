// What the drawings share. They are SVG, at the pixel size that the layout gives them.

const MARGIN = { left: 38, right: 14, top: 10, bottom: 24 };

export function add(svg, tag, attributes, text = "") {
  const element = document.createElementNS(svg.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  svg.append(element);
  return element;
}

export function scale(from, to, start, end) {
  return (value) => start + ((value - from) / (to - from)) * (end - start);
}

export function ticks(low, high, step) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) => (first + index) * step);
}

// Clears the drawing, rules and labels its axes, and returns their scales.
export function axes(svg, across, up) {
  const right = svg.clientWidth - MARGIN.right, bottom = svg.clientHeight - MARGIN.bottom;
  const x = scale(across.from, across.to, MARGIN.left, right), y = scale(up.from, up.to, bottom, MARGIN.top);
  svg.replaceChildren();
  for (const tick of across.ticks) {
    add(svg, "path", { class: "grid", d: `M${x(tick)},${MARGIN.top}V${bottom}` });
    add(svg, "text", { x: x(tick), y: bottom + 18, "text-anchor": "middle" }, across.label(tick));
  }
  for (const tick of up.ticks) {
    add(svg, "path", { class: "grid", d: `M${MARGIN.left},${y(tick)}H${right}` });
    add(svg, "text", { x: MARGIN.left - 6, y: y(tick) + 4, "text-anchor": "end" }, up.label(tick));
  }
  return [x, y];
}
