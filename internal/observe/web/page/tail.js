// The live tail, newest first.

import { get, poll } from "./api.js";
import { peerName } from "./cells.js";
import { byId, h, onPick, render, table } from "./dom.js";
import { timeOfDay } from "./format.js";
import { bind, isShown, onPlace, param } from "./place.js";
import { kind, summary } from "./summary.js";

const maxRows = 200;
const eventOfRow = new WeakMap();

// Sequence numbers and counters have 64 bits, which a JavaScript number would round.
const keepDigits = (_, value, context) =>
  Number.isInteger(value) && !Number.isSafeInteger(value) && context ? context.source : value;

export function startTail() {
  const filters = ["prefix", "as", "router", "type"];
  const empty = h("p.empty", "Waiting for events.");
  byId("tail-table").append(table(["Time (UTC)", "Router", "Peer", "Event", "Details"], []), empty);
  const rows = byId("tail-table").querySelector("tbody");
  let after = "0";
  let paused = false;
  const filter = () => Object.fromEntries(filters.map((name) => [name, param(name)]));

  const note = (text, tone = "muted") => render(byId("tail-note"), h(`span.${tone}`, text));
  const load = () => isShown(byId("tail")) && !paused && get("events", { ...filter(), after, limit: maxRows }, { reviver: keepDigits });
  const refresh = poll(1000, load, (answer) => {
    const skipped = answer.skipped && after !== "0";
    after = answer.next;
    note(skipped ? "a sample: events come faster than they can be shown" : "");
    if (skipped && rows.firstChild && !rows.firstChild.matches(".skipped")) rows.prepend(h("tr.skipped", h("td", { colspan: 5 }, "events skipped")));
    rows.prepend(...answer.events.reverse().map(row));
    while (rows.children.length > maxRows) rows.lastChild.remove();
    empty.hidden = rows.querySelector(".pick") !== null;
  }, (error) => {
    if (error.status === 400 || error.status === 404) note(error.message, "text-bad");
    if (error.status === 429) note("waiting: the collector is busy");
  });

  function setPaused(value) {
    paused = value;
    render(byId("tail-pause"), paused ? "Resume" : "Pause");
    note(paused ? "paused" : "");
    refresh();
  }
  function restart() {
    after = "0";
    rows.replaceChildren();
    render(empty, filters.some(param) ? "No recent event matches. Waiting for one." : "Waiting for events.");
    empty.hidden = false;
    setPaused(false);
  }
  for (const name of filters) bind(byId(`tail-${name}`), name);
  onPlace(filters, restart);
  byId("tail-pause").addEventListener("click", () => setPaused(!paused));
  onPick(rows, "event", (_, clicked) => {
    if (clicked.nextSibling?.matches(".json")) return clicked.nextSibling.remove();
    clicked.after(h("tr.json", h("td", { colspan: 5 }, h("pre", JSON.stringify(eventOfRow.get(clicked), null, 2)))));
    setPaused(true); // Or the row would move away while it is being read.
  });
}

function row(event) {
  const node = h("tr.pick", { "data-event": event.type },
    h("td", h("button.link.quiet", { type: "button", title: "Show the JSON" }, timeOfDay(event.received))),
    h("td", { title: event.router }, event.router),
    h("td", event.peer_type && peerName(event)),
    h("td", kind(event)),
    h("td", h("div.row", summary(event))));
  eventOfRow.set(node, event);
  return node;
}
