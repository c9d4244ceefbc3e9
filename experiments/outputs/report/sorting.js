// A heading's button sorts its table, in all the blocks that the table is split into.
document.addEventListener("click", ({ target }) => {
  const heading = target.closest("button")?.closest("th");
  if (!heading) return;
  const section = heading.closest("section");
  const sign = heading.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  const cells = [...heading.closest("table").tBodies[0].rows].map(row => row.cells[heading.cellIndex]);
  const compare = (a, b) => {
    if (heading.cellIndex === 0) {
      return sign * a.textContent.localeCompare(b.textContent, "en", { numeric: true });
    }
    const [x, y] = [a.dataset.order, b.dataset.order];
    return x && y ? sign * (x - y) : !x - !y; // what has no result stays last
  };
  const order = [...cells.keys()].sort((a, b) => compare(cells[a], cells[b]));
  for (const body of section.querySelectorAll("tbody")) {
    const rows = [...body.rows];
    for (const place of order) body.append(rows[place]);
  }
  section.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
});
