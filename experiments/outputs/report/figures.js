// Draws each figure's panels with Vega once they come into sight, and answers the pointer.
const ZOOM = 1.4; // pixels for each point of a paper's figure
const LETTER = 6.2;
const ROW = 17;
const NEAR = 30; // pixels from a mark, within which it is named
const tip = make("div", { id: "tip", role: "tooltip", hidden: true });
const lasso = make("div", { id: "lasso", hidden: true });
document.body.append(tip, lasso);

// One panel at a time, so that a click is answered at once.
const plots = new WeakMap();
const inSight = new Set();
let isDrawing = false;
const afterPaint = work => requestAnimationFrame(() => setTimeout(work));

async function drawNext() {
  if (isDrawing) return;
  const plot = [...inSight].map(element => plots.get(element)).find(each => each.isStale && each.element.clientWidth);
  if (!plot) return;
  isDrawing = true;
  try {
    await plot.draw();
  } finally {
    afterPaint(() => { isDrawing = false; drawNext(); });
  }
}

const sight = new IntersectionObserver(entries => {
  for (const { target, isIntersecting } of entries) inSight[isIntersecting ? "add" : "delete"](target);
  drawNext();
}, { rootMargin: "150px" });

const sizes = new ResizeObserver(entries => {
  for (const { target } of entries) {
    const plot = plots.get(target);
    if (Math.abs(target.clientWidth - plot.drawnWidth) > 1) plot.redraw();
  }
});

class Plot {
  constructor(figure) {
    this.figure = figure;
    this.element = make("div", { className: "plot" });
    this.caption = make("figcaption");
    this.frame = make("figure", {}, this.caption, this.element);
    this.zoom = {};
    plots.set(this.element, this);
    sight.observe(this.element);
    sizes.observe(this.element);
    this.element.onpointermove = event => (this.dragFrom ? this.drag(event) : this.point(event));
    this.element.onpointerdown = event => this.press(event);
    this.element.onpointerup = event => this.release(event);
    this.element.onpointercancel = () => { lasso.hidden = true; this.dragFrom = null; };
    this.element.onpointerleave = ({ pointerType }) => { tip.hidden ||= pointerType !== "touch"; };
    this.element.ondblclick = () => this.zoomTo({});
  }

  take(panel) {
    if (panel.title !== this.panel?.title) this.zoom = {};
    this.panel = panel;
    this.caption.textContent = panel.title;
    if (!this.view) this.element.style.minHeight = `${this.heightAt(330) + 40}px`;
  }

  redraw() {
    this.isStale = true;
    this.element.dataset.state = "stale";
    afterPaint(drawNext);
  }

  remove() {
    for (const observer of [sight, sizes]) observer.unobserve(this.element);
    inSight.delete(this.element);
    this.view?.finalize();
    this.frame.remove();
  }

  heightAt(width) {
    const { rows, aspect, marks, spec } = this.panel;
    const isMapOfVariants = marks[0] === "cells" && spec.data[0].values.length > 1;
    if (isMapOfVariants) return ROW * Math.max(1, choice.styles.filter(Boolean).length);
    return aspect ? Math.min(width * aspect, 420) : ROW * rows || Math.min(Math.max(0.56 * width, 150), 300);
  }

  // The panel's description, at this page's size and with the reader's choices.
  spec() {
    const { panel } = this;
    const spec = structuredClone(panel.spec);
    for (const side of ["x", "y"]) {
      if (this.figure.scaleOf(panel, side) === panel[side].scale) continue;
      const other = structuredClone(panel[side].other);
      spec.scales = spec.scales.map(scale => (scale.name === side ? other.scale : scale));
      spec.axes = spec.axes.map(axis => (axis.scale === side ? other.axis : axis));
    }
    const labels = 28 + LETTER * panel.letters.y;
    const places = panel.x.scale === "band" && panel.problem === null ? choice.problems.filter(Boolean).length : panel.x.names?.length ?? 0;
    const width = Math.max(this.drawnWidth - labels - 14, 130, 13 * places);
    if (places * LETTER * (panel.letters.x + 1) > width) {
      Object.assign(spec.axes[0], { labelAngle: -90, labelAlign: "right", labelBaseline: "middle" });
    }
    const height = this.heightAt(width);
    const values = { styles: choice.styles, chosen: choice.variants, problems: choice.problems, zoom: ZOOM };
    values.drawn = choice.styles.filter(Boolean).length;
    for (const signal of spec.signals) signal.value = this.zoom[signal.name] ?? signal.value;
    spec.signals.push(...Object.entries(values).map(([name, value]) => ({ name, value })));
    const size = panel.aspect
      ? { width: height / panel.aspect, autosize: "pad" }
      : { width: Math.max(this.drawnWidth, width + labels), autosize: { type: "fit-x", contains: "padding" } };
    return { ...spec, ...size, height, padding: 5, config: choice.roster.config };
  }

  async draw() {
    this.isStale = false;
    this.drawnWidth = this.element.clientWidth;
    const holder = make("div");
    const marks = this.panel.spec.data.flatMap(data => data.values).reduce((sum, row) => sum + (row.trial?.length ?? 0), 0);
    // With `ast`, Vega interprets its expressions, so the page need not allow eval.
    // It would warn of each layer that the reader's choice has left empty.
    const options = { logLevel: 1, mode: "vega", ast: true, actions: false, defaultStyle: false, tooltip: false, hover: false };
    const { view } = await vegaEmbed(holder, this.spec(), { ...options, renderer: marks > 600 ? "canvas" : "svg" });
    const scrolled = this.element.scrollLeft;
    this.view?.finalize();
    this.view = view;
    this.element.replaceChildren(holder);
    this.element.scrollLeft = scrolled;
    this.element.style.minHeight = "";
    if (!this.isStale) this.element.dataset.state = "drawn";
  }

  // The pointer's place within the axes, in pixels.
  placeOf({ clientX, clientY }) {
    const { left, top } = this.element.querySelector("svg, canvas").getBoundingClientRect();
    const [x, y] = this.view.origin();
    return { x: clientX - left - x - 5, y: clientY - top - y - 5 };
  }

  nearest(place) {
    const { view, panel } = this;
    const middle = side => {
      const scale = view.scale(side);
      return value => (value === undefined ? 3 : scale(value) + (scale.bandwidth?.() ?? 0) / 2);
    };
    const [across, down] = [middle("x"), middle("y")];
    let best = { distance: panel.marks[0] === "cells" ? Infinity : NEAR };
    panel.spec.data.forEach(({ name }, layer) => {
      const mark = panel.marks[layer];
      for (const datum of ["line", "steps", "points", "bars", "cells"].includes(mark) ? view.data(name) : []) {
        const gap = mark === "bars" ? 0 : across(datum.x) - place.x;
        const distance = datum.y === null ? NaN : Math.hypot(gap, down(datum.y) - place.y);
        if (distance <= best.distance) best = { distance, datum };
      }
    });
    return best.datum;
  }

  point(event) {
    const place = this.view && this.placeOf(event);
    const isInside = place && Math.min(place.x, place.y, this.view.width() - place.x, this.view.height() - place.y) > -4;
    const datum = isInside && this.nearest(place);
    tip.hidden = !datum;
    if (!datum) return;
    tip.textContent = this.linesOf(datum).filter(Boolean).join("\n");
    tip.style.left = tip.style.top = 0;
    const { width, height } = tip.getBoundingClientRect();
    tip.style.left = `${Math.max(0, Math.min(event.clientX + 14, innerWidth - width - 18))}px`;
    tip.style.top = `${event.clientY + (event.clientY + height + 30 > innerHeight ? -height - 10 : 16)}px`;
  }

  linesOf(datum) {
    const { panel } = this;
    const isPlace = side => panel[side].scale === "band";
    const value = side => {
      const { title, names } = panel[side];
      const text = names ? names[Math.round(datum[side])] : +datum[side]?.toPrecision(15);
      return datum[side] !== undefined && (title || !names || isPlace(side)) && `${title || (names ? "" : panel.title || side)}: ${text}`.replace(/^: /, "");
    };
    const place = datum.tip && !isPlace("x") ? [] : [value("x"), value("y")];
    const trial = datum.trial !== undefined && `trial ${datum.trial}`;
    return [...new Set([choice.roster.variants[datum.v], datum.name, trial, ...place, datum.tip ?? datum.text])];
  }

  press(event) {
    if (this.view && event.pointerType !== "touch" && !event.button && this.panel.y.scale !== "band") this.dragFrom = event;
    this.point(event);
  }

  drag(event) {
    const { clientX, clientY } = this.dragFrom;
    this.element.setPointerCapture(event.pointerId);
    tip.hidden = true;
    lasso.hidden = false;
    const box = { left: Math.min(clientX, event.clientX), top: Math.min(clientY, event.clientY) };
    Object.assign(box, { width: Math.abs(clientX - event.clientX), height: Math.abs(clientY - event.clientY) });
    for (const [name, pixels] of Object.entries(box)) lasso.style[name] = `${pixels}px`;
  }

  release(event) {
    const corners = this.dragFrom ? [this.dragFrom, event].map(each => this.placeOf(each)) : [];
    this.dragFrom = null;
    lasso.hidden = true;
    const isClick = corners.every(corner => Math.hypot(corner.x - corners[0].x, corner.y - corners[0].y) < 8);
    if (isClick && this.view) this.figure.showDesign(this.nearest(this.placeOf(event))?.design);
    const zoom = { ...this.zoom };
    for (const side of corners.length ? ["x", "y"] : []) {
      if (Math.abs(corners[0][side] - corners[1][side]) < 8) continue;
      zoom[`${side}Zoom`] = corners.map(corner => this.view.scale(side).invert(corner[side])).sort((a, b) => a - b);
      this.zoomTo(zoom);
    }
  }

  zoomTo(zoom) {
    this.zoom = zoom;
    this.figure.showTools();
    this.redraw();
  }
}

function figureWidget(element) {
  const logs = {}; // by side: whether the reader has asked for a log scale, or for a linear one
  let panels = [];
  let data;
  const isLog = (panel, side) => figure.scaleOf(panel, side) !== "linear";
  const switchable = side => data.panels.filter(panel => panel[side].other);
  const toggles = ["x", "y"].map(side => button(`log ${side}`, () => {
    logs[side] = !switchable(side).every(panel => isLog(panel, side));
    for (const plot of panels) plot.zoomTo({});
  }));
  const reset = button("Zoom out", () => panels.forEach(plot => plot.zoomTo({})));
  const hint = make("small");
  const design = make("pre", { hidden: true, role: "status" });
  const grid = make("div", { className: "panels" });
  const legend = make("div", { className: "legend" });
  const note = make("p", { className: "quiet" });
  element.append(make("div", { className: "tools" }, ...toggles, reset, hint), grid, legend, design, note);
  const figure = {
    scaleOf(panel, side) {
      const { scale, other } = panel[side];
      return other && logs[side] === (scale === "linear") ? other.scale.type : scale;
    },
    showDesign(text) {
      if (!text) return;
      design.textContent = text;
      design.hidden = false;
    },
    showTools() {
      ["x", "y"].forEach((side, place) => {
        toggles[place].hidden = !switchable(side).length;
        toggles[place].ariaPressed = switchable(side).every(panel => isLog(panel, side));
      });
      reset.hidden = !panels.some(plot => Object.keys(plot.zoom).length);
      hint.hidden = !reset.hidden || data.panels[0].y.scale === "band";
    },
  };
  return {
    take(fresh) {
      data = fresh;
      const hasDesigns = data.panels[0].spec.data.some(layer => layer.values[0].design);
      hint.textContent = `Point at a mark for its values${hasDesigns ? ", or click for its design" : ""}. Drag to zoom.`;
      for (const plot of panels.slice(data.panels.length)) plot.remove();
      panels = data.panels.map((_, place) => panels[place] ?? new Plot(figure));
      panels.forEach((plot, place) => plot.take(data.panels[place]));
      grid.append(...panels.map(plot => plot.frame).filter(frame => !frame.isConnected));
    },
    show() {
      const { roster, styles } = choice;
      const chosen = panels.filter(({ panel }) => panel.problem === null || choice.problems[panel.problem]);
      for (const plot of panels) {
        const place = chosen.indexOf(plot);
        plot.frame.hidden = place < 0 || place >= roster.mostPanels;
        plot.redraw();
      }
      grid.style.setProperty("--least", chosen.length === 4 ? "400px" : "300px");
      const drawn = [...styles.keys()].filter(v => styles[v]);
      const named = drawn.filter(v => styles[v] !== roster.faint);
      const entries = [...data.legend];
      if (data.showsVariants && styles.length > 1) entries.push(...named.map(v => [roster.variants[v], styles[v]]));
      if (data.showsVariants && drawn.length > named.length) entries.push([`the next ${drawn.length - named.length} by rank`, roster.faint]);
      legend.replaceChildren(...entries.map(([name, style]) => make("span", {}, swatch(style), name)));
      const variants = choice.variants.filter(Boolean).length;
      const listsVariants = data.showsVariants || element.id === "ratios";
      note.textContent = [
        listsVariants && drawn.length < variants && `It shows the first ${drawn.length} of ${counted(variants)} chosen variants.`,
        chosen.length > roster.mostPanels && `It shows the first ${roster.mostPanels} of ${chosen.length} chosen problems.`,
        !chosen.length && "None of its problems is chosen.",
        !variants && "No variant is chosen.",
      ].filter(Boolean).join(" ");
      figure.showTools();
    },
    close: () => panels.forEach(plot => plot.remove()),
  };
}

