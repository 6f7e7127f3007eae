// A prefix's history: a time line with a lane for each router, and the changes
// around the moment on show. Each leads to the table as it was just afterwards.

import { peerName } from "./cells.js";
import { h, muted, pill } from "./dom.js";
import { dateTime, moment, now, plural } from "./format.js";
import { commonest, pathText, peerKey } from "./paths.js";
import { linkWith, param } from "./place.js";

const maxLanes = 8;
const listed = 6;
const burstGapMs = 2000;
const spans = { "5m": 300e3, "1h": 3600e3, "24h": 86400e3, "7d": 7 * 86400e3 };

const tones = { new: "good", changed: "info", withdrawn: "warn", "peer-down": "bad", "router-down": "bad" };
const ends = (step) => step.change !== "new" && step.change !== "changed";
const tableOf = (step) => [step.session, peerKey(step), step.rib, step.family, step.rd, step.path_id].join("|");

// period returns the part of time that the zoom asks for, around the moment on show.
export function period() {
  const [span, at] = [spans[param("zoom")], Date.parse(param("at"))];
  const to = span && at ? Math.min(now(), at + span / 2) : now();
  return { from: span && to - span, to, isPast: Boolean(span && at) };
}

// burstsOf joins the steps of one change as it spreads through the network. A
// table that gains the route and loses it again starts another, however soon.
function burstsOf(steps) {
  const bursts = [];
  let lost = new Map();
  for (const step of steps) {
    const last = bursts.at(-1)?.at(-1);
    if (!last || Date.parse(step.received) - Date.parse(last.received) > burstGapMs || lost.get(tableOf(step)) === !ends(step)) {
      bursts.push([]);
      lost = new Map();
    }
    bursts.at(-1).push(step);
    lost.set(tableOf(step), ends(step));
  }
  return bursts;
}

// bandsOf returns when a router had the prefix in any table.
function bandsOf(steps, to) {
  const [bands, holding] = [[], new Set()];
  for (const step of steps) {
    const had = holding.size > 0;
    holding[ends(step) ? "delete" : "add"](tableOf(step));
    if (!had && holding.size) bands.push([Date.parse(step.received), to]);
    if (had && !holding.size) bands.at(-1)[1] = Date.parse(step.received);
  }
  return bands;
}

function lanesOf(steps) {
  const routers = [...Map.groupBy(steps, (step) => step.router)];
  if (routers.length <= maxLanes) return routers.sort(([a], [b]) => a.localeCompare(b, "en", { numeric: true }));
  routers.sort(([, a], [, b]) => b.length - a.length);
  const own = routers.slice(0, maxLanes - 1);
  return [...own, [`${routers.length - own.length} others`, steps.filter((step) => !own.some(([router]) => router === step.router))]];
}

function entry(burst, current) {
  // What a router sends follows from what it received, so the latter names the change.
  const isSent = (step) => step.rib.startsWith("adj-out");
  const [first, at] = [burst.find((step) => !isSent(step)) ?? burst[0], burst.at(-1).received];
  const routers = new Set(burst.map((step) => step.router)).size;
  const before = first.previous_as_path?.join(" ");
  const detail = ends(first) ? first.cause : before !== undefined && before !== pathText(first) ? `${before} → ${pathText(first)}` : pathText(first);
  return h("a.step", { href: linkWith({ at }), "aria-current": current && "true" },
    h("span.when", dateTime(first.received).slice(5, 19)), pill(tones[first.change] ?? "plain", first.change),
    h("span", h("bdi", first.router), isSent(first) ? " to " : " ", peerName(first)), detail && h("span.mono", detail),
    burst.length > 1 && muted(`and ${plural(burst.length - 1, "more step")}`, routers > 1 && ` on ${plural(routers, "router")}`));
}

export function timelineTools({ steps }) {
  const moments = burstsOf(steps.filter((step) => step.change !== "repeat")).map((burst) => burst.at(-1).received);
  const at = param("at");
  const step = (label, to) => h("a.button", { href: to && linkWith({ at: to }), "aria-disabled": !to && "true" }, label);
  // In the present, the last change is the one on show.
  const earlier = at ? moments.findLast((time) => time < at) : moments.at(-2);
  return [
    h("div.segments", [...Object.keys(spans), ""].map((zoom) => h("a", { href: linkWith({ zoom }), "aria-current": param("zoom") === zoom && "true" }, zoom || "All"))),
    step("← Earlier", earlier), step("Later →", at && moments.find((time) => time > at)),
  ];
}

export function timeline({ steps: all, truncated }) {
  const steps = all.filter((step) => step.change !== "repeat");
  if (!all.length) return h("p.empty", "ClickHouse has nothing about this prefix.");
  const { from: zoomed, to } = period();
  const at = Date.parse(param("at"));
  const oldest = Math.min(Date.parse(all[0].received), at || Infinity);
  const from = zoomed ?? oldest - Math.max(1000, (to - oldest) / 50);
  const share = (time) => Math.min(100, Math.max(0, (100 * (time - from)) / (to - from)));
  const bursts = burstsOf(steps);
  const burstOf = new Map(bursts.flatMap((burst) => burst.map((step) => [step, burst])));

  const lane = ([name, own]) => {
    const visible = own.filter((step) => burstOf.has(step) && Date.parse(step.received) >= from && Date.parse(step.received) <= to);
    const ticks = [...Map.groupBy(visible, (step) => burstOf.get(step))].map(([burst, part]) => {
      const change = commonest(part.map((step) => step.change));
      return h(`a.tick.${tones[change] ?? "plain"}`, {
        href: linkWith({ at: burst.at(-1).received }), style: `left: ${share(Date.parse(part[0].received)).toFixed(2)}%`,
        title: `${dateTime(part[0].received)}: ${change}`, tabindex: -1,
      });
    });
    // With the oldest steps cut off, it is not known what the router had before.
    const bands = truncated ? [] : bandsOf(own, to).map(([start, end]) =>
      h("span.band", { style: `left: ${share(start).toFixed(2)}%; width: ${(share(end) - share(start)).toFixed(2)}%` }));
    return h("div.lane", h("div.clip", { title: name }, name),
      h("div.strip", { "data-period": `${from} ${to}` }, bands, ticks, at >= from && at <= to && h("span.cursor", { style: `left: ${share(at).toFixed(2)}%` })));
  };
  const label = (i) => {
    const text = dateTime(moment(from + ((to - from) * i) / 4));
    return h("span", to - from > 86400e3 / 2 ? text.slice(5, 16) : text.slice(11, 19));
  };
  const current = param("at") ? bursts.findLastIndex((burst) => burst[0].received <= param("at")) : bursts.length - 1;
  const end = Math.min(bursts.length, Math.max(listed, current + listed / 2));
  return h("div.history",
    h("div.lanes", lanesOf(all).map(lane), h("div.lane.axis", h("div", "UTC"), h("div.times", [0, 1, 2, 3, 4].map(label))),
      truncated && h("p.muted", `Only the latest ${plural(all.length, "step")} are drawn. Give a time and zoom in to see earlier ones.`)),
    h("div.steps", bursts.slice(Math.max(0, end - listed), end).map((burst) => entry(burst, burst === bursts[current])).reverse()));
}

// momentAt returns the time under a click on a lane, unless the click was on a change.
export function momentAt(click) {
  const strip = click.target.closest(".strip");
  if (!strip || click.target.closest("a")) return undefined;
  const [from, to] = strip.dataset.period.split(" ").map(Number);
  const box = strip.getBoundingClientRect();
  return moment(from + ((to - from) * (click.clientX - box.left)) / box.width);
}
