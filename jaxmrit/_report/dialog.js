// One pair, large. It has an address, so Back closes it.

const dialog = document.querySelector("dialog");
let siblings = []; // the list that the pair was chosen from

function openPair(pair, list) {
  siblings = list;
  history.pushState({ opened: true }, "", address.with({ pair }));
  follow();
}

function pairLink(pair, list, content) {
  const click = (event) => {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    openPair(pair, list());
  };
  return html("a", { href: `#pair=${pair}`, "aria-label": `Enlarge the plot of ${namesOf(pair)}`, click }, content);
}

function closePair() {
  if (history.state?.opened) return history.back();
  address.amend({ pair: "" });
  follow();
}

function step(by) {
  const place = siblings.indexOf(address.index("pair", Infinity));
  if (place < 0 || siblings[place + by] === undefined) return;
  address.amend({ pair: siblings[place + by] });
  follow();
}

function sampling(view, pair) {
  const [series] = axesOf(view.panels[0], pair), drawn = pointsOf(series).length;
  const cells = series.counted < series.rows ? `a random ${series.counted.toLocaleString("en")}` : "them all";
  return drawn < series.rows && ` A random ${drawn.toLocaleString("en")} of the rows are drawn, and the cells count ${cells}.`;
}

function showPair(pair, view = viewsOf(pair)[0]) {
  const focused = dialog.contains(document.activeElement) ? document.activeElement.textContent : "Close";
  const isWide = view.panels.length > 1, place = siblings.indexOf(pair), views = viewsOf(pair);
  const isShaded = axesOf(view.panels[0], pair).every((series) => series.edges.length > 2);
  const drawn = plot(pair, view, innerWidth < 700 ? 1 : view.panels.length === 4 ? 2 : 3, true);
  const choices = views.length > 1 && views.map((each) => button(each.label, () => showPair(pair, each), { "aria-pressed": String(each === view) }));
  const numbers = data.measures.filter((each) => each.values[pair] !== "").map((each, k, every) => {
    const isFirst = every.findIndex((other) => other.key === each.key) === k;
    return html("div", {}, html("dt", {}, `${each.label}: ${shown(each, pair)}`), html("dd", {}, isFirst && each.key));
  });
  const moves = place >= 0 && [
    button("Previous", () => step(-1), { disabled: place === 0 && "" }),
    button("Next", () => step(1), { disabled: place === siblings.length - 1 && "" }),
  ];
  dialog.replaceChildren(html("div", {},
    html("div", { class: "bar" }, moves, button("Close", closePair)),
    html("h2", { id: "pair-names" }, columnLink(data.ends[0][pair]), jointOf(pair), columnLink(data.ends[1][pair])),
    !data.found[pair] && html("p", {}, `${data.headings[1]}.`),
    html("div", { class: isWide ? "beside wide" : "beside" },
      html("div", {}, drawn,
        html("div", { class: "bar" }, choices, pictureButtons(drawn, namesOf(pair))),
        html("p", { class: "key" }, `${view.explanation} `, colourKey(), " Equal values are spread out a little.",
          !isShaded && " A column with very many levels, or with one, has no cells.", sampling(view, pair))),
      html("dl", {}, numbers))));
  if (!dialog.open) dialog.showModal();
  const buttons = [...dialog.querySelectorAll("button:enabled")];
  (buttons.find((each) => each.textContent === focused) ?? buttons.find((each) => each.textContent === "Close")).focus();
}

dialog.addEventListener("close", () => {
  if (address.read().has("pair") && !dialog.open) closePair(); // by Escape
});
dialog.addEventListener("click", (event) => event.target === dialog && closePair());
dialog.addEventListener("keydown", (event) => {
  if (!event.altKey && !event.metaKey) step({ ArrowLeft: -1, ArrowRight: 1 }[event.key] ?? NaN);
});
