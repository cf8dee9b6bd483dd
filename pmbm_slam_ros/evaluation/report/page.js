// Draws the figures with Plotly, and ties the slider to them.
"use strict";
const element = (id) => document.getElementById(id);
const { map, timeline, instants } = JSON.parse(element("data").textContent);
const modeBarButtons = [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "resetScale2d", "toImage"]];
const config = { responsive: true, displaylogo: false, doubleClick: "reset", modeBarButtons };
const slider = element("slider");

// A map that is zoomed in keeps the vehicle in view.
function follow(pose) {
  const ranges = ["xaxis", "yaxis"].map((axis) => element("map").layout[axis].range);
  if (pose[0] === null || ranges.every(([low, high], axis) => low < pose[axis] && pose[axis] < high)) return {};
  const [x, y] = ranges.map(([low, high], axis) => [pose[axis] - (high - low) / 2, pose[axis] + (high - low) / 2]);
  return { "xaxis.range": x, "yaxis.range": y };
}

function show() {
  const { t, pose, paths, caption } = instants[slider.value];
  const along = (axis) => [
    ...paths.map((own) => [null, ...own.flatMap((corners) =>
      [...[0, 2, 4].map((at) => pose[axis] + corners[at + axis] / 100), null])]),
    [pose[axis]],
  ];
  const change = { x: along(0), y: along(1), "marker.angle": 90 - pose[2] };
  Plotly.update("map", change, follow(pose), [3, 2, 1].map((back) => map.data.length - back));
  Plotly.relayout("timeline", { "shapes[0].x0": t, "shapes[0].x1": t });
  element("caption").textContent = `${t.toFixed(1)} s: ${caption}`;
}

function goTo(seconds) {
  slider.value = Math.max(instants.findLastIndex(({ t }) => t <= seconds), 0);
  show();
}

async function draw() {
  if (!timeline) {
    element("controls").remove();
    element("timeline").remove();
  }
  await Plotly.newPlot("map", map.data, map.layout, { ...config, scrollZoom: true });
  if (!timeline) return;
  const lanes = await Plotly.newPlot("timeline", timeline.data, timeline.layout, config);
  lanes.on("plotly_click", ({ points: [{ xaxis }], event }) =>
    goTo(xaxis.p2d(event.clientX - lanes.querySelector(".nsewdrag").getBoundingClientRect().left)));
  for (const button of document.querySelectorAll("[data-seconds]")) {
    button.addEventListener("click", () => goTo(Number(button.dataset.seconds)));
  }
  slider.max = instants.length - 1;
  slider.addEventListener("input", show);
  show();
}

draw();
