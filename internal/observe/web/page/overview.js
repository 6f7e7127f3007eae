// The header, the totals, and the journal with its sinks.

import { tell } from "./attention.js";
import { tile, when } from "./cells.js";
import { byId, h, muted, none, pill, render, state, table } from "./dom.js";
import { age, bytes, clock, compact, count, dateTime, delay, plural, rate, secondsSince, setClock } from "./format.js";
import { watch } from "./panel.js";
import { welcome } from "./welcome.js";

let latest;

export function startOverview() {
  watch(["delivery", "attention", "refusals"].map(byId), { from: "status", question: () => ({}), pause: 1000, show, onState });
}

function show(status) {
  setClock(status.now);
  latest = status;
  // A sink that has nothing to send does not notice that its server hangs.
  const sinksNow = status.sinks.map((sink) => ({ ...sink, up: sink.up && !(sink.name === "clickhouse" && status.clickhouse_silent_since) }));
  document.body.classList.toggle("has-past", Boolean(status.looking_glass?.past));
  document.title = [byId("search").value, status.collector, "bmpcollector"].filter(Boolean).join(" · ");
  render(byId("identity"), [status.collector, status.version, `up ${age(status.started)}`].filter(Boolean).join(" · "));
  tell({ status, offline: false });
  showRefusals(status);
  showBanner(status.ready ? "" : `Not ready: ${status.not_ready}`);
  const unused = status.routers_up + status.routers_down === 0;
  byId("welcome").hidden = !unused;
  document.body.classList.toggle("unused", unused && status.messages === 0);
  if (unused) render(byId("welcome-body"), welcome(status));
  render(byId("tiles"), tiles({ ...status, sinks: sinksNow }));
  render(byId("delivery-body"), status.journal && journal(status.journal), liveRIB(status.looking_glass?.live_rib), history(status.looking_glass?.history), sinks(sinksNow));
}

function onState(state, error) {
  const offline = state === "stale" || state === "failed";
  document.body.classList.toggle("offline", offline);
  if (!offline) return;
  tell({ offline });
  showBanner(`The collector does not answer${error?.status ? ` (${error.message})` : ""}. ${latest ? `What you see is from ${clock(latest.now)}. ` : ""}Still trying.`);
}

// A dialog covers the page's banner, and so has one of its own.
function showBanner(text) {
  for (const banner of document.querySelectorAll(".alarm")) {
    banner.hidden = !text;
    render(banner, text);
  }
}

function showRefusals({ refused, refusals = [] }) {
  byId("refusals").hidden = !refusals.length;
  render(byId("refusal-count"), `${count(refused)} since the start`);
  render(byId("refusal-table"), table(["Address.key", "Last.bare", "Attempts.num", "Reason", "What to do.fill"], refusals.map((refusal) => h("tr", { "data-key": refusal.address + refusal.reason },
    h("td", h("span.mono", refusal.address)), h("td", when(refusal.last)), h("td.num", count(refusal.count)),
    h("td.wrap.reason", refusal.detail ?? refusal.reason), h("td.wrap", muted(refusal.fix))))));
}

function tiles(status) {
  const recent = status.route_history.slice(-5);
  const lag = Math.max(0, ...status.sinks.map((sink) => sink.lag_us));
  const up = status.sinks.filter((sink) => sink.up).length;
  const toned = (tone, condition, text) => h(condition ? `span.text-${tone}` : "span", text);
  return [
    tile("Routers", count(status.routers_up), status.routers_down ? toned("bad", true, `${count(status.routers_down)} down`)
      : status.refused ? toned("warn", true, `${compact(status.refused)} refused`) : `${bytes(status.bytes)} received`),
    tile("Peers up", count(status.peers_up), [toned("bad", status.peers_down, `${count(status.peers_down)} down`),
      status.peers_unknown > 0 && [" · ", toned("warn", true, `${count(status.peers_unknown)} unknown`)]]),
    tile("Routes per second", rate(recent.reduce((sum, n) => sum + n, 0) / recent.length),
      `${compact(status.announced)} announced · ${compact(status.withdrawn)} withdrawn`,
      sparkline(status.route_history.slice(-Math.max(15, Math.ceil(secondsSince(status.started)) + 2)))),
    tile("Sequence gaps", compact(status.gaps), `${compact(status.reordered)} reordered`),
    tile("Decode errors", toned("bad", status.decode_errors, compact(status.decode_errors)), `in ${plural(status.messages, "message")}`),
    tile("Sink lag", lag ? delay(lag) : status.sinks.length ? "none" : "–",
      status.sinks.length ? toned("bad", up < status.sinks.length, `${up} of ${plural(status.sinks.length, "sink")} up`) : "no sinks"),
  ];
}

function sparkline(series) {
  const peak = Math.max(...series);
  // On a square-root scale, everyday churn still shows beside a table dump.
  const line = series.map((n, i) => `${i},${(39 - 37 * Math.sqrt(n / (peak || 1))).toFixed(1)}`).join("L");
  const last = series.length - 1;
  return h("div.spark", { title: `The last ${series.length} s, on a square-root scale. Peak: ${count(peak)} routes per second` },
    h("svg", { viewBox: `0 0 ${last} 40`, preserveAspectRatio: "none", "aria-hidden": "true" },
      h("path.area", { d: `M0,40L${line}L${last},40Z` }),
      h("path.line", { d: `M${line}` })));
}

const gauge = (tone, share) => h(`div.gauge.${tone}`, h("div", { style: `width: ${Math.min(100, 100 * share).toFixed(1)}%` }));

function journal(j) {
  const share = j.limit_bytes > 0 ? Math.min(1, j.bytes / j.limit_bytes) : 0;
  const tone = j.blocked || j.error ? "bad" : share > 0.8 ? "warn" : "good";
  return h("div.journal", { id: "journal" },
    h("strong", "Journal"),
    state(tone, j.blocked ? "full: routers are not being read" : j.error ? "failing" : "writing"),
    j.limit_bytes > 0 && gauge(tone, share),
    h("span", bytes(j.bytes), j.limit_bytes > 0 && ` of ${bytes(j.limit_bytes)}`),
    muted(`${bytes(j.written_bytes)} written`),
    j.dropped_bytes > 0 && pill("bad", `${bytes(j.dropped_bytes)} dropped`),
    j.corrupt_bytes > 0 && pill("bad", `${bytes(j.corrupt_bytes)} corrupt`),
    j.error && h("span.text-bad.wrap", j.error));
}

function liveRIB(rib) {
  if (!rib) return undefined;
  const share = rib.bytes / rib.limit_bytes;
  const tone = rib.peers_omitted ? "bad" : share > 0.8 ? "warn" : "good";
  return h("div.journal", h("strong", "Live RIB"), state(tone, plural(rib.routes, "route")), gauge(tone, share),
    h("span", `${bytes(rib.bytes)} of ${bytes(rib.limit_bytes)}`), rib.lag_bytes > 0 && muted(`${bytes(rib.lag_bytes)} behind the journal`),
    rib.peers_omitted > 0 && pill("bad", `${plural(rib.peers_omitted, "peer")} given up`));
}

function history(kept) {
  if (!kept) return undefined;
  const share = kept.bytes / kept.limit_bytes;
  return h("div.journal", h("strong", "History"), state(kept.error ? "bad" : "good", kept.oldest ? `back to ${dateTime(kept.oldest)}` : "empty"),
    kept.limit_bytes > 0 && gauge("good", share), h("span", bytes(kept.bytes), kept.limit_bytes > 0 && ` of ${bytes(kept.limit_bytes)}`),
    kept.lag_bytes > 0 && muted(`${bytes(kept.lag_bytes)} behind the journal`), kept.error && h("span.text-bad.wrap", kept.error));
}

function sinks(list) {
  if (!list.length) return h("p.empty", "No sink is set. Events are stored by ", h("code", "--output"), ", ", h("code", "--kafka"), " or ", h("code", "--clickhouse"), ".");
  const trouble = (n) => (n ? h("span.text-bad", count(n)) : none());
  return h("div.scroll", table(["Sink.key", "State.bare", "Lag.num", "Backlog.num", "Events.num", "Rejected.num", "Errors.num", "Last error.fill"],
    list.map((sink) => h("tr",
      h("td", h("strong", sink.name), " ", h("span.muted.clip", { title: sink.target }, sink.target)),
      h("td", sink.up ? state("good", "up") : state("bad", "failing")),
      h("td.num", sink.lag_us ? delay(sink.lag_us) : none()),
      h("td.num", sink.lag_bytes ? bytes(sink.lag_bytes) : none()),
      h("td.num", count(sink.events)),
      h("td.num", trouble(sink.rejected)),
      h("td.num", trouble(sink.errors)),
      h("td.wrap", sink.last_error
        ? [sink.last_error, " ", sink.last_error_at && when(sink.last_error_at)]
        : none())))));
}
