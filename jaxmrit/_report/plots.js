// A pair's plot, from the series and cells of series.py. Styles are attributes, so they are saved too.

const DIGITS = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";
const STEPS = 4094, SHADES = 20;
const INK = "#222222", FRAME = "#8a8f98", MORE = "#f4a582", FEWER = "#92c5de";
const COLOURS = ["#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00"]; // Okabe and Ito's
const LINE = 15, WIDTH = 300, HEIGHT = 240, THUMB = [76, 56], THUMB_POINTS = 300;

const ruler = document.createElement("canvas").getContext("2d");
ruler.font = "12px sans-serif";
const widthOf = (lines) => Math.max(0, ...lines.map((line) => ruler.measureText(line).width));

/** Lines that fit the room. They break at a space or a sign if they can, and lose no letter. */
function wrapped(text, room) {
  const lines = [""];
  for (const word of text.split(/(?<=[\s_;|/.,-])/u)) {
    for (const piece of widthOf([word]) > room ? [...word] : [word]) {
      if (lines.at(-1) && widthOf([lines.at(-1) + piece.trimEnd()]) > room) lines.push("");
      lines[lines.length - 1] += piece;
    }
  }
  return lines;
}

function label(lines, x, y, anchor, turn = 0) {
  const spans = lines.map((line, k) => svg("tspan", { x: 0, y: k * LINE }, line));
  const transform = `translate(${x.toFixed(1)} ${y.toFixed(1)})${turn ? ` rotate(${turn})` : ""}`;
  return svg("text", { transform, "text-anchor": anchor, fill: INK }, spans);
}

function pointsOf(series) {
  const digit = (place) => DIGITS.indexOf(series.points[place]);
  series.places ??= Array.from({ length: series.points.length / 2 }, (_, k) => 64 * digit(2 * k) + digit(2 * k + 1));
  return series.places;
}

const viewsOf = (pair) => data.views.filter((view) => view.panels[0].x[pair] >= 0);
const axesOf = (panel, pair) => [data.series[panel.x[pair]], data.series[panel.y[pair]]];

/** The shaded cells and the points, in a frame whose top left corner is the origin. */
function marks(panel, pair, width, height, most) {
  const [x, y] = axesOf(panel, pair), [xs, ys] = [x, y].map(pointsOf);
  const across = (place) => +((width * place) / STEPS).toFixed(1);
  const up = (place) => +(height * (1 - place / STEPS)).toFixed(1);
  const cells = [...panel.cells[pair]].map((digit, index) => {
    const a = Math.floor(index / (y.edges.length - 1)), b = index % (y.edges.length - 1);
    const shade = DIGITS.indexOf(digit) / SHADES - 1;
    const d = `M${across(x.edges[a])} ${up(y.edges[b])}H${across(x.edges[a + 1])}V${up(y.edges[b + 1])}H${across(x.edges[a])}Z`;
    return shade && svg("path", { d, fill: shade > 0 ? MORE : FEWER, opacity: Math.abs(shade).toFixed(2) });
  });
  const rows = [...xs.keys()].filter((row) => xs[row] <= STEPS && ys[row] <= STEPS).slice(0, most);
  const size = (width < WIDTH ? 0.45 : 1) * Math.min(Math.max(70 / Math.sqrt(rows.length), 2.2), 4.5);
  const colourOf = (row) => (panel.colours ? DIGITS.indexOf(panel.colours.points[row]) : 0);
  const dots = COLOURS.map((stroke, colour) => {
    const d = rows.filter((row) => colourOf(row) === colour).map((row) => `M${across(xs[row])} ${up(ys[row])}h0`).join("");
    const style = { stroke, "stroke-width": size.toFixed(1), "stroke-linecap": "round", "stroke-opacity": 0.75 };
    return d && svg("path", { class: "points", d, ...style });
  });
  return [svg("rect", { width, height, fill: "white" }), cells, dots, svg("rect", { width, height, fill: "none", stroke: FRAME })];
}

/** The ticks whose labels are clear of the one before, given the room that each takes. */
function spaced(series, length, lines, roomOf) {
  let end = -Infinity;
  const ticks = series.ticks.map((place, k) => ({ at: (length * place) / STEPS, lines: lines[k] }));
  return ticks.filter((tick) => {
    const half = roomOf(tick.lines) / 2, fits = tick.at - half >= end;
    if (fits) end = tick.at + half;
    return fits;
  });
}

/** One panel with its axes. The frame and its margins grow to fit the labels. */
function framed(panel, pair) {
  const [x, y] = axesOf(panel, pair);
  const [xLines, yLines] = [x, y].map((series) => series.labels.map((text) => wrapped(text, 120)));
  const tall = (lines) => (LINE - 1) * lines.length;
  const needed = (every, least) => Math.min(Math.max(least, 1.1 * every.length * Math.max(0, ...every.map(tall))), 3 * least);
  const flat = spaced(x, WIDTH, xLines, (lines) => widthOf(lines) + 6), turned = flat.length < xLines.length;
  const width = turned ? needed(xLines, WIDTH) : WIDTH, height = needed(yLines, HEIGHT);
  const xTicks = turned ? spaced(x, width, xLines, tall) : flat, yTicks = spaced(y, height, yLines, tall);
  const xName = wrapped(x.name, width), yName = wrapped(y.name, height);
  const title = panel.label ? wrapped(panel.label, width) : [];
  const left = LINE * yName.length + widthOf(yTicks.flatMap((tick) => tick.lines)) + 16;
  const top = LINE * title.length + 10;
  const under = 10 + Math.max(0, ...xTicks.map((tick) => (turned ? widthOf(tick.lines) : tall(tick.lines))));
  const tickMarks = [...xTicks.map((t) => `M${t.at} ${height}v4`), ...yTicks.map((t) => `M0 ${height - t.at}h-4`)];
  const middle = (tick) => 4 - (LINE * (tick.lines.length - 1)) / 2;
  const parts = [
    marks(panel, pair, width, height, Infinity),
    svg("path", { d: tickMarks.join(""), stroke: FRAME }),
    xTicks.map((t) => (turned ? label(t.lines, t.at + middle(t), height + 7, "end", -90) : label(t.lines, t.at, height + 17, "middle"))),
    yTicks.map((t) => label(t.lines, -7, height - t.at + middle(t), "end")),
    label(xName, width / 2, height + under + 13, "middle"),
    label(yName, 13 - left, height / 2, "middle", -90),
    title.length && label(title, width / 2, 17 - top, "middle"),
  ];
  const group = svg("g", { transform: `translate(${left.toFixed(1)} ${top})` }, parts);
  return { group, width: left + width + 20, height: top + height + under + LINE * xName.length + 6 };
}

/** What the colours mean, as rows of a swatch and its words. */
function legend(colours, top, room) {
  const swatch = (fill) => svg("rect", { y: -10, width: 12, height: 12, fill });
  const dot = (fill) => svg("circle", { cx: 6, cy: -4, r: 3.5, fill });
  const items = [
    [swatch(MORE), "more points than by chance"],
    [swatch(FEWER), "fewer"],
    ...(colours?.labels ?? []).map((text, k) => [dot(COLOURS[k]), k ? text : `${colours.name}: ${text}`, !k]),
  ];
  let x = 8, y = top + 14, rows = 1;
  const groups = items.map(([mark, text, startsRow]) => {
    const lines = wrapped(text, room - 40), width = widthOf(lines) + 30;
    if (x > 8 && (startsRow || x + width > room)) [x, y, rows] = [8, y + rows * LINE + 2, 1];
    rows = Math.max(rows, lines.length);
    x += width;
    return svg("g", { transform: `translate(${(x - width).toFixed(1)} ${y})` }, mark, label(lines, 16, 0, "start"));
  });
  return { groups, bottom: y + (rows - 1) * LINE + 8 };
}

function picture(pair, width, height, parts) {
  [width, height] = [width, height].map(Math.ceil);
  const text = { "font-family": "sans-serif", "font-size": 12, role: "img", "aria-label": `Plot of ${namesOf(pair)}` };
  return svg("svg", { viewBox: `0 0 ${width} ${height}`, width, height, ...text }, parts);
}

/** The panels of a view, in rows of at most `across`. */
function plot(pair, view, across, withLegend) {
  const panels = view.panels.map((panel) => framed(panel, pair));
  const [width, height] = ["width", "height"].map((side) => Math.max(...panels.map((each) => each[side])));
  const place = (k) => `translate(${(k % across) * width} ${Math.floor(k / across) * height})`;
  const whole = [Math.min(across, panels.length) * width, Math.ceil(panels.length / across) * height];
  const key = withLegend ? legend(view.panels[0].colours, whole[1], whole[0]) : { groups: [], bottom: whole[1] };
  return picture(pair, whole[0], key.bottom, [panels.map((each, k) => svg("g", { transform: place(k) }, each.group)), key.groups]);
}

function thumbnail(pair) {
  const panels = viewsOf(pair)[0].panels.slice(0, 3), [width, height] = THUMB;
  const parts = panels.map((panel, k) =>
    svg("g", { transform: `translate(${1 + k * (width + 3)} 1)` }, marks(panel, pair, width, height, THUMB_POINTS)));
  return picture(pair, panels.length * (width + 3), height + 2, parts);
}

function colourKey() {
  const swatch = (colour) => html("span", { class: "swatch", style: `background:${colour}` });
  return [
    "An ", swatch(MORE), "orange cell holds more dots than it would if the two columns were unrelated, and a ",
    swatch(FEWER), "blue one fewer. The deeper the colour, the further from chance.",
  ];
}
