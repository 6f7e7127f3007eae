// The header, the totals, and the journal with its sinks.

import { get, poll } from "./api.js";
import { tile, when } from "./cells.js";
import { byId, h, muted, none, pill, render, state, table } from "./dom.js";
import { age, bytes, compact, count, delay, plural, rate, secondsSince, setClock } from "./format.js";
import { welcome } from "./welcome.js";

export function startOverview(onNews) {
  poll(1000, () => get("status"), (status) => {
    show(status);
    onNews(status);
  }, showOffline);
}

function show(status) {
  setClock(status.now);
  document.body.classList.remove("offline");
  document.body.classList.toggle("has-past", Boolean(status.looking_glass?.past));
  document.title = [byId("search").value, status.collector, "bmpcollector"].filter(Boolean).join(" · ");
  render(byId("identity"), [status.collector, status.version, `up ${age(status.started)}`].filter(Boolean).join(" · "));
  render(byId("health"), health(status));
  showBanner(status.ready ? "" : `Not ready: ${status.not_ready}`);
  const unused = status.routers_up + status.routers_down === 0;
  byId("welcome").hidden = !unused;
  document.body.classList.toggle("unused", unused && status.messages === 0);
  if (unused) render(byId("welcome-body"), welcome(status));
  render(byId("tiles"), tiles(status));
  render(byId("delivery-body"), status.journal && journal(status.journal), liveRIB(status.looking_glass?.live_rib), sinks(status.sinks));
}

function showOffline(error) {
  document.body.classList.add("offline");
  render(byId("health"), pill("bad", "No answer"));
  showBanner(`The collector does not answer (${error.message}). What you see is out of date. Still trying.`);
}

function showBanner(text) {
  byId("banner").hidden = !text;
  render(byId("banner"), text);
}

function health(status) {
  const failing = status.sinks.filter((sink) => !sink.up);
  if (!status.ready) return pill("bad", "Not ready");
  if (status.routers_down) return pill("bad", `${plural(status.routers_down, "router")} down`);
  if (failing.length) return pill("warn", `${plural(failing.length, "sink")} failing`);
  if (status.suspect) return pill("warn", "Data lost");
  return status.sessions ? pill("good", "Collecting") : pill("info", "Waiting for routers");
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

function sparkline(history) {
  const peak = Math.max(...history);
  // On a square-root scale, everyday churn still shows beside a table dump.
  const line = history.map((n, i) => `${i},${(39 - 37 * Math.sqrt(n / (peak || 1))).toFixed(1)}`).join("L");
  const last = history.length - 1;
  return h("div.spark", { title: `The last ${history.length} s, on a square-root scale. Peak: ${count(peak)} routes per second` },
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
