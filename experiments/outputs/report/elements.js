// Making elements. A name only ever becomes a text node, and so is never read as HTML.
"use strict";

function make(tag, properties = {}, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

const button = (text, onclick) => make("button", { type: "button", onclick }, text);
const counted = number => number.toLocaleString("en");
const byName = new Intl.Collator("en", { numeric: true }).compare;

// A sample of a style's line and mark, as a legend shows it.
function swatch({ colour, dash, shape, width }) {
  const shapes = {
    circle: "M11 5a3 3 0 1 0 6 0a3 3 0 1 0-6 0",
    square: "M11 2h6v6h-6z",
    diamond: "M14 1l4 4l-4 4l-4-4z",
    "triangle-up": "M14 1l4 7h-8z",
    cross: "M13 1h2v3h3v2h-3v3h-2v-3h-3v-2h3z",
  };
  const part = (tag, attributes) => {
    const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  const picture = part("svg", { width: 28, height: 10, class: "swatch", "aria-hidden": true });
  const line = { stroke: colour, "stroke-width": 1.5 * width, "stroke-dasharray": dash.map(length => 1.4 * length).join(" ") || "none" };
  picture.append(part("path", { d: "M0 5h28", ...line }), part("path", { d: shapes[shape] ?? "", fill: colour }));
  return picture;
}

