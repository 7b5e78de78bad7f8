// The drill-down's controls, sentences and table.
//
// Labels come from users' files, so they enter the page only as text, never as HTML.
"use strict";

const MOST_ROWS = 200; // until the reader asks for all, since more are slow to lay out
const COLUMNS = {
  exposure: numberFormat("decimal", 0),
  actual: numberFormat("decimal", 0),
  expected: numberFormat("decimal", 1),
  ratio: numberFormat("percent", 1),
  lower: numberFormat("percent", 1),
  upper: numberFormat("percent", 1),
  outside: String,
  rate: numberFormat("percent", 2),
};
const ANY_OF = new Intl.ListFormat("en-GB", { type: "disjunction" });
const whole = COLUMNS.exposure;

function numberFormat(style, digits) {
  const options = { style, minimumFractionDigits: digits, maximumFractionDigits: digits };
  const numbers = new Intl.NumberFormat("en-US", options);
  return (value) => (Number.isFinite(value) ? numbers.format(value) : "");
}

/** Return an element of the drill-down, which page.html has laid out. */
function part(name) {
  return document.getElementById(`drill-${name}`);
}

/** Return a new element. Strings among its children become text. */
function element(tag, properties, ...children) {
  const result = Object.assign(document.createElement(tag), properties);
  result.append(...children);
  return result;
}

// The controls

/** Offer each key to group by, and add its filter: a box to tick for each level. */
function addControls(keys, firstKey) {
  keys.forEach((key, index) => {
    const isDefault = index === firstKey;
    part("first").add(new Option(key.name, index, isDefault, isDefault));
    part("second").add(new Option(key.name, index));
    const boxes = key.labels.map((label, code) =>
      element("label", {}, element("input", { type: "checkbox", value: code }), label),
    );
    const list = element("fieldset", {}, ...boxes);
    list.setAttribute("aria-label", key.name);
    const summary = element("summary", {}, `${key.name}: `, element("span", {}));
    part("filters").append(element("details", {}, summary, list));
  });
}

/** Return what the controls ask for, as `summarise` takes it. */
function readView(keys) {
  const filters = keys.map((key, index) => {
    const ticked = part("filters").children[index].querySelectorAll(":checked");
    return { key, kept: new Set(Array.from(ticked, (box) => Number(box.value))) };
  });
  const chosen = new Set([part("first").value, part("second").value]);
  chosen.delete("");
  return {
    filters: filters.filter(({ kept }) => kept.size > 0),
    by: Array.from(chosen, (index) => keys[index]),
    basis: part("basis").value,
    table: part("against").value,
  };
}

/** Let each filter tell how many levels it keeps, even while it is folded. */
function markFilters() {
  for (const filter of part("filters").children) {
    const nTicked = filter.querySelectorAll(":checked").length;
    const nLevels = filter.querySelectorAll("input").length;
    filter.querySelector("span").textContent = nTicked ? `${nTicked} of ${nLevels}` : "all";
    filter.classList.toggle("active", nTicked > 0);
  }
}

// The results

/** Return the selection in words, which is all that a printed page has of the controls. */
function describe(view, nCells, total) {
  const filters = view.filters.map(({ key, kept }) => {
    const labels = Array.from(kept, (code) => key.labels[code]);
    return `${key.name} is ${ANY_OF.format(labels)}`;
  });
  const where = filters.length ? ` where ${filters.join(", and ")}` : "";
  if (nCells === 0) {
    return `There is no cell${where}.`;
  }
  const cells = `${whole(nCells)} ${nCells === 1 ? "cell" : "cells"}${where}`;
  const comparison = `${cells}, by ${view.basis}, against the ${view.table} table`;
  if (!(total.expected > 0)) {
    return `${comparison}, which expects no exit there.`;
  }
  const [ratio, lower, upper] = [total.ratio, total.lower, total.upper].map(COLUMNS.ratio);
  return (
    `${comparison}: actual exits are ${ratio} of those expected, ` +
    `where chance alone gives ${lower} to ${upper}.`
  );
}

function showLeftOut(view, { exposure, actual }) {
  part("left-out").textContent =
    exposure > 0 || actual > 0
      ? `The ${view.table} table has no rate for some of these cells. Their exposure ` +
        `of ${whole(exposure)} and their exits of ${whole(actual)} are left out.`
      : "";
}

function showTable(by, rows, total) {
  const line = (tag, labels, values) =>
    element(
      "tr",
      {},
      ...labels.map((label) => element(tag, { className: "label" }, label)),
      ...values.map((value) => element(tag, {}, value)),
    );
  const written = (row) => Object.entries(COLUMNS).map(([name, write]) => write(row[name]));
  const table = part("table");
  table.tHead.replaceChildren(line("th", by.map((key) => key.name), Object.keys(COLUMNS)));
  table.tBodies[0].replaceChildren();
  for (const row of rows) {
    table.tBodies[0].append(line("td", row.labels, written(row)));
  }
  table.tFoot.replaceChildren(line("td", ["In all", ""].slice(0, by.length), written(total)));
}

function showCharts(by, rows) {
  const layout = arrange(rows, by);
  const end = drawRatios(part("ratios"), layout);
  drawVolumes(part("volumes"), layout);
  const notes = [];
  if (end !== null) {
    notes.push(`The axis stops at ${whole(100 * end)}%. A triangle marks a ratio above that.`);
  }
  if (layout.nSeries > layout.series.length) {
    notes.push(
      `The charts have the ${layout.series.length} levels of ${by[1].name} with most ` +
        `exposure, of the table's ${layout.nSeries}.`,
    );
  }
  part("chart-notes").textContent = notes.join(" ");
}

/** Return a group's row of the table and of the charts. */
function rowOf({ codes, sums }, by) {
  const labels = codes.map((code, index) => by[index].labels[code]);
  const figures = figuresOf(sums);
  const lines = Object.entries(COLUMNS)
    .map(([name, write]) => [name, write(figures[name])])
    .filter(([, text]) => text)
    .map((pair) => pair.join(": "));
  return { ...figures, codes, labels, tooltip: [labels.join(", "), ...lines] };
}

/** Bring the sentences, the charts and the table in line with the controls. */
function update(cells, mostRows = MOST_ROWS) {
  const view = readView(cells.keys);
  const summary = summarise(cells, view);
  const rows = summary.groups.slice(0, mostRows).map((group) => rowOf(group, view.by));
  const total = figuresOf(summary.total);
  markFilters();
  part("summary").textContent = describe(view, summary.nCells, total);
  showLeftOut(view, summary.leftOut);
  part("more").hidden = rows.length === summary.groups.length;
  part("shown").textContent =
    `The charts and the table have the first ${whole(rows.length)} of ` +
    `${whole(summary.groups.length)} groups. The last row sums them all.`;
  part("results").hidden = rows.length === 0;
  showTable(view.by, rows, total);
  showCharts(view.by, rows);
}

async function start() {
  if (!window.DecompressionStream) {
    return; // the notice for readers without scripts stays
  }
  const packed = JSON.parse(part("cells").textContent);
  const cells = await readCells(packed);
  addControls(cells.keys, packed.firstKey);
  part("controls").addEventListener("change", () => update(cells));
  part("clear").addEventListener("click", () => {
    for (const box of part("filters").querySelectorAll(":checked")) {
      box.checked = false;
    }
    update(cells);
  });
  part("all").addEventListener("click", () => {
    update(cells, Infinity);
    part("grid").focus({ preventScroll: true }); // the button is gone
  });
  part("notice").hidden = true;
  part("down").hidden = false;
  update(cells);
}

start();
