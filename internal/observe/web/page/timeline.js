// Draws a history: a time line with a lane for each router, and the changes around
// the moment on show. Each leads to the table as it was just afterwards.

import { known } from "./attention.js";
import { peerName, shortNames } from "./cells.js";
import { h, muted, pill } from "./dom.js";
import { clock, dateTime, exact, moment, now, plural } from "./format.js";
import { commonest, pathText, peerKey, vrfOf } from "./paths.js";
import { linkWith, param } from "./place.js";

const maxLanes = 8;
const listed = 6;
const burstGapMs = 2000;
const spans = { "5m": 300e3, "1h": 3600e3, "24h": 86400e3, "7d": 7 * 86400e3 };

export const tones = { new: "good", changed: "info", withdrawn: "warn", "peer-down": "bad", "router-down": "bad" };
const ends = (step) => step.change !== "new" && step.change !== "changed";
const routeOf = (step) => [step.router, peerKey(step), step.rib, step.family, step.rd, step.prefix, step.path_id].join("|");
const tableOf = (step) => `${step.session}|${routeOf(step)}`;
const endOf = (burst) => burst.at(-1).received;

// burstsOf joins the steps of one change of one prefix as it spreads through the network.
// A table that gains the route and loses it again starts another, however soon.
export function burstsOf(steps) {
  const bursts = [];
  for (const own of Map.groupBy(steps.filter((step) => step.change !== "repeat"), (step) => step.prefix).values()) {
    let lost;
    own.forEach((step, i) => {
      if (!i || Date.parse(step.received) - Date.parse(own[i - 1].received) > burstGapMs || lost.get(tableOf(step)) === !ends(step)) {
        bursts.push([]);
        lost = new Map();
      }
      bursts.at(-1).push(step);
      lost.set(tableOf(step), ends(step));
    });
  }
  return bursts.sort((a, b) => (endOf(a) > endOf(b)) - (endOf(a) < endOf(b)));
}

// bandsOf returns when a router had a route in any table. It had one from the start if the
// route's first step does not bring it, or if the table on show has it and no step does.
function bandsOf(steps, routes, from, to) {
  const firsts = [...Map.groupBy(steps, tableOf).values()].map(([first]) => first);
  const stepped = new Set(firsts.map(routeOf));
  const holding = new Set([...firsts.filter((step) => step.change !== "new"), ...routes.filter((route) => !stepped.has(routeOf(route)) && Date.parse(route.received) <= from)].map(tableOf));
  const bands = holding.size ? [[from, to]] : [];
  for (const step of steps) {
    const had = holding.size > 0;
    holding[ends(step) ? "delete" : "add"](tableOf(step));
    if (!had && holding.size) bands.push([Date.parse(step.received), to]);
    if (had && !holding.size) bands.at(-1)[1] = Date.parse(step.received);
  }
  return bands;
}

// lanesOf returns the name and the routers of each lane. Those with the most to show get their own.
function lanesOf(items) {
  const routers = [...Map.groupBy(items, (item) => item.router)].sort(([, a], [, b]) => b.length - a.length).map(([router]) => router);
  const others = routers.length > maxLanes ? routers.splice(maxLanes - 1) : [];
  const short = shortNames(routers, 16);
  const lanes = routers.sort((a, b) => a.localeCompare(b, "en", { numeric: true })).map((router) => [short(router), [router]]);
  return others.length ? [...lanes, [`${others.length} others`, others]] : lanes;
}

export function stepDetail(step) {
  const before = step.previous_as_path?.join(" ");
  return ends(step) ? step.cause : before !== undefined && before !== pathText(step) ? `${before} → ${pathText(step)}` : pathText(step);
}

// entry prints the time that it leads to, so that typing that time gives the same table.
function entry(burst, current) {
  // What a router sends follows from what it received, so the latter names the change.
  const isSent = (step) => step.rib.startsWith("adj-out");
  const [first, at] = [burst.find((step) => !isSent(step)) ?? burst[0], endOf(burst)];
  const routers = new Set(burst.map((step) => step.router)).size;
  return h("a.step", { "data-key": at + first.prefix, href: linkWith({ at }), "aria-current": current && "true" },
    h("span.when", exact(at)), h("strong.mono", vrfOf(first) !== "0:0" && `${vrfOf(first)} `, first.prefix), pill(tones[first.change] ?? "plain", first.change),
    h("span", h("bdi", first.router), isSent(first) ? " to " : " ", peerName(first)), stepDetail(first) && h("span.mono", stepDetail(first)),
    burst.length > 1 && muted(`and ${plural(burst.length - 1, "more step")}`, routers > 1 && ` on ${plural(routers, "router")}`));
}

// pinned returns the moment in the address bar, once an answer has spelled it out.
export const pinned = () => (/^\d{4}-.*T.*Z$/.test(param("at")) ? param("at") : "");

export const zooms = () =>
  h("div.segments", [...Object.keys(spans), ""].map((zoom) => h("a", { href: linkWith({ zoom }), "aria-current": param("zoom") === zoom && "true" }, zoom || "All")));

// stepper goes by the address bar, so that a quick second press steps on. Present is the moment of a table of the present.
export function stepper({ bursts, truncated, end }, present) {
  const at = pinned() || present;
  // The first of the steps that were cut may be only the rest of a change.
  const start = !truncated && bursts.length > 0 && moment(Math.min(...bursts.map(([first]) => Date.parse(first.received))) - 1);
  const moments = [...new Set([start, ...bursts.map(endOf)].filter(Boolean))];
  const current = moments.findLastIndex((time) => time <= at);
  const isAmid = bursts.some((burst) => burst[0].received <= at && at < endOf(burst) && burst[0].received > moments[current]);
  const later = moments[Math.max(current + 1, start ? 1 : 0)] ?? (end && moment(end) > at && moment(end));
  const step = (label, to) => h("a.button", { "data-key": label, href: linkWith(to ? { at: to } : {}), "aria-disabled": !to && "true" }, label);
  return [step("← Earlier", moments[isAmid ? current : current - 1]), step("Later →", pinned() && later)];
}

// period returns the times that are loaded, and those of them that the zoom asks for.
function period({ steps, truncated, end = now() }, at) {
  const oldest = Math.min(steps.length ? Date.parse(steps[0].received) : end - spans["1h"], (!truncated && at) || Infinity);
  const start = truncated ? oldest : oldest - Math.max(1000, (end - oldest) / 50);
  const span = spans[param("zoom")];
  const to = span && at ? Math.min(end, at + span / 2) : end;
  return { start, from: span ? Math.max(to - span, truncated ? start : 0) : start, to };
}

export function timeline(history, table) {
  const { steps: all, bursts, truncated, end, gaps = [] } = history;
  const routes = table?.routes.filter((route) => !route.last_seen) ?? [];
  if (!all.length && !gaps.length && !routes.length) return h("p.empty", "No change of this prefix is on record.");
  const at = Date.parse(pinned());
  const { start, from, to } = period(history, at);
  const share = (time) => Math.min(100, Math.max(0, (100 * (time - from)) / (to - from || 1)));
  const stretch = (kind, first, last, title) => first < to && last > from &&
    h(`span.${kind}`, { style: `left: ${share(first).toFixed(2)}%; width: ${(share(last) - share(first)).toFixed(2)}%`, title });
  const burstOf = new Map(bursts.flatMap((burst) => burst.map((step) => [step, burst])));

  const lane = ([name, routers]) => {
    const own = (items) => items.filter((item) => routers.includes(item.router));
    const steps = own(all).filter((step) => burstOf.has(step));
    const visible = steps.filter((step) => Date.parse(step.received) >= from && Date.parse(step.received) <= to);
    const ticks = [...Map.groupBy(visible, (step) => burstOf.get(step))].map(([burst, part]) => {
      const change = commonest(part.map((step) => step.change));
      return h(`a.tick.${tones[change] ?? "plain"}`, {
        href: linkWith({ at: endOf(burst) }), style: `left: ${share(Date.parse(part[0].received)).toFixed(2)}%`,
        title: `${exact(endOf(burst))}: ${part[0].prefix} ${change}`, tabindex: -1,
      });
    });
    const unknown = own(gaps).map((gap) => stretch("unknown", Date.parse(gap.since) || from, Date.parse(gap.until) || Infinity, `${gap.peers ? `${plural(gap.peers.length, "peer")} of ` : ""}${gap.router}: ${gap.reason}`));
    const bands = bandsOf(steps, own(routes), start, to);
    // A router's record begins with a table that arrives, or with the history itself. Nothing is known of the time before.
    const [first] = own(gaps);
    const began = Date.parse(first?.reason === "arriving" ? first.since : history.source === "history" && known.status?.looking_glass?.history?.oldest);
    if (began && !truncated && !(bands[0]?.[0] < began)) unknown.push(stretch("unknown", from, began, "Nothing was recorded yet"));
    return h("div.lane", h("div.clip", { title: routers.slice(0, 30).join("\n") }, name),
      h("div.strip", { "data-period": `${from} ${to}` }, bands.map((band) => stretch("band", ...band)), unknown, ticks,
        at >= from && at <= to && h("span.cursor", { style: `left: ${share(at).toFixed(2)}%` })));
  };
  const label = (i) => {
    const text = dateTime(moment(from + ((to - from) * i) / 4));
    return h("span", to - from > 86400e3 / 2 ? text.slice(5, 16) : text.slice(11, 19));
  };
  // The mark follows the table on show, which may be older than the address bar's moment or the last step.
  const lastUntil = (time) => bursts.findLastIndex((burst) => endOf(burst) <= time);
  const current = table && bursts[lastUntil(table.at)];
  const last = Math.min(bursts.length, Math.max(listed, pinned() ? lastUntil(pinned()) + listed / 2 : bursts.length));
  const hasGap = gaps.some((gap) => !(Date.parse(gap.until) < from));
  return h("div.history",
    h("div.lanes", lanesOf([...all, ...routes, ...gaps]).map(lane), h("div.lane.axis", h("div", "UTC"), h("div.times", [0, 1, 2, 3, 4].map(label))),
      h("div.legend", h("span", h("i.band"), "had a route"), hasGap && h("span", h("i.unknown"), "not seen, so unknown"),
        truncated && h("span", `There are more steps before ${clock(moment(start))}.`), end && h("span", `There are more after ${clock(moment(end))}.`))),
    h("div.steps", bursts.slice(Math.max(0, last - listed), last).map((burst) => entry(burst, burst === current)).reverse()));
}

// momentAt returns the time under a click on a lane, unless the click was on a change.
export function momentAt(click) {
  const strip = click.target.closest(".strip");
  if (!strip || click.target.closest("a")) return undefined;
  const [from, to] = strip.dataset.period.split(" ").map(Number);
  const box = strip.getBoundingClientRect();
  return moment(from + ((to - from) * (click.clientX - box.left)) / box.width);
}
