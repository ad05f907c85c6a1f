// The cluster: its nodes and links, the log, and this node's messages.

import { call, coalesced, follow } from "./api.js";
import { byId, fill, html, svg } from "./dom.js";
import { drawFaults, refreshFaults } from "./faults.js";
import { avatar, badge, empty, hue, sentence, toast, typed } from "./parts.js";
import { session } from "./session.js";

/** @import { Child } from "./dom.js" */
/** @import { Log, LogEvent, Server, Servers, Stats, View } from "./types.js" */

const LOG_PAGE = 12;
const TRACE_LINES = 200;
/** The types of message that are listed even before one is seen, in the order of a ballot. */
const CORE_TYPES = ["prepare", "promise", "accept", "accepted", "commit", "probe"];
const REPAIRS = {
  retries: "Retries",
  holes_filled: "Holes filled",
  leader_changes: "Leader changes",
};

/** @type {Log | undefined} */
let log;
/**
 * The last index on show, unless the log is followed as it grows.
 * @type {number | undefined}
 */
let logEnd;
/** @type {Stats | undefined} */
let stats;
/** @type {AbortController | undefined} */
let tracing;

const refresh = coalesced(async () => {
  if (!extendLog()) {
    const from = Math.max(1, (logEnd ?? session.servers?.applied ?? 0) - LOG_PAGE + 1);
    log = (await session.read("v1/log", { from, limit: logEnd ? LOG_PAGE : 2 * LOG_PAGE })) ?? log;
  }
  draw();
});

/**
 * Brings the log up to date from the events that were announced, if they suffice. A read would send
 * probes, and so disturb the very traffic that this view is for watching.
 * @returns {boolean}
 */
function extendLog() {
  if (!log || log.stale) return false;
  let last = log.events.at(-1)?.index ?? 0;
  if (logEnd !== undefined) return last === logEnd;
  for (const event of session.recent) {
    if (event.index !== last + 1) continue;
    log.events.push(event);
    last = event.index;
  }
  log.events = log.events.slice(-LOG_PAGE);
  return last >= Math.max(session.servers?.applied ?? 0, session.recent.at(-1)?.index ?? 0);
}

const tick = coalesced(async () => {
  [stats] = await Promise.all([call("GET", "v1/stats").catch(() => stats), refreshFaults()]);
  draw();
});

function draw() {
  const { servers } = session;
  if (!servers) return;
  fill(
    byId("figures"),
    figure("Leader", servers.leader ?? "Nobody"),
    figure("Policy", servers.policy),
    figure("Events applied", servers.applied.toLocaleString()),
    figure("Slots chosen", servers.chosen.toLocaleString()),
    figure("Queued here", servers.queued.toLocaleString()),
    figure("Digest", html("code", { title: servers.digest }, servers.digest.slice(0, 8))),
  );
  fill(byId("links"), ...links(servers));
  fill(byId("nodes"), ...servers.nodes.map((node) => nodeRow(node, servers)));
  byId("lead", HTMLButtonElement).disabled =
    servers.leader === servers.name || servers.standing === "observer";
  drawFaults();
  drawLog();
  if (stats) drawMessages(stats);
}

/**
 * @param {string} label
 * @param {Child} value
 * @returns {HTMLElement}
 */
function figure(label, value) {
  return html(
    "div",
    { class: "figure" },
    html("dt", { class: "faint" }, label),
    html("dd", {}, value),
  );
}

/**
 * @param {Server} node
 * @returns {string}
 */
function roundTrip({ reachable, round_trip_ms: ms }) {
  return reachable && ms !== null ? `${ms.toFixed(ms < 10 ? 1 : 0)} ms` : "–";
}

/**
 * What the path to a node has lately delivered and lost.
 * @param {Server} node
 * @returns {HTMLElement | false}
 */
function traffic({ reachable, bits_per_second: rate, loss_percent: loss }) {
  const megabits = (rate ?? 0) / 1e6;
  const figures = [
    rate !== null && `${megabits.toFixed(megabits < 10 ? 2 : 0)} Mbit/s`,
    loss !== null && `${loss}% lost`,
  ];
  const lines = figures.map((figure) => figure && html("div", {}, figure));
  return reachable && html("div", { class: "faint" }, ...lines);
}

/**
 * The nodes on a ring, this one at the top, with a line to each of the others.
 * @param {Servers} servers
 * @returns {SVGElement[]}
 */
function links({ name: me, leader, nodes }) {
  const ring = nodes.toSorted((a, b) => Number(b.name === me) - Number(a.name === me));
  const places = ring.map((node, position) => {
    const angle = (2 * Math.PI * position) / ring.length;
    return { node, x: 108 * Math.sin(angle), y: -84 * Math.cos(angle) };
  });
  const [top, bottom] = [places[0]?.y ?? 0, Math.max(...places.map(({ y }) => y))];
  for (const place of places) place.y -= (top + bottom) / 2;

  const lines = places.slice(1).map(({ node, x, y }) =>
    svg("line", {
      class: node.reachable ? "link" : "link cut",
      x1: places[0].x,
      y1: places[0].y,
      x2: x,
      y2: y,
    }),
  );
  const discs = places.map(({ node, x, y }, position) => {
    const isAway = !node.reachable && node.name !== me;
    return svg(
      "g",
      {
        class: isAway ? "away" : "tinted",
        "--hue": hue(node.name),
        transform: `translate(${x} ${y})`,
      },
      node.name === leader && svg("circle", { class: "crown", r: 23 }),
      svg("circle", { class: "disc", r: 18 }),
      svg("text", { class: "initial" }, [...node.name][0].toUpperCase()),
      svg("text", { y: position === 0 ? -36 : 36 }, node.name),
    );
  });
  return [...lines, ...discs];
}

/**
 * @param {Server} node
 * @param {Servers} servers
 * @returns {HTMLElement}
 */
function nodeRow(node, servers) {
  const isMe = node.name === servers.name;
  const isObserver = node.role === "observer";
  const link = node.reachable
    ? badge("good", "Reachable")
    : badge(isObserver ? "plain" : "bad", "Unreachable");
  const address = html(
    "div",
    { class: "faint", title: `UDP ports ${node.proposer}, ${node.acceptor}, ${node.learner}` },
    node.host,
  );
  return html(
    "tr",
    {},
    html("td", {}, html("b", {}, node.name), address),
    html(
      "td",
      {},
      html(
        "span",
        { class: "row" },
        isMe ? badge("plain", "This node") : link,
        node.name === servers.leader && badge("accent", "Leads"),
        isObserver ? badge("plain", "Observer") : !node.voter && badge("warn", "No vote"),
        node.diverged && badge("bad", "Diverged"),
      ),
    ),
    html("td", { class: "number" }, isMe ? "–" : roundTrip(node), !isMe && traffic(node)),
    html("td", { class: "number" }, node.lag.toLocaleString()),
  );
}

/**
 * @param {string[]} labels
 * @param {number[]} numeric The columns that hold numbers.
 * @param {Child[][]} rows
 * @returns {HTMLElement}
 */
function table(labels, numeric, rows) {
  const row = (/** @type {"th" | "td"} */ tag, /** @type {Child[]} */ cells) =>
    html(
      "tr",
      {},
      ...cells.map((cell, column) =>
        html(tag, { class: numeric.includes(column) && "number" }, cell),
      ),
    );
  return html(
    "table",
    {},
    html("thead", {}, row("th", labels)),
    html("tbody", {}, ...rows.map((cells) => row("td", cells))),
  );
}

function drawLog() {
  fill(byId("log-state"), session.staleMark(log));
  if (!log) return;
  const events = log.events.slice(-LOG_PAGE).reverse();
  const rows = events.map((event) => [
    String(event.index),
    String(event.slot),
    html("span", { class: "row" }, avatar(event.author), event.author),
    html("div", { class: "summary" }, badge("plain", event.kind), " ", typed(subject(event))),
    event.proposer,
  ]);
  fill(
    byId("log"),
    rows.length > 0
      ? table(["#", "Slot", "Author", "Event", "Proposer"], [0, 1], rows)
      : empty("The log is empty", "Tweets, blocks and bookings are listed here as they commit."),
  );
  byId("log-older", HTMLButtonElement).disabled = (events.at(-1)?.index ?? 1) === 1;
  byId("log-newer", HTMLButtonElement).disabled = logEnd === undefined;
}

/**
 * @param {LogEvent} event
 * @returns {string}
 */
function subject(event) {
  return ("text" in event ? event.text : "user" in event ? event.user : (event.name ?? "")).slice(
    0,
    200,
  );
}

/** @param {number} pages */
function turnLog(pages) {
  const applied = session.servers?.applied ?? 0;
  const end = Math.max(LOG_PAGE, (logEnd ?? applied) + pages * LOG_PAGE);
  logEnd = end < applied ? end : undefined;
  refresh();
}

/** @param {Stats} counts */
function drawMessages({ sent, received_by_type: received, dropped_by_type: dropped, counters }) {
  const seen = [sent, received, dropped].flatMap((counts) =>
    Object.keys(counts).filter((type) => counts[type] > 0),
  );
  const types = [...new Set([...CORE_TYPES, ...seen.sort()])];
  const rows = types.map((type) => [
    type,
    ...[sent, received, dropped].map((counts) => {
      const count = counts[type] ?? 0;
      return html(
        "span",
        { class: count === 0 ? "zero" : counts === dropped && "lost" },
        count.toLocaleString(),
      );
    }),
  ]);
  fill(byId("messages"), table(["Type", "Sent", "Received", "Dropped"], [1, 2, 3], rows));
  fill(
    byId("repairs"),
    ...Object.entries(REPAIRS).map(([name, label]) =>
      figure(label, (counters[name] ?? 0).toLocaleString()),
    ),
  );
}

/** @param {boolean} on */
function trace(on) {
  const lines = byId("trace");
  byId("tracing").ariaPressed = String(on);
  tracing?.abort();
  tracing = on ? new AbortController() : undefined;
  if (!tracing) return;
  lines.hidden = false;
  follow("v1/trace", tracing.signal, (type, line) => {
    if (type !== "trace") return;
    // Newest first, in a list that is laid out from the bottom, so it follows without scrolling.
    lines.prepend(
      html(
        "li",
        { class: line.endsWith("(dropped)") ? "lost" : line.endsWith("(retry)") && "again" },
        line,
      ),
    );
    if (lines.childElementCount > TRACE_LINES) lines.lastElementChild?.remove();
  });
}

byId("log-older").addEventListener("click", () => turnLog(-1));
byId("log-newer").addEventListener("click", () => turnLog(1));
byId("tracing").addEventListener("click", () => trace(!tracing));
byId("lead").addEventListener("click", () =>
  call("POST", "v1/lead").then(session.poll, (error) =>
    toast("bad", "Cannot take the lead.", sentence(error)),
  ),
);
byId("reset-stats").addEventListener("click", () =>
  call("DELETE", "v1/stats").then(tick, (error) => toast("bad", "Cannot reset.", sentence(error))),
);

/** @type {View} */
export const cluster = { refresh, draw, tick, enter: tick, leave: () => trace(false) };
