"use strict";

const TYPES = { i1: Int8Array, i2: Int16Array, u2: Uint16Array, u4: Uint32Array, f4: Float32Array };
// Screen pixels from a click within which a point is taken.
const REACH = 12;
// Screen pixels a side of the squares that hold one cross each, so that a crowd is not all black.
const CROSS = 9;

function decode(key, value) {
  if (typeof value?.base64 !== "string") return value;
  const text = atob(value.base64);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new TYPES[value.kind](bytes.buffer);
}

function rowOf({ codes, scale, missing }, index) {
  const width = codes.length / scale.length;
  const row = codes.subarray(index * width, (index + 1) * width);
  return Float32Array.from(row, (code) => (code === missing ? NaN : code * scale[index]));
}

function startReport(plots) {
  const element = (id) => document.getElementById(id);
  const model = (name) => plots.get_model_by_name(name);
  const numbers = JSON.parse(element("numbers").textContent, decode);
  const { positions, pixel, origin, quality, flags } = numbers;
  const map = model("map");
  const [width, height] = [map.frame_width, map.frame_height];
  const layer = () => numbers.layers[element("layer").selectedIndex];
  const passes = (least, flagged) => (i) => !(quality[i] < least) && (flagged || !flags[i]);
  const filter = () => passes(Math.fround(element("quality").value), element("flagged").checked);
  const order = Uint32Array.from(quality.keys()).sort((a, b) => quality[a] - quality[b]);
  // The best points are drawn last, on top.
  const painted = order.slice().sort((a, b) => !flags[a] - !flags[b]);
  const isAt = (i, place) => pixel.every((axis, k) => axis[i] === place?.[k]);
  let dot = 1;

  function showImage(name, values, shape, [left, right], [bottom, top]) {
    const image = Bokeh.require("core/util/ndarray").ndarray(values, { dtype: "float32", shape });
    const box = { x: [left], y: [bottom], dw: [right - left], dh: [top - bottom] };
    model(`${name} image`).data = { image: [image], ...box };
  }

  function showScale(name, limit, title) {
    model(`${name} colours`).setv({ low: -limit, high: limit });
    model(`${name} bar`).title = title;
  }

  function view() {
    const [xs, ys] = [map.x_range, map.y_range].map((range) => [range.min, range.max]);
    const [across, up] = [width / (xs[1] - xs[0]), height / (ys[1] - ys[0])];
    const toX = (x) => (x - xs[0]) * across;
    const toY = (y) => (y - ys[0]) * up;
    const x = (i) => toX(positions[0][i] + origin[0]);
    const y = (i) => toY(positions[1][i] + origin[1]);
    return { xs, ys, across, toX, toY, x, y };
  }

  // Points are painted into one image, which is quick with no graphics card too.
  function drawMap() {
    const { xs, ys, across, x, y } = view();
    const { values } = layer();
    const passing = painted.filter(filter());
    const whole = Math.ceil((numbers.spacing / numbers.metres) * across);
    const inView = passing.filter(
      (i) => x(i) > -whole && x(i) < width + whole && y(i) > -whole && y(i) < height + whole,
    );
    const roomy = Math.round(0.6 * Math.sqrt((width * height) / (inView.length + 1)));
    dot = Math.max(whole, Math.min(Math.max(roomy, 2), whole ? 2 : 8));
    const image = new Float32Array(width * height).fill(NaN);
    for (const i of inView) {
      const [left, bottom] = [Math.round(x(i) - dot / 2), Math.round(y(i) - dot / 2)];
      const [from, to] = [Math.max(left, 0), Math.max(Math.min(left + dot, width), 0)];
      for (let row = Math.max(bottom, 0); row < Math.min(bottom + dot, height); row++) {
        image.fill(values[i], row * width + from, row * width + to);
      }
    }
    showImage("map", image, [height, width], xs, ys);
    const square = (i) => `${Math.floor(x(i) / CROSS)} ${Math.floor(y(i) / CROSS)}`;
    const doubtful = inView.filter((i) => flags[i]);
    const crossed = [...new Map(Array.from(doubtful, (i) => [square(i), i])).values()];
    const along = (axis) => crossed.map((i) => positions[axis][i] + origin[axis]);
    model("map flagged").data = { x: along(0), y: along(1) };
    element("count").value = passing.length.toLocaleString("en");
    element("least").value = element("quality").value;
  }

  let waiting = false;
  function drawMapSoon() {
    if (waiting) return;
    waiting = true;
    requestAnimationFrame(() => {
      waiting = false;
      drawMap();
    });
  }

  function showPoint(i) {
    const at = [0, 1].map((axis) => positions[axis][i] + origin[axis]);
    for (const name of ["map", "dated"]) model(`${name} chosen`).data = { x: [at[0]], y: [at[1]] };
    for (const series of numbers.series) {
      const [value, std] = [series.values, series.std].map((rows) => Array.from(rowOf(rows, i)));
      const [low, high] = [-1, 1].map((s) => value.map((v, k) => v + s * numbers.band * std[k]));
      model(series.name).data = { time: numbers.times, day: numbers.days, value, low, high };
      const known = (column) => column.filter((_, k) => !Number.isNaN(low[k]));
      const band = { time: known(numbers.times), low: known(low), high: known(high) };
      model(`${series.name} band`).data = band;
    }
    const isReference = isAt(i, numbers.reference);
    element("chosen").textContent =
      `Row ${pixel[0][i]}, column ${pixel[1][i]}` + (isReference ? ": the reference" : "");
    const doubts = numbers.doubts.filter(([bit]) => flags[i] & bit).map(([, words]) => words);
    element("doubts").textContent = doubts.length ? `Flagged: ${doubts.join("; ")}.` : "";
    element("doubts").hidden = !doubts.length;
    const details = [
      ...numbers.layers.map(({ name, unit, values, std }) => [
        name,
        `${values[i].toFixed(1)}${std ? ` ± ${std[i].toFixed(1)}` : ""} ${unit}`,
      ]),
      numbers.series.length > 1 ? ["Tracks", quality[i]] : ["Coherence", quality[i].toFixed(2)],
      ...numbers.labels.map((label, axis) => [label, at[axis].toFixed(numbers.digits)]),
    ];
    element("details").replaceChildren();
    for (const [name, text] of details) {
      const row = element("details").insertRow();
      row.appendChild(document.createElement("th")).textContent = name;
      row.insertCell().textContent = text;
    }
  }

  function best(candidates, cost) {
    return candidates.reduce((kept, i) => (cost(i) < cost(kept) ? i : kept));
  }

  function click(event) {
    const { toX, toY, x, y } = view();
    const miss = (i) => Math.hypot(x(i) - toX(event.x), y(i) - toY(event.y));
    const near = order.filter((i) => miss(i) < REACH + dot / 2).filter(filter());
    if (near.length) showPoint(best(near, miss));
  }

  function showDate() {
    const date = Number(element("date").value);
    const images = numbers.images[element("layer").selectedIndex] ?? numbers.images[0];
    showImage("dated", rowOf(images.values, date), images.shape, ...numbers.limits);
    showScale("dated", images.limit, images.label);
    element("day").value = numbers.days[date];
    model("date line")?.setv({ location: numbers.times[date] });
  }

  function showColours() {
    const { unit, sign, limit } = layer();
    const typed = Number(element("limit").value);
    showScale("map", typed > 0 ? typed : limit, `${unit}, ${sign}`);
  }

  function showLayer() {
    element("limit").value = layer().limit;
    showColours();
    drawMap();
    showDate();
  }

  const slider = element("quality");
  const step = Number(slider.step);
  slider.min = (Math.floor(quality[order[0]] / step) * step).toFixed(2);
  slider.max = Math.max(quality[order.at(-1)], 1);
  slider.value = slider.min;
  element("date").value = numbers.date;
  slider.oninput = element("flagged").onchange = drawMapSoon;
  element("layer").onchange = showLayer;
  element("limit").oninput = showColours;
  element("date").oninput = showDate;
  for (const range of [map.x_range, map.y_range]) range.change.connect(drawMapSoon);
  window.clickReport = click;
  showLayer();
  if (numbers.opening) showPoint(order.find((i) => isAt(i, numbers.opening)));
  document.body.dataset.ready = "true";
}
