// A heading's button sorts its own table, in all the blocks that the table is split into.
const ownerOf = heading => heading.closest("section") ?? heading.closest("table");

function sortKey(cell) {
  if (cell.dataset.order) return +cell.dataset.order;
  const text = (cell.querySelector("b") ?? cell).textContent.trim();
  const number = text.replace(/^f=|,(?=\d{3})/g, "").match(/^[-+]?[\d.]+(e[-+]?\d+)?(?=$|[% ])/);
  if (number && cell.cellIndex) return +number[0];
  return ["", "–", "∞", "failed"].includes(text) && cell.cellIndex ? null : text;
}

// Numbers come before texts, and what has no result stays last in both directions.
function compareKeys(a, b, sign) {
  if (a === null || b === null) return (a === null) - (b === null);
  if (typeof a !== typeof b) return typeof a === "number" ? -1 : 1;
  return sign * (typeof a === "number" ? a - b : byName(a, b));
}

function sortBy(heading) {
  const sign = heading.ariaSort === "ascending" ? 1 : -1;
  const keys = [...heading.closest("table").tBodies[0].rows].map(row => sortKey(row.cells[heading.cellIndex]));
  const order = [...keys.keys()].sort((a, b) => compareKeys(keys[a], keys[b], sign));
  if (order.every((from, to) => from === to)) return;
  for (const body of ownerOf(heading).querySelectorAll("tbody")) {
    const rows = [...body.rows];
    body.append(...order.map(place => rows[place]));
  }
}

document.addEventListener("click", ({ target }) => {
  const heading = target.closest("button")?.closest("thead th");
  if (!heading || heading.closest("[data-widget]")) return;
  const direction = heading.ariaSort === "ascending" ? "descending" : "ascending";
  ownerOf(heading).querySelector("[aria-sort]")?.removeAttribute("aria-sort");
  heading.ariaSort = direction;
  sortBy(heading);
});

