// The live tail, newest first.

import { get } from "./api.js";
import { peerName, prefixLink, shortNames } from "./cells.js";
import { byId, h, muted, onPick, pill, render, table } from "./dom.js";
import { clock, exact, moment, now } from "./format.js";
import { watch } from "./panel.js";
import { bind, isShown, pick } from "./place.js";
import { kind, summary } from "./summary.js";
import { stepDetail, tones } from "./timeline.js";

const maxRows = 200;
const maxCollections = 10;
const filters = ["prefix", "as", "router", "type"];

// Sequence numbers and counters have 64 bits, which a JavaScript number would round.
const keepDigits = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) && context ? context.source : value;

// Each filter keeps what it has collected, for the Back button. A row has an event or a
// step of the history, or else stands for events that were skipped.
const collections = new Map();
let lastRow = 0;

function collectionOf(filter) {
  const key = JSON.stringify(filter);
  const collection = collections.get(key) ?? { after: "0", rows: [] };
  collections.delete(key);
  if (collections.size >= maxCollections) collections.delete(collections.keys().next().value);
  return collections.set(key, collection).get(key);
}

// earlierSteps asks the history, which reaches much further back than the events that are searched.
async function earlierSteps({ prefix, as, router, type }, until) {
  if (!prefix || (type && type !== "route") || !document.body.matches(".has-past")) return undefined;
  // All that lies within a short prefix would take too long.
  const [address, length] = prefix.split("/");
  const match = !length ? "less-specific" : length >= (address.includes(":") ? 32 : 16) ? "more-specific" : "exact";
  const { steps } = await get("history", { prefix, match, until, limit: maxRows });
  const asn = Number(as.replace(/^as/i, ""));
  const isNamed = (step) => step.router.toLowerCase() === router.toLowerCase() || step.router_ip === router;
  const ofRouter = steps.some(isNamed) ? isNamed : (step) => step.router.toLowerCase().includes(router.toLowerCase());
  return steps.filter((step) => step.change !== "repeat" && step.received < until && ofRouter(step) &&
    (!as || [step.peer_asn, step.as_path, step.previous_as_path].flat().includes(asn)));
}

export function startTail() {
  const panel = byId("tail");
  let shown; // the collection of the filter on show
  let frozen; // its rows as they were at the pause, while it goes on collecting

  function draw() {
    const rows = frozen ?? shown?.rows ?? [];
    const short = shortNames(rows.map(({ event, step }) => (event ?? step)?.router ?? ""), 20);
    const period = shown && `searched from ${clock(shown.since)}${shown.hasHistory ? ", and the history before that" : ""}`;
    render(byId("tail-pause"), frozen ? "Resume" : "Pause");
    render(byId("tail-note"), [frozen && "paused", shown?.isSample && "a sample: events come faster than they can be shown", period].filter(Boolean).join(" · "));
    render(byId("tail-table"), table(["Time (UTC).bare", "Router.bare", "Peer.bare", "Event.bare", "Details.bare"], rows.map((entry) => row(entry, short))),
      shown && !rows.length && h("p.empty", `No event${shown.isFiltered ? " that matches" : ""} has been found since ${clock(shown.since)}. Waiting for one.`));
  }
  function pause(on) {
    frozen = on ? frozen ?? shown?.rows ?? [] : undefined;
    draw();
  }
  const from = (filter, options) => get("events", { ...filter, endings: true, after: collectionOf(filter).after, limit: maxRows }, { ...options, reviver: keepDigits });
  const clear = () => {
    shown = undefined;
    pause(false);
  };
  watch(panel, { from, question: () => isShown(panel) && pick(filters), pause: 1000, clear, show({ events, next, skipped, since }, filter) {
    const own = (shown = collectionOf(filter));
    const add = (newer, older) => (own.rows = [...newer, ...own.rows, ...older].slice(0, maxRows));
    own.isSample = skipped && own.after !== "0";
    const hole = own.isSample && (own.rows[0]?.event || own.rows[0]?.step) ? [{ id: ++lastRow }] : [];
    add([...events.reverse().map((event) => ({ id: ++lastRow, event })), ...hole], []);
    if (own.after === "0") {
      Object.assign(own, { since: since ?? moment(now()), isFiltered: Object.values(filter).some(Boolean) });
      // If the history fails, the note does not claim that it was searched.
      earlierSteps(filter, own.since).catch(() => undefined).then((steps) => {
        own.hasHistory = Boolean(steps);
        add([], steps?.reverse().map((step) => ({ id: ++lastRow, step })) ?? []);
        draw();
      });
    }
    own.after = next;
    draw();
  } });
  for (const name of filters) bind(byId(`tail-${name}`), name);
  byId("tail-pause").addEventListener("click", () => pause(!frozen));
  onPick(byId("tail-table"), "event", (_, clicked) => {
    const entry = (frozen ?? shown.rows).find(({ id }) => id === Number(clicked.dataset.key));
    entry.isOpen = !entry.isOpen;
    pause(frozen || entry.isOpen); // Or the row would move away while it is being read.
  });
}

function row({ id, event, step, isOpen }, short) {
  const e = event ?? step;
  if (!e) return h("tr.skipped", { "data-key": id }, h("td", { colspan: 5 }, "events skipped"));
  return [
    h("tr.pick", { "data-key": id, "data-event": event?.type ?? "step" },
      h("td", h("button.link.quiet", { type: "button", title: "Show the JSON" }, exact(e.received))),
      h("td", { title: e.router }, short(e.router ?? "")),
      h("td", e.peer_type && peerName(e)),
      h("td", event ? kind(event) : pill(tones[step.change] ?? "plain", step.change)),
      h("td", h("div.row", event ? summary(event) : [prefixLink(step.prefix, step.rd), muted(step.rib), stepDetail(step), muted("from the history")]))),
    isOpen && h("tr.json", { "data-key": `${id} json` }, h("td", { colspan: 5 }, h("pre", JSON.stringify(e, null, 2)))),
  ];
}
