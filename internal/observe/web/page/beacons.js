// The recent beacons, and who saw the chosen one.

import { get } from "./api.js";
import { routeName, shortNames } from "./cells.js";
import { byId, h, muted, onPick, pill, render } from "./dom.js";
import { delay, secondsSince, timeOfDay } from "./format.js";
import { watch } from "./panel.js";
import { amend, isShown, param, pick } from "./place.js";
import { isFromOrigin, timedReports } from "./reports.js";
import { isStamped, waterfall } from "./waterfall.js";

// A beacon's slow paths report last, so the newest one tells only half the story.
const settled = (beacon) => secondsSince(beacon.first_seen) >= 3;

let beacons = [];
let shown; // the beacon in the waterfall, with all its sightings

const sightingKey = (s) => `${s.session} ${s.peer_ip ?? ""} ${s.rib}`;

// IDs start again with the collector, so a link names a beacon by its time as well.
const beaconKey = (beacon) => `${beacon.id},${beacon.first_seen}`;

export function startBeacons() {
  const panel = byId("propagation");
  watch(panel, { from: load, question: () => isShown(panel) && pick(["beacon", "sighting"]), show(answer) {
    ({ beacons, shown } = answer);
    show();
  } });
  onPick(byId("beacon-list"), "beacon", (id) => amend({ beacon: beaconKey(beacons.find((beacon) => beacon.id === Number(id))), sighting: "" }));
  byId("follow").addEventListener("click", () => amend({ beacon: "", sighting: "" }));
  onPick(byId("sightings"), "sighting", (key) => amend({ beacon: beaconKey(shown), sighting: key }));
}

async function load(_, options) {
  const { beacons: list } = await get("beacons", {}, options);
  const sound = list.filter((b) => slowest(b) !== undefined);
  const wanted = param("beacon") ? list.find((b) => beaconKey(b) === param("beacon")) : sound.find(settled) ?? sound.at(-1) ?? list[0];
  // A chosen beacon stays on show after newer ones have pushed it off the list.
  if (!wanted) return { beacons: list, shown: shown && beaconKey(shown) === param("beacon") ? shown : undefined };
  return { beacons: list, shown: await get(`beacons/${wanted.id}`, {}, options) };
}

function show() {
  byId("beacons").hidden = !shown;
  byId("no-beacons").hidden = Boolean(shown || param("beacon"));
  byId("lost-beacon").hidden = Boolean(shown) || !param("beacon");
  byId("follow").hidden = !param("beacon");
  if (!shown) return;
  const latestFirst = shown.sightings.toSorted((a, b) => (elapsed(shown, b) ?? -1) - (elapsed(shown, a) ?? -1));
  const sighting = latestFirst.find((s) => sightingKey(s) === param("sighting")) ?? latestFirst[0];
  render(byId("beacon-list"), h("h3", "Recent beacons"), beacons.map((beacon) => beaconItem(beacon.id === shown.id ? shown : beacon)));
  render(byId("waterfall"), waterfall(shown, sighting));
  const longest = elapsed(shown, latestFirst[0]) || 1;
  const short = shortNames(latestFirst.map((s) => s.router), 14);
  render(byId("sightings"), h("h3", "Seen by"), latestFirst.map((s) => sightingItem(s, s === sighting, longest, short(s.router))));
}

// elapsed is the time from the origin, if it can be trusted.
function elapsed(beacon, sighting) {
  if (beacon.stale || !sighting.synced) return undefined;
  if (sighting.arrival_us >= 0) return sighting.arrival_us;
  return isStamped(sighting) && sighting.total_us > 0 ? sighting.total_us : undefined;
}

// slowest falls back on the last report, since the sightings may all be from a table dump.
const slowest = (beacon) => beacon.slowest_us ?? (isFromOrigin(beacon) && beacon.sightings[0].synced ? timedReports(beacon).at(-1)?.arrival_us : undefined);

function figure(beacon, sighting, time) {
  if (beacon.stale) return pill("plain", "stale");
  if (!sighting.synced) return pill("warn", "unsynced");
  if (time === undefined) return pill("plain", "not measured");
  return settled(beacon) ? h("strong", delay(time)) : h("span.muted", { title: "So far" }, delay(time));
}

const item = (attributes, current, ...children) => h("button.item", { type: "button", "aria-current": current && "true", ...attributes }, children);

function beaconItem(beacon) {
  return item({ "data-key": beacon.id, "data-beacon": beacon.id }, beacon.id === shown.id,
    h("span.muted", timeOfDay(beacon.first_seen).slice(0, 8)),
    h("span.mono.clip.grow", { title: routeName(beacon) }, routeName(beacon)),
    figure(beacon, beacon.sightings[0], slowest(beacon)));
}

function sightingItem(sighting, current, longest, name) {
  const share = (100 * (elapsed(shown, sighting) ?? 0)) / longest;
  const way = sighting.peer_ip ? `${sighting.rib.startsWith("adj-out") ? "to" : "from"} ${sighting.peer_ip}` : sighting.rib;
  return item({ "data-key": sightingKey(sighting), "data-sighting": sightingKey(sighting), title: `${sighting.router}, ${sighting.rib}` }, current,
    h("span.clip.grow", h("bdi", name), " ", muted(way)),
    figure(shown, sighting, elapsed(shown, sighting)),
    h("span.share", { style: `width: calc((100% - 20px) * ${(share / 100).toFixed(3)})` }));
}
