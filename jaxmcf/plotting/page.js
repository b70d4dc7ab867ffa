// Draws the scene that page.py wrote. Plotly reads its own strings as markup, so labels never go through it.
"use strict";
const SHADES = 20; // arcs are drawn in groups of one colour and one width, since each trace costs time
const WIDTH_STEP = 1; // pixels
const REACH = 8; // pixels from an arc within which the pointer is on it
const MARGIN = 0.06; // of the view
const SURROUNDINGS = 6; // the view of one arc is so many times its size
const MOST_TRACED = 1500; // arcs. More are painted as one image of the view, which is smooth even without a GPU
const HALO = ["#ffe600", 16]; // the colour and width under the chosen arcs
const SERIES = ["#4292c6", "#ec7014"];

const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const map = byId("map");
const [X, Y] = data.points;
const allArcs = data.ids.map((_, arc) => arc);
const isShown = (arc) => byId("connectors").checked || !data.isConnector[arc];
const number = (value) => value.toLocaleString("en", { maximumSignificantDigits: 6 });
const nameOf = (arc) => `${data.ids[arc]} (${data.ends[0][arc]} \u2192 ${data.ends[1][arc]})`;
const isPainted = allArcs.length > MOST_TRACED;
let groups = [];
let chosen = [];

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children); // a string becomes a text node
  return made;
}

function colourOf(shade) {
  if (shade === null) return data.colours.noValue;
  const { low, high, colours } = data.scale;
  const share = Math.min(1, Math.max(0, (shade - low) / (high - low)));
  const place = (Math.round(share * SHADES) / SHADES) * (colours.length - 1);
  const below = Math.min(Math.floor(place), colours.length - 2);
  const channel = (colour, at) => parseInt(colours[colour].slice(at, at + 2), 16);
  const mixed = (at) => Math.round(channel(below, at) + (place - below) * (channel(below + 1, at) - channel(below, at)));
  return `rgb(${[1, 3, 5].map(mixed)})`;
}

function lines(arcs, color, width) {
  const x = [], y = [];
  for (const arc of arcs) {
    for (let point = data.first[arc]; point < data.first[arc + 1]; point++) {
      x.push(X[point]);
      y.push(Y[point]);
    }
    x.push(NaN);
    y.push(NaN);
  }
  return { type: "scatter", mode: "lines", x, y, line: { color, width }, hoverinfo: "skip" };
}

// The highest values come last, on top.
function grouped() {
  const found = new Map();
  const height = (arc) => (data.width[arc] ? Math.abs(data.shade[arc]) : -1);
  for (const arc of allArcs.filter(isShown).sort((one, other) => height(one) - height(other))) {
    const width = data.width[arc] && Math.max(1, Math.round(data.width[arc] / WIDTH_STEP)) * WIDTH_STEP;
    const style = width ? [colourOf(data.shade[arc]), width] : [data.colours.empty, data.emptyWidth];
    if (!found.has(`${style}`)) found.set(`${style}`, { style, arcs: [] });
    found.get(`${style}`).arcs.push(arc);
  }
  return [...found.values()];
}

// The chosen arcs' halo comes first.
function traces() {
  groups = grouped();
  return [lines(chosen, ...HALO), ...(isPainted ? [] : groups.map(({ style, arcs }) => lines(arcs, ...style)))];
}

function paint() {
  const canvas = element("canvas"), pen = canvas.getContext("2d"), [[left, scaleX], [top, scaleY]] = projection();
  [canvas.width, canvas.height] = [map.clientWidth, map.clientHeight].map((size) => size * devicePixelRatio);
  pen.scale(devicePixelRatio, devicePixelRatio);
  for (const { style, arcs } of groups) {
    [pen.strokeStyle, pen.lineWidth] = style;
    pen.beginPath();
    for (const arc of arcs) {
      for (let point = data.first[arc]; point < data.first[arc + 1]; point++) {
        pen[point === data.first[arc] ? "moveTo" : "lineTo"]((X[point] - left) * scaleX, (Y[point] - top) * scaleY);
      }
    }
    pen.stroke();
  }
  const place = { x: left, y: top, sizex: map.clientWidth / scaleX, sizey: -map.clientHeight / scaleY };
  return Plotly.relayout(map, { images: [{ source: canvas.toDataURL(), xref: "x", yref: "y", sizing: "stretch", ...place }] });
}

function refresh() {
  placeNames();
  return isPainted ? paint() : null;
}

// Ranges of the two axes that hold these arcs, at the same scale.
function viewOf(arcs, times, least) {
  const low = [Infinity, Infinity], high = [-Infinity, -Infinity];
  for (const arc of arcs) {
    for (let point = data.first[arc]; point < data.first[arc + 1]; point++) {
      [X, Y].forEach((axis, which) => {
        low[which] = Math.min(low[which], axis[point]);
        high[which] = Math.max(high[which], axis[point]);
      });
    }
  }
  const pixels = [map.clientWidth, map.clientHeight];
  const unit = Math.max(...pixels.map((size, which) => Math.max(least, times * (high[which] - low[which])) / size));
  return pixels.map((size, which) => [-0.5, 0.5].map((side) => (low[which] + high[which]) / 2 + side * size * unit));
}
const wholeView = () => viewOf(allArcs.filter(isShown), 1 + 2 * MARGIN, 1);
const ranges = ([x, y]) => ({ "xaxis.range": x, "yaxis.range": y });

// From the data's positions to pixels, as [origin, scale] for each axis.
function projection() {
  const [left, right] = map.layout.xaxis.range, [bottom, top] = map.layout.yaxis.range;
  return [[left, map.clientWidth / (right - left)], [top, map.clientHeight / (bottom - top)]];
}

function arcAt(pixelX, pixelY) {
  const [[left, scaleX], [top, scaleY]] = projection();
  const x = left + pixelX / scaleX, y = top + pixelY / scaleY, showsAll = byId("connectors").checked;
  let nearest = -1, least = (REACH / scaleX) ** 2;
  for (let arc = 0; arc < allArcs.length; arc++) {
    if (!showsAll && data.isConnector[arc]) continue;
    for (let point = data.first[arc] + 1; point < data.first[arc + 1]; point++) {
      const alongX = X[point - 1] - X[point], alongY = Y[point - 1] - Y[point], toX = x - X[point], toY = y - Y[point];
      const share = Math.min(1, Math.max(0, (toX * alongX + toY * alongY) / (alongX ** 2 + alongY ** 2 || 1)));
      const distance = (toX - share * alongX) ** 2 + (toY - share * alongY) ** 2;
      if (distance < least) [nearest, least] = [arc, distance];
    }
  }
  return nearest;
}

function card(arc) {
  const known = data.figures.filter(([, values]) => values[arc] !== null);
  const rows = known.map(([name, values]) => element("tr", element("td", name), element("td", number(values[arc]))));
  return element("div", element("b", nameOf(arc)), element("table", ...rows));
}

function hover(event) {
  const box = map.getBoundingClientRect(), x = event.clientX - box.left, y = event.clientY - box.top;
  const arc = event.buttons ? -1 : arcAt(x, y), tip = byId("tip");
  tip.hidden = arc < 0;
  if (arc < 0) return;
  tip.replaceChildren(card(arc));
  tip.style.left = `${x < box.width / 2 ? x + 2 * REACH : x - 2 * REACH - tip.offsetWidth}px`;
  tip.style.top = `${Math.max(0, Math.min(y, box.height - tip.offsetHeight))}px`;
}

function choose(arcs) {
  chosen = arcs;
  byId("found").replaceChildren(...arcs.map(card));
  const [whole] = wholeView(), extent = whole[1] - whole[0], { x, y } = lines(arcs, "", 0);
  const near = viewOf(arcs, SURROUNDINGS, extent / Math.sqrt(allArcs.length));
  const view = near[0][1] - near[0][0] < extent ? near : viewOf(arcs, 1 + 2 * MARGIN, extent / 2);
  Plotly.update(map, { x: [x], y: [y] }, ranges(view), [0]).then(refresh);
}

// A link's id finds both its directions. Failing that, case does not matter.
function search(words) {
  const matching = (fold) => allArcs.filter((arc) => [words, `${words}:reverse`].map(fold).includes(fold(data.ids[arc])));
  const exact = matching(String), found = exact.length ? exact : matching((text) => text.toLowerCase());
  if (found.length) choose(found);
  else byId("found").textContent = `No link has the id ${words}`;
}

function placeNames() {
  const axes = projection();
  [...byId("names").children].forEach((name, node) => {
    [name.style.left, name.style.top] = axes.map(([from, scale], which) => `${(data.nodes.points[which][node] - from) * scale}px`);
  });
}

function useView() {
  Object.assign(data, data.views[byId("view").selectedIndex]);
  const { label, low, high, colours } = data.scale, { sizes, widths } = data.widthKey;
  byId("scale-label").textContent = label;
  byId("bar").style.background = `linear-gradient(to right, ${colours})`;
  byId("ticks").replaceChildren(...[0, 1, 2, 3, 4].map((step) => element("span", number(low + ((high - low) * step) / 4))));
  byId("width-label").textContent = sizes.length ? data.widthKey.label : "";
  byId("widths").replaceChildren();
  sizes.forEach((size, place) => {
    const sample = element("i");
    sample.style.height = `${widths[place]}px`;
    byId("widths").append(element("span", sample, number(size)));
  });
}

function fillList() {
  const { title, note, rows } = data.list;
  byId("list-title").textContent = rows.length ? title : "";
  byId("list-note").textContent = rows.length ? note : "";
  for (const [arc, figures] of rows) {
    const item = element("li", nameOf(arc), element("small", figures));
    item.tabIndex = 0;
    item.onclick = () => choose([arc]);
    item.onkeydown = (event) => event.key === "Enter" && choose([arc]);
    byId("list").append(item);
  }
}

function drawFits() {
  byId("fit").hidden = false;
  const most = data.fits.flatMap((fit) => [...fit.count, ...fit.flow]).reduce((one, other) => Math.max(one, other));
  const points = data.fits.map((fit, place) => {
    const line = element("div", `${fit.name}: ${fit.text}`);
    line.style.color = SERIES[place];
    byId("fit-figures").append(line);
    return { x: fit.count, y: fit.flow, mode: "markers", marker: { color: SERIES[place], size: 5 } };
  });
  const diagonal = { x: [0, most], y: [0, most], mode: "lines", line: { color: data.colours.empty, dash: "dash" } };
  const layout = { height: 220, margin: { l: 55, r: 5, t: 5, b: 40 }, showlegend: false, paper_bgcolor: "#fafafa" };
  const axes = { xaxis: { title: { text: "count" } }, yaxis: { title: { text: "flow" } } };
  Plotly.newPlot("fit-chart", [diagonal, ...points], { ...layout, ...axes }, { staticPlot: true });
}

document.title = byId("heading").textContent = data.heading;
byId("connectors").checked = data.isShown.every(Boolean);
byId("connector-switch").hidden = new Set(data.isConnector).size < 2;
byId("names").append(...data.nodes.names.map((name) => element("span", name)));
byId("view").append(...data.views.map(({ view }) => element("option", view)));
byId("view-switch").hidden = data.views.length < 2;
useView();
fillList();
if (data.fits.length) drawFits();

const [rangeX, rangeY] = wholeView();
const layout = {
  margin: { l: 0, r: 0, t: 0, b: 0 },
  showlegend: false,
  hovermode: false,
  dragmode: "pan",
  xaxis: { visible: false, range: rangeX },
  yaxis: { visible: false, range: rangeY, scaleanchor: "x" },
};
const config = { scrollZoom: true, displayModeBar: false, responsive: true, doubleClick: false };
Plotly.newPlot(map, traces(), layout, config).then(refresh).then(() => {
  map.on("plotly_relayouting", () => (byId("names").hidden = true));
  map.on("plotly_relayout", (change) => {
    byId("names").hidden = false;
    if (!change.images) refresh();
  });
  map.addEventListener("mousemove", hover);
  map.addEventListener("mouseleave", () => (byId("tip").hidden = true));
  byId("search").onkeydown = (event) => event.key === "Enter" && search(event.target.value.trim());
  byId("whole").onclick = () => Plotly.relayout(map, ranges(wholeView()));
  byId("connectors").onchange = byId("view").onchange = () => {
    useView();
    Plotly.react(map, traces(), map.layout).then(refresh);
  };
  document.body.dataset.ready = "yes";
});
