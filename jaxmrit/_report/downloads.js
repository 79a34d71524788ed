// Tables as CSV, and plots as SVG or PNG.

const PNG_SCALE = 4;
const MOST_PIXELS = 8000; // on a side: browsers refuse a canvas that is much larger

function save(blob, name, ending) {
  const plain = name.replace(/[^\p{L}\p{N}]+/gu, "_").replace(/^_|_$/g, "").slice(0, 80) || "jaxmrit";
  const link = html("a", { href: URL.createObjectURL(blob), download: `${plain}.${ending}` });
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

/** As in --out, an apostrophe keeps a spreadsheet from running a name, wherever it splits a line. */
function csvCell(cell) {
  if (typeof cell !== "string") return cell ?? "";
  return `"${cell.replace(/(^|[;\t\r\n])(?=[\s"]*[-=+@])/g, "$1'").replaceAll('"', '""')}"`;
}

function saveTable(rows, name) {
  const lines = rows.map((row) => `${row.map(csvCell).join(",")}\r\n`);
  save(new Blob(["\ufeff", ...lines], { type: "text/csv" }), name, "csv");
}

/** The picture on its own: on white, and with no links into the page. */
function standalone(picture) {
  const copy = picture.cloneNode(true);
  for (const link of copy.querySelectorAll("a")) link.replaceWith(...link.childNodes);
  copy.prepend(svg("rect", { width: "100%", height: "100%", fill: "white" }));
  return new XMLSerializer().serializeToString(copy).toWellFormed();
}

async function savePng(picture, name) {
  const { width, height } = picture.viewBox.baseVal;
  const scale = Math.min(PNG_SCALE, MOST_PIXELS / Math.max(width, height));
  const image = new Image();
  image.src = `data:image/svg+xml,${encodeURIComponent(standalone(picture))}`;
  await image.decode();
  const canvas = html("canvas", { width: Math.round(width * scale), height: Math.round(height * scale) });
  canvas.getContext("2d").drawImage(image, 0, 0, canvas.width, canvas.height);
  canvas.toBlob((blob) => save(blob, name, "png"));
}

function pictureButtons(picture, name) {
  const saveSvg = () => save(new Blob([standalone(picture)], { type: "image/svg+xml" }), name, "svg");
  return [button("Download SVG", saveSvg), button("Download PNG", () => savePng(picture, name))];
}
