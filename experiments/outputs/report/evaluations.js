// A study's evaluations, a page at a time: to sort, to filter, and to open one by one.
const PAGE_ROWS = 20;
const COMPARISONS = {
  "<=": (a, b) => a <= b,
  ">=": (a, b) => a >= b,
  "!=": (a, b) => a !== b,
  "==": (a, b) => a === b,
  "<": (a, b) => a < b,
  ">": (a, b) => a > b,
  "=": (a, b) => a === b,
};
const WORD = `"[^"]*"|'[^']*'|\\S+`;
const unquoted = word => word.replace(/^(["'])(.*)\1$/, "$2");

// The columns, each with a function from a row's number to its value.
function columnsOf(data) {
  const listed = ([name, values]) => ({ name, at: row => values[row] });
  const origins = ["variant", "run", "campaign"]
    .map((name, place) => ({ name, at: row => data.origins[data.origin[row]][place + 1] }))
    .map((column, place) => ({ ...column, isSame: data.origins.every(each => each[place + 1] === data.origins[0][place + 1]) }));
  const state = { name: "result", at: row => data.states[data.state[row]] };
  return [listed(["trial", data.trial]), ...origins, state, ...data.results.map(listed), ...data.variables.map(listed)];
}

// A term compares a column, as gain>26 does, or is a result's kind, or is part of a text or an error.
function testsOf(filter, columns, data) {
  const objective = data.results.length ? [{ ...columns[5], name: "value" }] : []; // as evaluations.csv calls it
  const named = [...objective, ...columns];
  const names = named.map(each => each.name).sort((a, b) => b.length - a.length);
  const anyName = names.map(name => name.replace(/[^\w\s\P{ASCII}]/gu, "\\$&")).join("|");
  const terms = filter.matchAll(new RegExp(`(${anyName})\\s*(${Object.keys(COMPARISONS).join("|")})\\s*(${WORD})?|${WORD}`, "g"));
  return [...terms].filter(([word]) => !/^(and|&&?)$/i.test(word)).map(([word, name, sign, given = ""]) => {
    if (name !== undefined) return comparisonOf(named.findLast(each => each.name === name), sign, unquoted(given));
    if (/^(or|not|\|\|?)$/i.test(word)) throw new Error(`All terms must hold, so there is no “${word}”.`);
    const term = unquoted(word);
    if (data.states.includes(term)) return row => data.states[data.state[row]] === term;
    const has = text => typeof text === "string" && text.toLowerCase().includes(term.toLowerCase());
    const inErrors = data.errors.map(has);
    const test = row => inErrors[data.error[row]] || columns.some(each => has(each.at(row)));
    const [, unknown] = term.match(/^(\w+)[<>=]/) ?? [];
    if (unknown && !data.trial.some((_, row) => test(row))) throw new Error(`There is no column ${unknown}.`);
    return test;
  });
}

function comparisonOf(column, sign, given) {
  if (!given) return () => true; // it is still being typed
  const isOfEquality = ["=", "==", "!="].includes(sign);
  if (isNaN(+given) && !isOfEquality) throw new Error(`${given} is no number.`);
  return row => {
    const value = column.at(row);
    if (typeof value === "number") return COMPARISONS[sign](value, +given);
    if (typeof value === "boolean") return isOfEquality && COMPARISONS[sign](`${value}`, given.toLowerCase());
    return isOfEquality && COMPARISONS[sign](`${value}`, given);
  };
}

// Values with five digits, or with as many more as it takes to tell them apart, up to twelve.
function textsOf(values, digits = 5) {
  const texts = values.map(value => `${typeof value === "number" && !Number.isInteger(value) ? +value.toPrecision(digits) : value ?? ""}`);
  return digits < 12 && new Set(texts).size < new Set(values).size ? textsOf(values, digits + 1) : texts;
}

function evaluationsWidget(element) {
  let data, columns, rows, sorted, opened;
  let first = 0;
  const filter = make("input", { type: "search", ariaLabel: "Filter the evaluations" });
  const count = make("small", { role: "status" });
  const turn = pages => () => { first += pages * PAGE_ROWS; showPage(); };
  const [back, forth] = [button("Previous", turn(-1)), button("Next", turn(1))];
  const [head, body] = [make("tr"), make("tbody")];
  const table = make("table", {}, make("thead", {}, head), body);
  const details = make("pre", { hidden: true });
  const note = make("p", { className: "quiet" });
  element.append(make("div", { className: "tools" }, filter, back, forth, count), make("div", { className: "scroll", tabIndex: 0 }, table), details, note);
  const shown = () => columns.filter(column => !column.isSame);
  const identity = row => `${data.origins[data.origin[row]].slice(1)} ${data.trial[row]} ${data.state[row]}`;

  function select() {
    let tests;
    try {
      tests = testsOf(filter.value, columns, data);
    } catch (error) {
      rows = [];
      showPage();
      count.textContent = error.message;
      return;
    }
    rows = [...data.trial.keys()].filter(row => choice.variants[data.origins[data.origin[row]][0]] && tests.every(test => test(row)));
    if (sorted) {
      const keys = data.trial.map((_, row) => shown()[sorted.place]?.at(row) ?? null).map(key => (typeof key === "boolean" ? +key : key));
      rows.sort((a, b) => compareKeys(keys[a], keys[b], sorted.sign));
    }
    showPage();
  }

  function showPage() {
    first = Math.max(0, Math.min(first, Math.floor((rows.length - 1) / PAGE_ROWS) * PAGE_ROWS));
    const focused = [...body.rows].findIndex(line => line.contains(document.activeElement));
    const onPage = rows.slice(first, first + PAGE_ROWS);
    const texts = shown().map(column => textsOf(onPage.map(column.at)));
    body.replaceChildren(...onPage.map((row, place) => {
      const [trial, ...others] = texts.map(column => column[place]);
      const cells = [make("th", { scope: "row" }, make("button", {}, trial)), ...others.map(each => make("td", {}, each))];
      const line = make("tr", { className: data.error[row] ? "unmet" : "", onclick: () => open(row) }, ...cells);
      line.ariaSelected = identity(row) === opened;
      return line;
    }));
    body.rows[focused]?.querySelector("button").focus({ preventScroll: true });
    back.disabled = first === 0;
    forth.disabled = first + PAGE_ROWS >= rows.length;
    count.textContent = rows.length ? `${counted(first + 1)} to ${counted(first + body.rows.length)} of ${counted(rows.length)}` : "None fits.";
  }

  function open(row) {
    opened = identity(row);
    details.hidden = false;
    details.textContent = [...columns.map(column => `${column.name} = ${column.at(row) ?? ""}`), data.errors[data.error[row]]].join("\n").trim();
    showPage();
    details.scrollIntoView({ block: "nearest" });
  }

  function headingOf(column, place) {
    const heading = make("th", { scope: "col" }, button(column.name, () => {
      sorted = { place, sign: heading.ariaSort === "ascending" ? -1 : 1 };
      head.querySelector("[aria-sort]")?.removeAttribute("aria-sort");
      heading.ariaSort = sorted.sign > 0 ? "ascending" : "descending";
      first = 0;
      select();
    }));
    return heading;
  }

  filter.oninput = () => { first = 0; select(); };
  return {
    take(fresh) {
      data = fresh;
      columns = columnsOf(data);
      if (head.textContent !== shown().map(column => column.name).join("")) {
        sorted = null;
        head.replaceChildren(...shown().map(headingOf));
      }
      filter.placeholder = `Filter, as in: feasible ${data.variables[0][0]}>1`;
      const thinned = data.trial.length < data.total ? `It lists ${counted(data.trial.length)} of ${counted(data.total)}; evaluations.csv has all. ` : "";
      const rounded = data.digits ? `Its numbers are rounded to ${data.digits} digits or more. ` : "";
      note.textContent = `${thinned}${rounded}Click a row for its outputs, its error, and where it is from.`;
    },
    show: select,
  };
}

