// The study's cells: reading them from the page, and summing a selection of them.
"use strict";

/** Return the cells that _drill_down.py has packed into the page. */
async function readCells(packed) {
  const keys = [];
  for (const key of packed.keys) {
    keys.push({ ...key, codes: await unpack(key.codes, Uint32Array) });
  }
  const bases = {};
  for (const [basis, columns] of Object.entries(packed.bases)) {
    bases[basis] = {};
    for (const [name, column] of Object.entries(columns)) {
      const values = await unpack(column.values, Float64Array);
      const codes = await unpack(column.codes, Uint32Array);
      bases[basis][name] = new Float64Array(codes).map((code) => values[code]);
    }
  }
  return { keys, bases };
}

/** Undo `_pack`: base64, then zlib, then the bytes' order by their place in a number. */
async function unpack(text, NumberArray) {
  const letters = atob(text);
  const zipped = new Uint8Array(letters.length).map((_, i) => letters.charCodeAt(i));
  const stream = new Blob([zipped]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const width = NumberArray.BYTES_PER_ELEMENT;
  const length = planes.length / width;
  const bytes = planes.map((_, i) => planes[(i % width) * length + Math.floor(i / width)]);
  return new NumberArray(bytes.buffer);
}

/**
 * Sum the cells that pass the filters, by group and in all.
 *
 * `view` has the `basis`, the `table`, the keys to group `by`, and `filters`, each with
 * a `key` and the set of its `kept` codes. Cells without a rate go to `leftOut` alone.
 */
function summarise(cells, view) {
  const columns = cells.bases[view.basis];
  const { exposure, actual, squared } = columns;
  const rates = columns[view.table];
  const groups = new Map();
  const total = new Sums();
  const leftOut = { exposure: 0, actual: 0 };
  let nCells = 0;
  for (let i = 0; i < exposure.length; i++) {
    if (!view.filters.every(({ key, kept }) => kept.has(key.codes[i]))) {
      continue;
    }
    nCells++;
    if (Number.isNaN(rates[i])) {
      leftOut.exposure += exposure[i];
      leftOut.actual += actual[i];
      continue;
    }
    const place = view.by.reduce((sum, key) => sum * key.labels.length + key.codes[i], 0);
    if (!groups.has(place)) {
      groups.set(place, { codes: view.by.map((key) => key.codes[i]), sums: new Sums() });
    }
    const size = squared && exposure[i] > 0 ? squared[i] / exposure[i] : 1;
    groups.get(place).sums.add(exposure[i], actual[i], rates[i], size);
    total.add(exposure[i], actual[i], rates[i], size);
  }
  const places = [...groups.keys()].sort((a, b) => a - b);
  return { groups: places.map((place) => groups.get(place)), total, leftOut, nCells };
}

/** Return a group's figures, named as in actual_vs_expected. */
function figuresOf(sums) {
  const { exposure, actual, expected } = sums;
  const [least, most] = sums.limits();
  // Rounding must not put exits that are exactly on a limit outside it.
  let outside = "";
  if (actual > most * (1 + 1e-9)) {
    outside = "above";
  } else if (actual < least * (1 - 1e-9)) {
    outside = "below";
  }
  return {
    exposure,
    actual,
    expected,
    rate: actual / exposure,
    ratio: actual / expected,
    lower: least / expected,
    upper: most / expected,
    outside,
  };
}
