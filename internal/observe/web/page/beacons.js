// The recent beacons, and who saw the chosen one.

import { get, poll } from "./api.js";
import { routeName } from "./cells.js";
import { byId, h, muted, onPick, pill, render } from "./dom.js";
import { delay, secondsSince, timeOfDay } from "./format.js";
import { waterfall } from "./waterfall.js";

// A beacon's slow paths report last, so the newest one tells only half the story.
const settled = (beacon) => secondsSince(beacon.first_seen) >= 3;

let beacons = [];
let shown; // the beacon in the waterfall, with all its sightings
let pinned; // the ID that the user chose, if any
let chosenSighting;

const sightingKey = (s) => `${s.session} ${s.peer_ip} ${s.rib}`;

export function startBeacons() {
  const refresh = poll(2000, load, (answer) => {
    ({ beacons, shown } = answer);
    show();
  });
  const pin = (id) => {
    [pinned, chosenSighting] = [id, undefined];
    refresh();
  };
  onPick(byId("beacon-list"), "beacon", (id) => pin(Number(id)));
  byId("follow").addEventListener("click", () => pin(undefined));
  onPick(byId("sightings"), "sighting", (key) => {
    [pinned, chosenSighting] = [shown.id, key];
    show();
  });
}

async function load() {
  const { beacons: list } = await get("beacons");
  const sound = list.filter((b) => !b.stale && b.sightings[0].synced);
  const id = pinned ?? (sound.find(settled) ?? sound.at(-1) ?? list[0])?.id;
  // A chosen beacon stays on show after newer ones have pushed it off the list.
  if (!list.some((b) => b.id === id)) return { beacons: list, shown: list.length ? shown : undefined };
  return { beacons: list, shown: await get(`beacons/${id}`).catch(() => shown) };
}

function show() {
  byId("beacons").hidden = !shown;
  byId("no-beacons").hidden = Boolean(shown);
  byId("follow").hidden = pinned === undefined;
  if (!shown) return;
  const sighting = shown.sightings.find((s) => sightingKey(s) === chosenSighting) ?? shown.sightings[0];
  render(byId("beacon-list"), h("h3", "Recent beacons"), beacons.map(beaconItem));
  render(byId("waterfall"), waterfall(shown, sighting));
  const latestFirst = shown.sightings.toSorted((a, b) => (elapsed(shown, b) ?? -1) - (elapsed(shown, a) ?? -1));
  const longest = elapsed(shown, latestFirst[0]) || 1;
  render(byId("sightings"), h("h3", "Seen by"), latestFirst.map((s) => sightingItem(s, s === sighting, longest)));
}

// elapsed is the time from the origin, if it can be trusted.
function elapsed(beacon, sighting) {
  if (beacon.stale || !sighting.synced) return undefined;
  return sighting.arrival_us >= 0 ? sighting.arrival_us : sighting.total_us;
}

function figure(beacon, sighting) {
  if (beacon.stale) return pill("plain", "stale");
  if (!sighting.synced) return pill("warn", "unsynced");
  const time = elapsed(beacon, sighting);
  if (time === undefined) return muted("–");
  return settled(beacon) ? h("strong", delay(time)) : h("span.muted", { title: "So far" }, delay(time));
}

const item = (attributes, current, ...children) => h("button.item", { type: "button", "aria-current": current && "true", ...attributes }, children);

function beaconItem(beacon) {
  return item({ "data-beacon": beacon.id }, beacon.id === shown.id,
    h("span.muted", timeOfDay(beacon.first_seen).slice(0, 8)),
    h("span.mono.clip.grow", { title: routeName(beacon) }, routeName(beacon)),
    figure(beacon, beacon.sightings[0]));
}

function sightingItem(sighting, current, longest) {
  const share = (100 * (elapsed(shown, sighting) ?? 0)) / longest;
  const way = sighting.peer_ip ? `${sighting.rib.startsWith("adj-out") ? "to" : "from"} ${sighting.peer_ip}` : sighting.rib;
  return item({ "data-sighting": sightingKey(sighting), title: `${sighting.router}, ${sighting.rib}` }, current,
    h("span.clip.grow", h("bdi", sighting.router), " ", muted(way)),
    figure(shown, sighting),
    h("span.share", { style: `width: calc((100% - 20px) * ${(share / 100).toFixed(3)})` }));
}
