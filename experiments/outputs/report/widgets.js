// A widget is an element that holds JSON, and whose contents this script makes from that.
const WIDGETS = { choice: choiceWidget, figure: figureWidget, evaluations: evaluationsWidget };
const widgets = new Map(); // by element: what it does, and the text that it has taken

function showChoice() {
  workOutChoice();
  applyChoiceToTables();
  for (const { widget } of widgets.values()) widget.show();
}

// Begins new widgets, and gives the others any new data. The choice is the first in a page.
function refreshWidgets() {
  let isChoiceNew = false;
  for (const [element, { widget }] of widgets) {
    if (!element.isConnected && widgets.delete(element)) widget.close?.();
  }
  for (const element of document.querySelectorAll("[data-widget]")) {
    if (!widgets.has(element)) widgets.set(element, { widget: WIDGETS[element.dataset.widget](element) });
    const held = widgets.get(element);
    const text = element.firstElementChild.textContent;
    if (text !== held.text) {
      held.widget.take(JSON.parse(text));
      isChoiceNew ||= element.dataset.widget === "choice";
    }
    if (text !== held.text || isChoiceNew) held.widget.show();
    held.text = text;
  }
  applyChoiceToTables();
  document.querySelectorAll("[aria-sort]:not([data-widget] *)").forEach(sortBy);
}

refreshWidgets();

