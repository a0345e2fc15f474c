// The sensor page's charts. Zooming into the history fetches that stretch in finer detail.

import { DAY_MS, PEER_DASHES, band, colour, draw, line, middles } from "./charts.js";
import { fromClockTime, get, ready, temperature } from "./common.js";
import { drawErrors } from "./error-chart.js";

const EARLIEST_MS = Date.UTC(2000, 0, 1);
const HOUR_MS = DAY_MS / 24;
const REDRAW_MS = 15_000;
const SOURCES = { raw: "From readings.", hourly: "By hour.", daily: "By day (UTC)." };

const { sensor } = document.getElementById("sensor").dataset;
const spanButtons = [...document.querySelectorAll("[data-hours]")];
const withPeers = document.getElementById("with-peers");
let detail;
let hours; // 0 is all that there is.
let zoomed = null;
let latest = 0;

// A process signal's figures are in its own unit, under names of their own.
const figures = (points, name) => points[`${name}_value`] ?? points[`${name}_celsius`].map(temperature);
const iso = (ms) => new Date(ms).toISOString();

function limitLines({ low_celsius, high_celsius }, points) {
  // A limit far from the readings would flatten them, so only those within reach are drawn.
  const seen = [...points.min_celsius, ...points.max_celsius].filter((value) => value !== null);
  const [low, high] = [Math.min(...seen), Math.max(...seen)];
  const x = middles(points);
  return Object.entries({ "Low limit": low_celsius, "High limit": high_celsius })
    .filter(([, limit]) => limit !== null && limit >= 2 * low - high && limit <= 2 * high - low)
    .map(([name, limit]) => {
      const style = { color: colour("critical"), width: 1, dash: "dash" };
      return { ...line(name, [x[0], x.at(-1)], [limit, limit].map(temperature), style), hoverinfo: "skip" };
    });
}

/** Marks along the foot of the chart, where readings came but had no temperature. */
function faultMarks(points) {
  const lowest = Math.min(...figures(points, "min").filter((value) => value !== null));
  const x = middles(points).filter((_, index) => points.bad[index]);
  const marker = { symbol: "x", size: 6, color: colour("critical") };
  return { name: "Bad readings", x, y: x.map(() => lowest), mode: "markers", marker, hoverinfo: "x+name" };
}

/** A week, unless a new sensor's readings would be a dot in it, or an old one's not in it at all. */
async function openingHours({ time }) {
  if (!time) return 1;
  const hoursSince = (ms) => (Date.now() - ms) / HOUR_MS;
  const last = Date.parse(time);
  if (hoursSince(last) > 168) return 0;
  const [first = last] = (await get("history", { sensor, from: iso(Date.now() - 168 * HOUR_MS) })).time_ms;
  if (hoursSince(first) > 24) return 168;
  return hoursSince(first) < 2 && hoursSince(last) < 1 ? 1 : 24; // `first` is a whole hour.
}

async function drawHistory() {
  const ticket = ++latest;
  const [from, to] = zoomed ?? [hours ? Date.now() - hours * HOUR_MS : EARLIEST_MS, Date.now()];
  const span = { from: iso(from), to: iso(to) };
  const peers = withPeers?.checked ? detail.peers : [];
  const [points, ...others] = await Promise.all([detail.status, ...peers].map((each) => get("history", { sensor: each.sensor, ...span })));
  if (ticket !== latest) return;
  const x = middles(points);
  const [low, mean, high] = ["min", "mean", "max"].map((name) => figures(points, name));
  const traces = [
    band("Lowest to highest", x, low, high, `${colour("edge")}90`),
    ...others.map((each, index) => {
      const style = { color: colour("quiet"), width: 1, dash: PEER_DASHES[index] };
      return line(peers[index].sensor, middles(each), figures(each, "mean"), style);
    }),
    line(sensor, x, mean, { color: colour("accent"), width: 1.5 }),
    ...limitLines(detail.status, points),
    faultMarks(points),
  ];
  const nothing = x.length ? "Every reading in this span was bad." : "No readings in this span.";
  await draw("history", traces, {
    range: hours || zoomed ? [from, to] : undefined,
    caption: SOURCES[points.source],
    empty: mean.some((value) => value !== null) ? "" : nothing,
  });
  const rollup = points.source === "raw" ? {} : { rollup: points.source };
  document.getElementById("download").search = new URLSearchParams({ sensor, ...span, ...rollup });
  spanButtons.forEach((button) => button.setAttribute("aria-pressed", !zoomed && Number(button.dataset.hours) === hours));
}

const showFault = (id) => (error) => draw(id, [], { empty: error.message });
const redrawHistory = () => detail && drawHistory().catch(showFault("history"));

async function drawBoth() {
  try {
    detail = await get("sensor", { sensor });
    detail.peers = detail.peers.slice(0, PEER_DASHES.length);
    const opening = hours ?? (await openingHours(detail.status));
    hours ??= opening; // Unless a span was chosen meanwhile.
  } catch {
    return; // The page's banner says that the service does not answer.
  }
  await Promise.all([detail.status.verdict && drawErrors(detail).catch(showFault("errors")), redrawHistory()]);
}

await draw("history", [], { empty: "Loading…" });
document.getElementById("history").on("plotly_relayout", (change) => {
  const ends = [change["xaxis.range[0]"], change["xaxis.range[1]"]];
  if (!ends[0] && !change["xaxis.autorange"]) return;
  zoomed = ends[0] && ends[1] ? ends.map(fromClockTime) : null;
  redrawHistory();
});
for (const button of spanButtons) {
  button.addEventListener("click", () => {
    [hours, zoomed] = [Number(button.dataset.hours), null];
    redrawHistory();
  });
}
withPeers?.addEventListener("change", redrawHistory);
ready("sensor");
document.addEventListener("icepoint-changed", drawBoth);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawBoth);
// Charts that someone is zooming, or has zoomed, are left alone.
setInterval(() => document.hidden || document.querySelector(".chart:active") || zoomed || drawBoth(), REDRAW_MS);
drawBoth();
