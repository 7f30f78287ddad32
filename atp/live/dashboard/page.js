// Asks for the session's state five times a second. Text only ever goes in as text.

import { drawPlot, drawTraces } from "./charts.js";

const POLL_MS = 200, DEAD_MS = 1500;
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

function list(id, pairs) {
  byId(id).replaceChildren(...pairs.flatMap(([name, value]) => [element("dt", name), element("dd", value)]));
}

// The rows to draw of each input. They are kept in the address, so that a reload keeps them.
const chosen = new URLSearchParams(location.hash.slice(1));
let streams = [];

function choose(stream, rows) {
  rows ? chosen.set(stream.name, rows.join()) : chosen.delete(stream.name);
  history.replaceState(null, "", `#${chosen}`);
}

function rowsOf({ name, traces }) {
  if (!chosen.has(name)) return traces.map(({ row }) => row);
  return chosen.get(name).split(",").filter(Boolean).map(Number);
}

function toggle(stream, row) {
  const rows = rowsOf(stream);
  choose(stream, rows.includes(row) ? rows.filter((each) => each !== row) : [...rows, row]);
}

// The buttons are kept from frame to frame: one that is replaced in mid-click loses the click.
function chips(out) {
  const parent = byId("quality");
  let index = 0;
  for (const stream of streams) {
    const rows = rowsOf(stream);
    stream.quality.forEach(([channel, word], row) => {
      const chip = parent.children[index++] ?? parent.appendChild(element("button"));
      const isOut = stream.eeg && out.includes(channel);
      const words = [word !== "good" && word, isOut && "out"].filter(Boolean).join(", ");
      const text = !stream.live ? `${channel} ?` : words ? `${channel}: ${words}` : channel;
      if (chip.textContent !== text) chip.textContent = text;
      chip.className = !stream.live ? "unknown" : isOut ? "out" : word;
      chip.setAttribute("aria-pressed", rows.includes(row));
      chip.onclick = () => toggle(stream, row);
    });
  }
}

byId("all").onclick = () => streams.forEach((each) => choose(each, [...each.quality.keys()]));
byId("few").onclick = () => streams.forEach((each) => choose(each, null));
byId("none").onclick = () => streams.forEach((each) => choose(each, []));

function show(session) {
  streams = session.streams;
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
    const some = `${stream.traces.length} of ${stream.quality.length} channels`;
    const scale = stream.eeg ? "100 µV apart" : "each to its own scale";
    const section = panel(byId("streams"), i, `${stream.name}: ${some}, ${scale}`);
    section.className = stream.live ? "" : "stale";
    drawTraces(section.lastChild, stream, session.time, session.lost_channels);
  });
  announce(session.state, session.headline);
}

async function poll() {
  const main = document.querySelector("main");
  try {
    const answer = await fetch(`state?${chosen}`, { signal: AbortSignal.timeout(DEAD_MS) });
    show(await answer.json());
    main.className = "";
  } catch {
    announce("blind", "Not connected to ATP");
    main.className = "stale";
  }
  setTimeout(poll, POLL_MS);
}

poll();
