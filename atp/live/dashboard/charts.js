// Draws traces and plots. The right edge is always now, so a lost stream leaves a growing blank.

const COLOURS = ["#1d4f7c", "#d97706", "#0f766e", "#7c3aed"];
const INK = "#1b2430", FAINT = "#5d6875", RED = "#b3151b", GRID = "#e5e8ec";
const LEFT = 64, TOP = 20, BOTTOM = 18;
const TRACE_SECONDS = 5, PLOT_SECONDS = 30;

function frame(canvas, now, seconds) {
  const width = canvas.clientWidth, height = canvas.clientHeight;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  const pen = canvas.getContext("2d");
  pen.scale(devicePixelRatio, devicePixelRatio);
  pen.font = "12px system-ui, sans-serif";
  const x = (time) => width - 2 - ((now - time) / seconds) * (width - 2 - LEFT);
  const tick = seconds > 10 ? 5 : 1, floor = height - BOTTOM;
  for (let time = Math.max(0, Math.ceil((now - seconds) / tick) * tick); time <= now; time += tick) {
    pen.fillStyle = GRID;
    pen.fillRect(x(time), TOP, 1, floor - TOP);
    const half = pen.measureText(`${time} s`).width / 2;
    if (x(time) + half < width) label(pen, `${time} s`, x(time) - half, height - 3);
  }
  return { pen, x, floor, width };
}

function label(pen, text, x, y, colour = FAINT, width = undefined) {
  pen.fillStyle = colour;
  pen.fillText(text, x, y, width);
}

// The line breaks where a value is missing, or after more than `pause` seconds without one.
function line({ pen, x }, times, values, y, colour, pause) {
  pen.beginPath();
  let last = -Infinity;
  times.forEach((time, i) => {
    if (values[i] === null || x(time) < LEFT) return void (last = -Infinity);
    pen[time - last > pause ? "moveTo" : "lineTo"](x(time), y(values[i]));
    last = time;
  });
  pen.strokeStyle = colour;
  pen.stroke();
}

// Each point has the lowest and highest of its samples, so what is too fast to draw fills a band.
function band({ pen, x }, times, lows, highs, y, colour, pause) {
  pen.beginPath();
  let run = [];
  const close = () => {
    run.forEach((i, place) => pen[place ? "lineTo" : "moveTo"](x(times[i]), y(highs[i])));
    run.reverse().forEach((i) => pen.lineTo(x(times[i]), y(lows[i])));
    run = [];
  };
  times.forEach((time, i) => {
    if (lows[i] === null || x(time) < LEFT) return close();
    if (time - times[i - 1] > pause) close();
    run.push(i);
  });
  close();
  pen.fillStyle = pen.strokeStyle = colour;
  pen.lineWidth = 0.7;
  // A wide band must not hide the channels beside it.
  pen.globalAlpha = 0.4;
  pen.fill();
  pen.globalAlpha = 1;
  pen.stroke();
}

// Places for labels in two rows: each is [left, row], or null where there is no room for it.
export function labelPlaces(wanted, width) {
  const free = [-Infinity, -Infinity];
  return wanted.map(([at, length]) => {
    const left = Math.min(at + 3, width - length), row = free.findIndex((from) => from <= left);
    if (row < 0) return null;
    free[row] = left + length + 6;
    return [left, row];
  });
}

function drawMarkers({ pen, x, floor, width }, markers) {
  const shown = markers
    .map(([time, text]) => [x(time), text.length > 24 ? `${text.slice(0, 23)}…` : text])
    .filter(([at]) => at >= LEFT && at <= width)
    .sort(([one], [other]) => one - other);
  const lengths = shown.map(([, text]) => pen.measureText(text).width);
  const places = labelPlaces(shown.map(([at], i) => [at, lengths[i]]), width);
  pen.fillStyle = INK;
  shown.forEach(([at]) => pen.fillRect(at, TOP, 1, floor - TOP));
  places.forEach((place, i) => {
    if (!place) return;
    const [left, row] = place;
    pen.fillStyle = "white";
    pen.fillRect(left - 1, TOP + 13 * row, lengths[i] + 2, 13);
    label(pen, shown[i][1], left, TOP + 10 + 13 * row, INK);
  });
}

// Steps of 1, 2 or 5 times a power of ten, from at or under `low` to at or over `high`.
export function roundTicks(low, high) {
  const rough = (high - low || Math.abs(high) || 1) / 4, power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((each) => each * power >= rough * 0.999);
  const first = Math.floor(low / step + 1e-9), last = Math.max(first + 1, Math.ceil(high / step - 1e-9));
  return Array.from({ length: last - first + 1 }, (_, i) => Number(((first + i) * step).toPrecision(12)));
}

export function drawTraces(canvas, stream, now, lost) {
  canvas.style.height = `${TOP + BOTTOM + 34 * stream.traces.length}px`;
  const chart = frame(canvas, now, TRACE_SECONDS);
  const room = (chart.floor - TOP) / stream.traces.length;
  stream.traces.forEach(({ channel, lows, highs }, row) => {
    const middle = TOP + (row + 0.5) * room;
    const y = (height) => middle - (height / 100) * room * (stream.eeg ? 1 : 0.45);
    const isLost = stream.eeg && lost.includes(channel);
    label(chart.pen, channel, 0, middle + 4, isLost ? RED : FAINT, LEFT - 4);
    band(chart, stream.times, lows, highs, y, isLost ? RED : COLOURS[0], stream.eeg ? 0.1 : 1);
  });
}

export function drawPlot(canvas, plot, { time: now, columns, markers, patience }) {
  const chart = frame(canvas, now, PLOT_SECONDS), { pen, x, floor } = chart;
  const known = plot.lines.flatMap((name) => columns[name]).filter((value) => value !== null);
  const ticks = known.length ? roundTicks(Math.min(...known), Math.max(...known)) : [];
  const low = ticks[0], high = ticks.at(-1);
  const y = (value) => floor - 4 - ((value - low) / (high - low)) * (floor - TOP - 32);
  for (const value of ticks) {
    label(pen, `${value}`, 0, y(value) + 4, FAINT, LEFT - 4);
    pen.fillStyle = GRID;
    pen.fillRect(LEFT, y(value), x(now) - LEFT, 1);
  }
  pen.fillStyle = "#f6c6c8";
  columns[plot.flag]?.forEach((flag, i) => {
    const at = x(columns.time[i]);
    if (flag && at > LEFT) pen.fillRect(at - 1.5, TOP, 3, floor - TOP);
  });
  drawMarkers(chart, markers);
  pen.lineWidth = 1.5;
  const keys = plot.lines.map((name, i) => [`— ${name}`, COLOURS[i % COLOURS.length]]);
  plot.lines.forEach((name, i) => line(chart, columns.time, columns[name], y, keys[i][1], patience));
  let left = LEFT;
  for (const [text, colour] of plot.flag ? [...keys, [`▌${plot.flag}`, RED]] : keys) {
    label(pen, text, left, 12, colour);
    left += pen.measureText(text).width + 16;
  }
}
