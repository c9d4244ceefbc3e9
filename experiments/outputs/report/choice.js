// The variants and problems that the reader has chosen, for all figures and tables.
const choice = {
  roster: { variants: [], problems: [] },
  // By name, so that a choice outlasts a live page's refresh.
  hidden: { variants: new Set(), problems: new Set() },
  variants: [], // by number: whether each is chosen
  problems: [],
  styles: [], // by number: null for a variant that is not drawn
};

// A variant keeps a style of its own. Others borrow the free ones, or are faint.
function workOutChoice() {
  const { roster, hidden } = choice;
  for (const kind of ["variants", "problems"]) choice[kind] = roster[kind].map(name => !hidden[kind].has(name));
  const chosen = [...roster.variants.keys()].filter(v => choice.variants[v]);
  const styled = chosen.slice(0, chosen.length > roster.palette.length ? roster.styledAmongMany : undefined);
  const free = roster.palette.filter((_, v) => v >= roster.styled || !styled.includes(v));
  choice.styles = roster.variants.map(() => null);
  for (const v of chosen.slice(0, roster.mostDrawn)) choice.styles[v] = roster.faint;
  for (const v of styled) choice.styles[v] = v < roster.styled ? roster.palette[v] : free.shift();
}

function isChosen({ dataset: { v, p } }) {
  return (v === undefined || choice.variants[v]) && (p === undefined || choice.problems[p]);
}

function applyChoiceToTables() {
  for (const each of document.querySelectorAll("tbody tr:is([data-v], [data-p]), .study")) {
    if (each.hidden === isChosen(each)) each.hidden = !each.hidden;
  }
  for (const table of document.querySelectorAll("section table")) {
    const headings = [...table.tHead.rows[0].cells];
    headings.forEach((heading, column) => {
      const isHidden = !isChosen(heading);
      for (const row of table.rows) {
        if (row.cells[column].hidden !== isHidden) row.cells[column].hidden = isHidden;
      }
      heading.querySelector(".swatch")?.remove();
      const style = choice.styles[heading.dataset.v];
      if (style && document.querySelector("[data-widget=figure]")) heading.append(swatch(style));
    });
    table.parentElement.hidden = headings.slice(1).every(heading => heading.hidden);
  }
}

function choiceWidget(element) {
  const notice = make("p", { className: "quiet" }, "Ranks, tests, marks and best points still cover all variants and problems.");
  const lists = ["variants", "problems"].map(choiceList);
  element.append(...lists.map(list => list.element), notice);
  return {
    take(roster) {
      choice.roster = roster;
      workOutChoice();
      for (const list of lists) list.fill();
    },
    show() {
      for (const list of lists) list.show();
      notice.hidden = [...choice.variants, ...choice.problems].every(Boolean);
    },
  };
}

function choiceList(kind) {
  const summary = make("summary");
  const options = make("div", { className: "options" });
  const search = make("input", { type: "search", placeholder: `Find ${kind}`, ariaLabel: `Find ${kind}` });
  const matches = name => search.value.toLowerCase().split(/\s+/).every(word => name.toLowerCase().includes(word));
  const choose = isWanted => () => {
    choice.hidden[kind] = new Set(choice.roster[kind].filter(name => !isWanted(name)));
    showChoice();
  };
  const tools = [search, button("Only these", choose(matches)), button("All", choose(() => true)), button("None", choose(() => false))];
  const element = make("details", { id: `choose-${kind}` }, summary, make("div", { className: "tools" }, ...tools), options);
  const option = name => {
    const box = make("input", { type: "checkbox" });
    box.onchange = () => {
      choice.hidden[kind][box.checked ? "delete" : "add"](name);
      showChoice();
    };
    return make("label", {}, box, " ", name);
  };
  let listed = [];
  search.oninput = () => listed.forEach((name, place) => { options.children[place].hidden = !matches(name); });
  return {
    element,
    fill() {
      const names = [...choice.roster[kind]].sort(byName);
      if (JSON.stringify(names) !== JSON.stringify(listed)) options.replaceChildren(...names.map(option));
      listed = names;
      element.hidden = names.length < 2;
      search.oninput();
    },
    show() {
      listed.forEach((name, place) => { options.children[place].firstChild.checked = !choice.hidden[kind].has(name); });
      summary.textContent = `Choose ${kind} (${counted(choice[kind].filter(Boolean).length)} of ${counted(listed.length)})`;
    },
  };
}

