"use strict";
// The page's data, and elements made from it. A name only ever becomes a text node or an attribute.

const data = JSON.parse(document.getElementById("data").textContent);
const nameOf = (entry) => data.entries[entry].name ?? "";
const jointOf = (pair) => (data.arrows[pair] ? " to " : " and ");
const namesOf = (pair) => data.ends.map((ends) => nameOf(ends[pair])).join(jointOf(pair));
const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, value);
    else if (value !== false && value !== undefined) element.setAttribute(name, value);
  }
  element.append(...children.flat(Infinity).filter((child) => child));
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  filled(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const button = (label, click, attributes = {}) =>
  html("button", { type: "button", click, ...attributes }, label);
const columnLink = (entry) => html("a", { href: `#column=${entry}` }, nameOf(entry));

/** A list with all but its first few items folded away. Those are made when it is opened. */
function folded(items, shown, write) {
  const list = (some) => html("ul", {}, some.map((item) => html("li", {}, write(item))));
  const rest = items.slice(shown);
  const more = html("details", {}, html("summary", {}, `${rest.length} more`));
  more.addEventListener("toggle", () => more.append(list(rest)), { once: true });
  return [list(items.slice(0, shown)), rest.length && more];
}

const STYLES = {
  signed: (value) => value.toFixed(2).replace("-0.00", "0.00"),
  evidence: (value) => value.toFixed(1),
  count: (value) => value.toLocaleString("en"),
  share: (value) => `${Math.round(100 * value)}%`,
  text: (value) => value,
  chance: (value) => (value >= 0.001 ? value.toFixed(3) : value.toExponential(1)),
};
for (const measure of data.measures) measure.bounds = new Set(measure.bounds);

const isBound = (measure, pair) =>
  measure.bounds.has(pair) || (measure.style === "chance" && measure.values[pair] <= 1.1e-300);

function shown(measure, pair) {
  const value = measure.values[pair];
  if (value === null) return "-";
  return (isBound(measure, pair) ? "<" : "") + STYLES[measure.style](value);
}

/** The view is all in the address: `column`, `pair`, `section`, `search`, and each table's order. */
const address = {
  read: () => new URLSearchParams(location.hash.slice(1)),
  with(changes) {
    const state = this.read();
    for (const [name, value] of Object.entries(changes)) {
      if (value === "") state.delete(name);
      else state.set(name, value);
    }
    return `#${state}`;
  },
  shown: null, // the `view` that is in the page now
  view() {
    return this.with({ pair: "", search: "" });
  },
  /** For a change that the page shows already. It adds no step for Back. */
  amend(changes) {
    history.replaceState(history.state, "", this.with(changes));
    this.shown = this.view();
  },
  index(name, size) {
    const text = this.read().get(name) ?? "";
    return /^\d+$/.test(text) && Number(text) < size ? Number(text) : null;
  },
};
