// A table of pairs that sorts, filters and downloads.

const ROWS_AT_ONCE = 50;
const byWords = new Intl.Collator("en", { numeric: true }).compare;

function hasWords(query) {
  const words = query.toLowerCase().split(/\s+/);
  return (text) => words.every((word) => text.toLowerCase().includes(word));
}

/** Each measure's key once, though several groups may each have that measure. */
function key(measures, isOpen) {
  const firsts = measures.filter((each, k) => measures.findIndex((other) => other.key === each.key) === k);
  const terms = firsts.map((each) => [html("dt", {}, each.label.split(" in ")[0]), html("dd", {}, each.key)]);
  const plots = [html("dt", {}, "Plot"), html("dd", {}, "Each dot is a row. ", colourKey(), " Choose a plot to see it large.")];
  return html("details", { class: "key", open: isOpen && "" }, html("summary", {}, "Key to the numbers and colours"), html("dl", {}, plots, terms));
}

/** The table's columns. With an `entry`, the pairs are all its own, so only partners are named. */
function headings(entry) {
  const [x, y] = data.ends;
  const named = (label, of) => ({ label, style: "name", value: (pair) => nameOf(of(pair)), cell: (pair) => columnLink(of(pair)) });
  const hasArrows = data.arrows.includes(1);
  const names = entry === null
    ? [named(hasArrows ? "From" : "Column", (pair) => x[pair]), named(hasArrows ? "To" : "And", (pair) => y[pair])]
    : [named("Column", (pair) => (x[pair] === entry ? y : x)[pair])];
  if (entry !== null && hasArrows) {
    const side = (pair) => (!data.arrows[pair] ? "none" : x[pair] === entry ? "outgoing" : "incoming");
    names.push({ label: "Arrow", style: "text", value: side, cell: side });
  }
  const measures = data.measures.map((measure) => ({
    label: measure.label,
    style: measure.style === "text" ? "text" : "number",
    tip: measure.key,
    risesFirst: measure.style === "chance",
    value: (pair) => measure.values[pair],
    cell: (pair) => shown(measure, pair),
    saved: (pair) => (measure.bounds.has(pair) ? `<${measure.values[pair]}` : measure.values[pair]),
  }));
  return [...names, ...measures];
}

function sorted(pairs, heading, sign) {
  const compare = heading.style === "number" ? (a, b) => a - b : byWords;
  return pairs.toSorted((one, other) => {
    const a = heading.value(one), b = heading.value(other);
    return (a === null) - (b === null) || sign * compare(a, b); // a missing value comes last either way
  });
}

/** `id` names the table in the address, where its order is kept as "3" or "-3". */
function table(id, pairs, name, entry = null) {
  const columns = headings(entry), body = html("tbody"), count = html("output");
  const filter = html("input", { type: "search", placeholder: "Filter these rows", "aria-label": "Filter these rows" });
  let listed = pairs;

  const row = (pair) => html("tr", {},
    html("td", { class: "plot" }, pairLink(pair, () => listed, thumbnail(pair))),
    columns.map((each) => html("td", { class: each.style }, each.cell(pair))));

  function showMore() {
    body.append(...listed.slice(body.rows.length, body.rows.length + ROWS_AT_ONCE).map(row));
    more.hidden = body.rows.length === listed.length;
    count.value = (more.hidden ? "" : `The first ${body.rows.length} of `) + counted(listed.length, "row");
  }

  function refresh() {
    const [, minus, place] = /^(-?)(\d+)$/.exec(address.read().get(`sort-${id}`) ?? "") ?? [];
    const matches = hasWords(filter.value), texts = columns.filter((each) => each.style !== "number");
    listed = pairs.filter((pair) => matches(texts.map((each) => each.value(pair)).join(" ")));
    if (columns[place]) listed = sorted(listed, columns[place], minus ? -1 : 1);
    headers.forEach((header, k) => (header.ariaSort = String(k) === place ? (minus ? "descending" : "ascending") : null));
    body.replaceChildren();
    showMore();
  }

  const headers = columns.map((heading, k) => {
    const sort = () => {
      const falls = header.ariaSort ? header.ariaSort === "ascending" : heading.style === "number" && !heading.risesFirst;
      address.amend({ [`sort-${id}`]: `${falls ? "-" : ""}${k}` });
      refresh();
    };
    const header = html("th", { scope: "col", class: heading.label.includes(" in ") ? `${heading.style} long` : heading.style }, button(heading.label, sort, { title: heading.tip }));
    return header;
  });
  const more = button(`Show ${ROWS_AT_ONCE} more`, showMore);
  const download = () =>
    saveTable([columns.map((each) => each.label), ...listed.map((pair) => columns.map((each) => (each.saved ?? each.value)(pair)))], name);
  filter.value = address.read().get(`filter-${id}`) ?? "";
  filter.addEventListener("input", () => {
    address.amend({ [`filter-${id}`]: filter.value });
    refresh();
  });
  refresh();
  return html("div", { id: `table-${id}` },
    html("div", { class: "bar" }, filter, button("Download CSV", download), count),
    html("div", { class: "scroll" }, html("table", {}, html("thead", {}, html("tr", {}, html("th", { scope: "col" }, "Plot"), headers)), body)),
    html("div", { class: "bar" }, more));
}
