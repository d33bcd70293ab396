// The band slider and the clicked pixel's spectrum. viewer.rs makes `data`.
"use strict";
const byId = (id) => document.getElementById(id);
const data = JSON.parse(byId("data").textContent);
const PLOT = { left: 70, right: 880, top: 10, bottom: 250 };
const RECORD_LENGTH = 6;

function decode(base64) {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes.buffer;
}

const steps = new Uint16Array(decode(data.steps));
const records = new Float64Array(decode(data.records));
const cells = Array.from({ length: data.rows * data.cols }, (_, cell) => cell);
const images = [...document.querySelectorAll(".maps image")];
const slider = byId("band");

const [firstHeld, lastHeld] = data.held;

// NaN where the cube has no pixel.
function valueAt(cell, bin) {
  const step = steps[cell * (lastHeld + 1 - firstHeld) + bin - firstHeld];
  return records[RECORD_LENGTH * cell] + records[RECORD_LENGTH * cell + 1] * step;
}
const short = (number) => String(Number(number.toPrecision(4)));
const largest = (items, score) =>
  items.reduce((best, item) => (score(item) > score(best) || Number.isNaN(score(best)) ? item : best));

function add(parent, tag, attributes, text = "") {
  const element = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.textContent = text;
  return parent.appendChild(element);
}

// About `count` round numbers within a range.
function ticks(low, high, count) {
  const rough = (high - low) / count;
  const unit = 10 ** Math.floor(Math.log10(rough));
  const step = unit * [1, 2, 5, 10].find((factor) => factor * unit >= rough);
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => (first + i) * step);
}

function shownBins() {
  return byId("whole").checked ? data.held : data.shown;
}

// From a bin to its place along the plot's axis, and back. The axis is in nm, unless it is to show all bins.
const isInNm = () => data.scan_nm && !byId("whole").checked;
const along = (value) => (isInNm() ? data.scan_nm / value : value);
const axisEnds = () => shownBins().map(along).sort((a, b) => a - b);

// The 99.5th percentile, as `robust_top` in map.rs.
function robustTop(bin) {
  const sorted = Float64Array.from(cells, (cell) => valueAt(cell, bin)).filter(Number.isFinite).sort();
  const percentile = sorted[Math.floor((sorted.length * 199) / 200)];
  return percentile > 0 ? percentile : Math.max(0, sorted.at(-1));
}

function drawPlane(bin) {
  const top = robustTop(bin);
  const picture = new ImageData(data.cols, data.rows);
  for (const cell of cells) {
    const value = valueAt(cell, bin);
    const place = (value > 0 ? Math.min(1, value / top) : 0) * (data.ramp.length - 1);
    const [below, above] = [data.ramp[Math.floor(place)], data.ramp[Math.ceil(place)]];
    below.forEach((level, i) => (picture.data[4 * cell + i] = level + (above[i] - level) * (place % 1)));
    picture.data[4 * cell + 3] = Number.isNaN(value) ? 0 : 255;
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: data.cols, height: data.rows });
  canvas.getContext("2d").putImageData(picture, 0, 0);
  byId("plane").querySelector("image").setAttribute("href", canvas.toDataURL());

  const place = data.scan_nm && bin ? `, ${short(data.scan_nm / bin)} nm` : "";
  const wavenumber = data.scan_nm ? `, ${Math.round((1e7 * bin) / data.scan_nm)} cm⁻¹` : "";
  const [title, ...legend] = byId("plane").querySelectorAll("text");
  title.textContent = place ? place.slice(2) : `Bin ${bin}`;
  legend.forEach((text, line) => (text.textContent = short(top * (1 - line / 2))));
  byId("band-name").value = `bin ${bin}${place}${wavenumber}`;
}

function drawSpectrum(cell, bin) {
  const [first, last] = shownBins();
  const bins = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const curves = [bins.map((i) => data.mean[i]), bins.map((i) => valueAt(cell, i))];
  const low = curves.flat().reduce((a, b) => Math.min(a, b), 0);
  const high = curves.flat().reduce((a, b) => Math.max(a, b), 0) || (low ? 0 : 1);
  const [start, end] = axisEnds();
  const x = (i) => PLOT.left + ((PLOT.right - PLOT.left) * (along(i) - start)) / (end - start || 1);
  const y = (value) => PLOT.bottom - ((PLOT.bottom - PLOT.top) * (value - low)) / (high - low);

  const svg = byId("spectrum");
  svg.replaceChildren();
  for (const value of ticks(low, high, 6)) {
    add(svg, "path", { d: `M${PLOT.left} ${y(value)}H${PLOT.right}`, stroke: "#e4e4e4" });
    add(svg, "text", { x: PLOT.left - 6, y: y(value) + 4, "text-anchor": "end" }, short(value));
  }
  const perBin = data.scan_nm ? 1e7 / data.scan_nm : 1;
  const centred = (at, height, text) => add(svg, "text", { x: at, y: height, "text-anchor": "middle" }, text);
  const marks = isInNm()
    ? ticks(start, end, 9).map(along)
    : ticks(first * perBin, last * perBin, 9).map((value) => value / perBin);
  for (const mark of marks) {
    const names = data.scan_nm ? [mark ? `${short(data.scan_nm / mark)} nm` : "", `${short(mark * perBin)} cm⁻¹`] : [`bin ${short(mark)}`];
    add(svg, "path", { d: `M${x(mark)} ${PLOT.top}V${PLOT.bottom}`, stroke: "#e4e4e4" });
    names.forEach((name, line) => centred(x(mark), PLOT.bottom + 18 + 16 * line, name));
  }
  if (bin >= first && bin <= last) add(svg, "path", { d: `M${x(bin)} ${PLOT.top}V${PLOT.bottom}`, stroke: "#d55e00" });
  [["mean of all pixels", "#999"], ["this pixel", "#0072b2"]].forEach(([name, colour], curve) => {
    const points = bins.map((i, place) => `${x(i).toFixed(1)},${y(curves[curve][place]).toFixed(1)}`).join(" ");
    add(svg, "polyline", { points, fill: "none", stroke: colour, "stroke-width": 1 + curve });
    add(svg, "text", { x: PLOT.right - 6, y: 44 - 16 * curve, fill: colour, "text-anchor": "end" }, name);
  });
}

const markers = images.map((image) =>
  add(image.parentNode, "circle", { r: 6, fill: "none", stroke: "#fff", "stroke-width": 2, "pointer-events": "none" }),
);

function showPixel() {
  const bin = slider.valueAsNumber;
  const [, , row, col, status, residual] = records.subarray(RECORD_LENGTH * chosen);
  byId("pixel").value =
    `Pixel (${row}, ${col}): ${short(valueAt(chosen, bin))} in this band; ` +
    data.statuses[status] +
    (byId("residual") ? `, residual ${short(residual)}` : "");
  images.forEach((image, i) => {
    const [top, width, height] = [image.y, image.width, image.height].map((length) => length.baseVal.value);
    markers[i].setAttribute("cx", (((chosen % data.cols) + 0.5) * width) / data.cols);
    markers[i].setAttribute("cy", top + ((Math.floor(chosen / data.cols) + 0.5) * height) / data.rows);
  });
  slider.dir = isInNm() ? "rtl" : "ltr";
  drawSpectrum(chosen, bin);
}

function showBand() {
  drawPlane(slider.valueAsNumber);
  showPixel();
}

for (const image of images) {
  image.addEventListener("click", (event) => {
    const box = image.getBoundingClientRect();
    const index = (share, count) => Math.max(0, Math.min(count - 1, Math.floor(share * count)));
    const row = index((event.clientY - box.top) / box.height, data.rows);
    const cell = row * data.cols + index((event.clientX - box.left) / box.width, data.cols);
    if (!Number.isNaN(valueAt(cell, firstHeld))) chosen = cell;
    showPixel();
  });
}
byId("spectrum").addEventListener("click", (event) => {
  const { x } = new DOMPoint(event.clientX, event.clientY).matrixTransform(byId("spectrum").getScreenCTM().inverse());
  const [start, end] = axisEnds();
  slider.value = Math.round(along(start + (end - start) * Math.max(0, (x - PLOT.left) / (PLOT.right - PLOT.left))));
  showBand();
});
slider.addEventListener("input", showBand);
byId("whole").addEventListener("change", showPixel);

[slider.min, slider.max] = data.held;
slider.value = largest([...data.mean.keys()].slice(Math.max(1, firstHeld), lastHeld + 1), (bin) => data.mean[bin]);
let chosen = largest(cells, (cell) => valueAt(cell, slider.valueAsNumber));
showBand();
