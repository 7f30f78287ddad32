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

function chips({ live, quality }) {
  return quality.map(([channel, word]) => {
    if (!live) return element("span", `${channel} ?`, "unknown");
    return element("span", word === "good" ? channel : `${channel}: ${word}`, word);
  });
}

function show(session) {
  const figures = [["Time", `${session.time.toFixed(0)} s`], ...session.figures];
  byId("problems").replaceChildren(...session.problems.map((text) => element("li", text)));
  byId("figures").replaceChildren(
    ...figures.flatMap(([name, value]) => [element("dt", name), element("dd", value)]),
  );
  byId("quality").replaceChildren(...session.streams.flatMap(chips));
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
    drawTraces(section.lastChild, stream, session.time);
  });
  announce(session.state, session.headline);
}

async function poll() {
  const main = document.querySelector("main");
  try {
    const answer = await fetch("state", { signal: AbortSignal.timeout(DEAD_MS) });
    show(await answer.json());
    main.className = "";
  } catch {
    announce("blind", "Not connected to ATP");
    main.className = "stale";
  }
  setTimeout(poll, POLL_MS);
}

poll();
