// The search, a column's own view, and following the address.

const MOST_MATCHES = 12;
const [search, matches, overview, columnView, finding] =
  ["search", "matches", "overview", "column", "finding"].map((id) => document.getElementById(id));
const title = document.title;
const pairsOf = data.entries.map(() => []);
data.ends[0].forEach((x, pair) => new Set([x, data.ends[1][pair]]).forEach((entry) => pairsOf[entry].push(pair)));

/** Names with every word, the shortest first. */
function showMatches() {
  const query = search.value.trim(), has = hasWords(query);
  const memberOf = (entry) => data.entries[entry].members?.find(has);
  const found = query ? [...data.entries.keys()].filter((entry) => has(nameOf(entry)) || memberOf(entry)) : [];
  found.sort((a, b) => has(nameOf(b)) - has(nameOf(a)) || nameOf(a).length - nameOf(b).length);
  const write = (entry) => [columnLink(entry), !has(nameOf(entry)) && `, which has ${memberOf(entry)}`];
  matches.replaceChildren(html("div", {}, query && !found.length ? "No column has that in its name." : folded(found, MOST_MATCHES, write)));
}

function command(template, name) {
  const quoted = data.rest.is_python ? JSON.stringify(name) : `'${name.replaceAll("'", "'\\''")}'`;
  return html("code", {}, template.replaceAll("{}", () => quoted));
}

function showColumn(entry) {
  const { about, groups = [], partners = 0, members } = data.entries[entry], name = nameOf(entry), pairs = pairsOf[entry];
  const lists = [1, 0].map((isFound) => pairs.filter((pair) => data.found[pair] === isFound));
  const card = (heading, items, shown, write) => html("div", { class: "card" }, html("h3", {}, heading), folded(items, shown, write));
  const cards = groups.map((index) => data.groups[index]).map((group) => card(group.title, group.members, 4, columnLink));
  if (members) cards.push(card(counted(members.length, "column"), members, 5, (text) => text));
  const cut = pairs.length < partners && html("p", { class: "careful", id: "cut" },
    `This list is cut short: the page has ${pairs.length} of the ${counted(partners, "pair")} of this column, and others may be related too. For them all, run `,
    command(data.rest.column || data.rest.every, name));
  const tables = lists.map((list, k) => list.length && [
    html("h3", {}, `${data.headings[k]} (${list.length.toLocaleString("en")})`),
    table(k ? "others" : "partners", list, name, entry),
  ]);
  columnView.replaceChildren(html("div", {},
    html("p", {}, html("a", { href: "#" }, "\u2190 Overview")),
    html("h2", { tabindex: -1 }, name),
    about && html("p", {}, about),
    cards.length && html("div", { class: "grid" }, cards),
    cut,
    !lists[0].length && !about && html("p", {}, `${data.headings[0]}: none${cut ? " in this page" : ""}.`),
    pairs.length && key(data.measures, false),
    tables));
}

function fillGalleries() {
  for (const gallery of document.querySelectorAll(".gallery")) {
    const pairs = [...gallery.children].map((card) => Number(card.dataset.pair));
    const measures = data.measures.filter((each) => /^(Strength|Trend)/.test(each.label));
    pairs.forEach((pair, k) => {
      const view = viewsOf(pair)[0], known = measures.filter((each) => each.values[pair] !== null);
      const numbers = known.map((each) => `${each.label}: ${shown(each, pair)}.`);
      gallery.classList.toggle("wide", view.panels.length > 1);
      gallery.children[k].prepend(pairLink(pair, () => pairs, plot(pair, view, view.panels.length === 4 ? 2 : 3, false)));
      gallery.children[k].append(html("p", { class: "aside" }, numbers.join(" ")));
    });
    gallery.after(key(measures, gallery === document.querySelector(".gallery")));
  }
}

function showTables() {
  for (const [id, pairs] of Object.entries(data.tables).filter(([, pairs]) => pairs.length)) {
    const section = document.getElementById(id), made = table(id, pairs, title);
    const old = document.getElementById(made.id);
    if (old) old.replaceWith(made);
    else {
      const cut = data.rest.every && html("p", { class: "careful" }, "This list is cut short. For every pair, run ", command(data.rest.every, ""));
      section.append(html("div", {}, cut, key(data.measures, true), made));
    }
  }
}

function follow() {
  const entry = address.index("column", data.entries.length), pair = address.index("pair", data.found.length);
  const view = address.view(), isFirst = address.shown === null;
  if (pair === null && dialog.open) dialog.close();
  search.value = address.read().get("search") ?? "";
  showMatches();
  if (view !== address.shown) {
    address.shown = view;
    overview.hidden = finding.hidden = entry !== null;
    columnView.hidden = entry === null;
    document.title = entry === null ? title : `${nameOf(entry)} - ${title}`;
    if (entry === null) showTables();
    else showColumn(entry);
    const section = entry === null ? document.getElementById(address.read().get("section")) : columnView;
    if (!isFirst) section?.querySelector("h2")?.focus({ preventScroll: true });
    if (entry === null) section?.scrollIntoView();
    else scrollTo(0, 0);
  }
  if (pair !== null) showPair(pair);
}

search.addEventListener("input", () => {
  address.amend({ search: search.value });
  showMatches();
});
search.form.addEventListener("submit", (event) => {
  event.preventDefault();
  matches.querySelector("a")?.click();
});
for (const link of document.querySelectorAll('a[href^="#pair="]')) {
  link.addEventListener("click", (event) => {
    event.preventDefault();
    openPair(Number(link.getAttribute("href").split("=")[1]), []);
  });
}
for (const figure of document.querySelectorAll("figure")) {
  figure.append(html("div", { class: "bar" }, pictureButtons(figure.querySelector("svg"), figure.dataset.name)));
}
addEventListener("popstate", follow);
fillGalleries();
follow();
