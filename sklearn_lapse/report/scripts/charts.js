// The drill-down's two charts. Each has a bar and a dot for every group.
"use strict";

// Okabe and Ito's colours, which colour-blind readers can tell apart, and a shape each.
const COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#1c2430"];
const SHAPES = ["circle", "rect", "rectRot", "circle", "rect", "rectRot"];
const FILLED = 0.8; // the share of a level's width that its bars take
const THIN = 3; // the upper limit of a ratio, above which its group is thin
const LONGEST_LABEL = 20;
const PERCENT = { style: "percent", maximumFractionDigits: 1 };
const COMPACT = { notation: "compact", maximumSignificantDigits: 3 };

Chart.defaults.font.family = "system-ui, sans-serif";
Chart.defaults.color = "#1c2430";

/**
 * Lay out some rows: the first key along the axis, and a series for each level of the
 * second. If there are more levels than colours, those with most exposure are drawn.
 */
function arrange(rows, by) {
  const levels = [...new Set(rows.map((row) => row.codes[0]))];
  const places = new Map(levels.map((code, place) => [code, place]));
  const series = new Map();
  for (const row of rows) {
    const code = row.codes[1] ?? 0;
    if (!series.has(code)) {
      series.set(code, { code, label: by[1]?.labels[code] ?? "", exposure: 0, rows: [] });
    }
    series.get(code).exposure += row.exposure;
    series.get(code).rows.push({ ...row, place: places.get(row.codes[0]) });
  }
  const largest = [...series.values()].sort((a, b) => b.exposure - a.exposure);
  return {
    by,
    labels: levels.map((code) => by[0].labels[code]),
    series: largest.slice(0, COLOURS.length).sort((a, b) => a.code - b.code),
    nSeries: series.size,
  };
}

/** Draw actual against expected within its limits. Return the axis' end, if it cuts. */
function drawRatios(canvas, layout) {
  // The ratios and limits of thin groups would dwarf those of the others.
  const rows = layout.series.flatMap((series) => series.rows);
  const end = rows
    .filter((row) => row.upper <= THIN)
    .reduce((most, row) => Math.max(most, Math.ceil(row.ratio)), THIN);
  const isCut = rows.some((row) => row.ratio > end || row.upper > end);
  draw(canvas, layout, {
    bar: (row) => [row.lower, row.upper],
    dot: (row) => Math.min(row.ratio, end),
    isBeyond: (row) => row.ratio > end,
    dotAxis: "y",
    scales: {
      y: {
        ...axis("Actual / expected", PERCENT),
        beginAtZero: false,
        max: isCut ? end : undefined,
        grid: { color: ({ tick }) => (tick?.value === 1 ? "#55606e" : "#e6e9ed") },
      },
    },
  });
  return isCut ? end : null;
}

/** Draw the exposure as bars, and the exits as dots. */
function drawVolumes(canvas, layout) {
  draw(canvas, layout, {
    bar: (row) => row.exposure,
    dot: (row) => row.actual,
    isBeyond: () => false,
    dotAxis: "exits",
    scales: {
      y: { ...axis("Exposure (bars)", COMPACT), grid: { color: "#e6e9ed" } },
      exits: { ...axis("Exits (dots)", COMPACT), position: "right", grid: { display: false } },
    },
  });
}

function axis(title, format) {
  const numbers = new Intl.NumberFormat("en-US", format);
  return {
    type: "linear",
    beginAtZero: true,
    title: { display: true, text: title },
    ticks: { callback: (value) => numbers.format(value) },
  };
}

/** Cut the middle out of a long label, since like labels often differ only at the end. */
function shorten(label) {
  const letters = [...label];
  if (letters.length <= LONGEST_LABEL) {
    return label;
  }
  const half = LONGEST_LABEL / 2;
  return [...letters.slice(0, half), "…", ...letters.slice(1 - half)].join("");
}

/** Replace the chart on a canvas. `marks` says what a row's bar and dot show. */
function draw(canvas, layout, marks) {
  const { by, labels } = layout;
  const dots = layout.series.map((series, index) => {
    const shift = FILLED * ((index + 0.5) / layout.series.length - 0.5);
    return {
      type: "scatter",
      label: shorten(series.label),
      data: series.rows.map((row) => ({ x: row.place + shift, y: marks.dot(row), row })),
      xAxisID: "places",
      yAxisID: marks.dotAxis,
      backgroundColor: COLOURS[index],
      borderColor: COLOURS[index],
      pointStyle: ({ raw }) => (raw && marks.isBeyond(raw.row) ? "triangle" : SHAPES[index]),
      pointRadius: labels.length * layout.series.length > 40 ? 2.5 : 4,
      clip: false,
    };
  });
  const bars = layout.series.map((series, index) => {
    const data = labels.map(() => null);
    for (const row of series.rows) {
      data[row.place] = marks.bar(row);
    }
    const backgroundColor = `${COLOURS[index]}40`;
    return { type: "bar", data, backgroundColor, categoryPercentage: FILLED, barPercentage: 1 };
  });
  const isDot = (item) => item.datasetIndex < dots.length;

  Chart.getChart(canvas)?.destroy();
  new Chart(canvas, {
    data: { labels: labels.map(shorten), datasets: [...dots, ...bars] },
    options: {
      animation: false,
      maintainAspectRatio: false,
      devicePixelRatio: Math.max(window.devicePixelRatio, 2), // sharp in print too
      scales: {
        x: {
          type: "category",
          offset: true,
          grid: { display: false },
          ticks: { maxRotation: 90, autoSkipPadding: 0 },
          title: { display: true, text: by[0].name },
        },
        // The dots need numbers for their places, to stand on their own series' bars.
        places: { type: "linear", axis: "x", display: false, offset: false, min: -0.5, max: labels.length - 0.5 },
        ...marks.scales,
      },
      plugins: {
        legend: {
          display: by.length > 1,
          title: { display: true, text: by[1]?.name },
          labels: { filter: isDot, usePointStyle: true, boxHeight: 7 },
          onClick: null,
        },
        tooltip: {
          filter: isDot,
          displayColors: false,
          callbacks: { title: () => "", label: ({ raw }) => raw.row.tooltip },
        },
      },
    },
  });
}
