// Asks for the session's state five times a second. Text only ever goes in as text.

import { drawPlot, drawTraces } from "./charts.js";

const POLL_MS = 200, RETRY_MS = 500, DEAD_MS = 1500;
const byId = (id) => document.getElementById(id);

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function announce(state, headline) {
  document.body.dataset.state = state;
  if (byId("headline").textContent !== headline) byId("headline").textContent = headline;
  document.title = `${headline} · ATP`;
}

function panel(parent, index, title) {
  if (!parent.children[index]) {
    parent.appendChild(element("section")).append(element("h2"), element("canvas"));
  }
  const section = parent.children[index];
  section.firstChild.textContent = title;
  return section;
}

// What an earlier session left, in a tab that stayed open, must not pass for this one's.
function keepFirst(parent, count) {
  while (parent.children.length > count) parent.lastChild.remove();
}

function list(id, pairs) {
  const rows = pairs.map(([name, value]) => {
    const row = element("div");
    row.append(element("dt", name), element("dd", value));
    return row;
  });
  byId(id).replaceChildren(...rows);
}

// The names of the channels to draw of each input. They are kept in the address, so that a reload
// keeps them, and so does a later session that has them in another order.
const chosen = new URLSearchParams(location.hash.slice(1));
let streams = [], last = null;
const channelsOf = (stream) => stream.quality.map(([channel]) => channel);

function choose(stream, channels) {
  chosen.delete(stream.name);
  if (channels) (channels.length ? channels : [""]).forEach((each) => chosen.append(stream.name, each));
  history.replaceState(null, "", `#${chosen}`);
}

// Null leaves the choice to ATP, as when this stream has none of the channels that were chosen.
function chosenOf(stream) {
  const names = chosen.getAll(stream.name), found = channelsOf(stream).filter((each) => names.includes(each));
  return found.length || names.includes("") ? found : null;
}

const drawnOf = (stream) => chosenOf(stream) ?? stream.traces.map(({ channel }) => channel);

function toggle(stream, channel) {
  const drawn = drawnOf(stream);
  choose(stream, drawn.includes(channel) ? drawn.filter((each) => each !== channel) : [...drawn, channel]);
}

function query() {
  const rows = (stream) => chosenOf(stream).map((each) => channelsOf(stream).indexOf(each));
  return new URLSearchParams(streams.filter(chosenOf).map((each) => [each.name, rows(each).join()]));
}

// The buttons are kept from frame to frame: one that is replaced in mid-click loses the click.
function chips(lost) {
  const parent = byId("quality");
  let index = 0;
  for (const stream of streams) {
    const drawn = drawnOf(stream);
    stream.quality.forEach(([channel, word]) => {
      const chip = parent.children[index++] ?? parent.appendChild(element("button"));
      const isLost = stream.eeg && lost.includes(channel);
      const words = !stream.live ? "?" : [word !== "good" && word, isLost && "lost"].filter(Boolean).join(", ");
      const text = words ? `${channel}\n${words}` : channel;
      if (chip.textContent !== text) chip.textContent = chip.title = text;
      chip.className = !stream.live ? "unknown" : isLost ? "lost" : word;
      chip.setAttribute("aria-pressed", drawn.includes(channel));
      chip.onclick = () => toggle(stream, channel);
    });
  }
  keepFirst(parent, index);
}

byId("all").onclick = () => streams.forEach((each) => choose(each, channelsOf(each)));
byId("few").onclick = () => streams.forEach((each) => choose(each, null));
byId("none").onclick = () => streams.forEach((each) => choose(each, []));

function show(session) {
  // A page that got shorter would scroll, and move the buttons from under the finger.
  document.body.style.minHeight = `${Math.floor(scrollY + innerHeight)}px`;
  streams = session.streams;
  last = session;
  byId("simulated").hidden = !session.simulated;
  byId("problems").replaceChildren(...session.problems.map((text) => element("li", text)));
  list("sources", session.sources);
  list("figures", [["Time", `${session.time.toFixed(0)} s`], ...session.figures]);
  chips(session.lost_channels);
  byId("cues").replaceChildren(
    ...session.cues.map(([time, text, warning]) =>
      element("li", `${time.toFixed(1)} s · ${text}`, warning ? "warning" : ""),
    ),
  );
  session.plots.forEach((plot, i) => drawPlot(panel(byId("plots"), i, plot.title).lastChild, plot, session));
  session.streams.forEach((stream, i) => {
    const drawn = drawnOf(stream), traces = stream.traces.filter(({ channel }) => drawn.includes(channel));
    const some = `${traces.length} of ${stream.quality.length} channels`;
    const scale = stream.eeg ? "100 µV apart" : "each to its own scale";
    const section = panel(byId("streams"), i, `${stream.name}: ${some}, ${scale}`);
    section.className = stream.live ? "" : "stale";
    drawTraces(section.lastChild, { ...stream, traces }, session.time, session.lost_channels);
  });
  keepFirst(byId("plots"), session.plots.length);
  keepFirst(byId("streams"), streams.length);
  announce(session.state, session.headline);
}

async function poll() {
  const main = document.querySelector("main");
  try {
    const answer = await fetch(`state?${query()}`, { signal: AbortSignal.timeout(DEAD_MS) });
    show(await answer.json());
    main.className = "";
  } catch {
    if (last?.state === "ended") {
      show(last);
    } else {
      announce("blind", "Not connected to ATP");
      main.className = "stale";
    }
    return void setTimeout(poll, RETRY_MS);
  }
  // A hidden tab's timers may fire only once a minute, and it would miss the session's end.
  if (document.hidden) fetch("pause", { signal: AbortSignal.timeout(DEAD_MS) }).then(poll, poll);
  else setTimeout(poll, POLL_MS);
}

poll();
