// One path of a beacon, as hold and transit time per hop.

import { routeName } from "./cells.js";
import { h, muted, none, pill } from "./dom.js";
import { delay, plural, timeOfDay } from "./format.js";
import { firstReports, reportsVerdict, timedReports } from "./reports.js";
import { scale } from "./scale.js";

// layOut puts the hops end to end. A time between two clocks that are not both
// synchronized may be off by hours, so it is given but takes up no length.
function layOut(sighting) {
  let at = 0;
  let previous;
  const steps = sighting.hops.map((hop, i) => {
    const step = { hop, start: at, transit: 0, hold: 0, slowest: sighting.synced && i === sighting.slowest_hop };
    if (hop.stale) return step;
    step.doubtful = hop.transit_us !== undefined && (hop.transit_us < 0 || !hop.synced || !previous?.synced);
    step.transit = step.doubtful ? 0 : (hop.transit_us ?? 0);
    step.hold = Math.max(0, hop.hold_us ?? 0);
    at += step.transit + step.hold;
    previous = hop;
    return step;
  });
  // What is left of the arrival time went on hops that stamp nothing, and on BMP.
  const measured = sighting.synced && !sighting.hops_omitted && sighting.arrival_us >= at;
  const rest = measured ? sighting.arrival_us - at : undefined;
  // One stamped hop is not the slow one while more time than its own is unaccounted for.
  for (const step of steps) step.slowest &&= step.transit + step.hold >= Math.max(1, rest ?? 0);
  return { steps, stamped: at, rest, end: at + (rest ?? 0) };
}

// A vector that only its origin has stamped says nothing about the way.
export const isStamped = (sighting) => sighting.hops.length > 1;

const hopName = (hop) => hop.router ?? hop.router_id ?? `AS${hop.asn}`;

export function waterfall(beacon, sighting) {
  const sent = beacon.originated && `sent ${timeOfDay(beacon.originated)} UTC`;
  const title = (...more) => h("div.row.flow.title", h("strong.mono", routeName(beacon)), muted(sent, more));
  const hasReports = timedReports(beacon).length > 0;
  if (!beacon.stale && !isStamped(sighting)) {
    if (hasReports && !beacon.sightings.some(isStamped)) return [title(), h("p.verdict", reportsVerdict(beacon)), firstReports(beacon)];
    if (hasReports) return [title(), h("p.verdict", "No router on this path stamps the beacon. This is when each router first reported it."), firstReports(beacon)];
    return [title(), h("p.verdict", "This beacon cannot be measured. Only its origin stamped it, and it came in a table dump, " +
      "so its time of arrival says nothing about the network. The next announcement can be measured.")];
  }
  const layout = layOut(sighting);
  const { axis, track, bar } = scale(layout.end);

  const hopRow = ({ hop, start, transit, hold, slowest, doubtful }) =>
    h(`div.hop.${hop.stale ? "stale" : slowest ? "slowest" : ""}.${hop.stale || hop.synced ? "" : "unsynced"}`,
      h("div.row",
        h("strong.clip", { title: hopName(hop) }, hopName(hop)),
        h("span.muted.clip", hop.summary ? "whole AS" : [hop.router && `${hop.router_id} · `, `AS${hop.asn}`]),
        slowest && pill("bad", "slowest"),
        hop.stale && pill("plain", "stale"),
        !hop.stale && !hop.synced && pill("warn", "unsynced", "This hop's clock is not synchronized")),
      track(bar("transit", start, transit), bar("hold", start + transit, hold)),
      h("div.num", hop.transit_us === undefined ? none()
        : doubtful ? h("span.text-warn", { title: "The two clocks do not agree, so this is not drawn" }, `${delay(hop.transit_us)}?`)
        : delay(hop.transit_us)),
      h("div.num", hop.hold_us === undefined ? none() : delay(hop.hold_us)));

  return [
    title(sent && ", ", "as seen by ", h("bdi", sighting.router), ` in ${sighting.rib}`),
    h("p.verdict", verdict(beacon, sighting, layout)),
    h("div.hops",
      axis("Hop", "Transit", "Hold"),
      layout.steps.map(hopRow),
      layout.rest !== undefined && h("div.hop.last",
        h("div.row", muted("at the collector")), track(bar("unstamped", layout.stamped, layout.rest)), h("div.num.muted", delay(layout.rest)), h("div.num", none()))),
    h("div.legend",
      h("span", h("i.bar.transit"), "transit from the hop before"),
      h("span", h("i.bar.hold"), "held in the router"),
      h("span", h("i.bar.unstamped"), "unstamped hops and BMP export"),
      sighting.hops_omitted > 0 && h("span", `${plural(sighting.hops_omitted, "further hop")} not shown`)),
    // Where the stamps explain little, the reports show where the rest of the time went.
    hasReports && sighting.synced && !layout.steps.some((step) => step.slowest) && firstReports(beacon),
  ];
}

function verdict(beacon, sighting, { steps, rest, end }) {
  if (beacon.stale) return "Stale: the route was sent again, so this is not a first, end-to-end propagation. It counts in no histogram.";
  if (!sighting.synced) return "Not all clocks are synchronized: hold times are right, doubtful transit times are not drawn, and no hop is blamed.";
  const slowest = steps.find((step) => step.slowest);
  const share = (us) => [h("strong", delay(us)), ` of ${delay(end)} (${Math.round((100 * us) / end)}%)`];
  if (end === 0) return "This beacon cannot be measured: all of its stamps give the same time.";
  if (!slowest) return rest === undefined ? `The hops shown took ${delay(end)}.` : [share(rest), " passed after the last stamp. Below is when each router first reported it."];
  const name = h("strong", h("bdi", hopName(slowest.hop)));
  return slowest.hold >= slowest.transit ? [name, " held it for ", share(slowest.hold), "."] : ["Reaching ", name, " took ", share(slowest.transit), "."];
}
