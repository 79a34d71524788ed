const body = document.querySelector("#pairs tbody");
const headers = [...document.querySelectorAll("#pairs th")];
const filter = document.querySelector("#filter");
const count = document.querySelector("#count");

filter.addEventListener("input", () => {
  const words = filter.value.toLowerCase().split(/\s+/);
  for (const row of body.rows) {
    row.hidden = !words.every((word) => row.dataset.words.toLowerCase().includes(word));
  }
  count.value = [...body.rows].filter((row) => !row.hidden).length;
});

headers.forEach((header, column) => {
  header.querySelector("button").addEventListener("click", () => {
    const numeric = header.classList.contains("number");
    const before = header.ariaSort ?? (numeric ? "ascending" : "descending");
    const sign = before === "ascending" ? -1 : 1;
    const compare = (a, b) => {
      if (!numeric) return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
      const [x, y] = [a, b].map((cell) => parseFloat(cell.dataset.value));
      return isNaN(x) - isNaN(y) || sign * (x - y); // a missing value comes last either way
    };
    body.append(...[...body.rows].sort((a, b) => compare(a.cells[column], b.cells[column])));
    headers.forEach((each) => each.removeAttribute("aria-sort"));
    header.ariaSort = sign > 0 ? "ascending" : "descending";
  });
});
