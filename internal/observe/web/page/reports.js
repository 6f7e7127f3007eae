// When each router first reported a beacon. Stock routers stamp nothing, so this
// is all that shows a beacon's way through them.

import { shortNames } from "./cells.js";
import { h, muted, none } from "./dom.js";
import { delay, plural } from "./format.js";
import { scale } from "./scale.js";

// A report from a table dump has no arrival time, since it is no propagation.
export const timedReports = (beacon) => (beacon.stale ? [] : beacon.routers.filter((report) => report.arrival_us !== undefined));

// isFromOrigin says whether the origin's clock can be compared with the collector's.
export const isFromOrigin = (beacon) => beacon.sightings[0].hops[0].synced && timedReports(beacon).every((report) => report.arrival_us >= 0);

export function firstReports(beacon) {
  const reports = timedReports(beacon);
  const fromOrigin = isFromOrigin(beacon);
  const time = (report) => report.arrival_us - (fromOrigin ? 0 : reports[0].arrival_us);
  const { axis, track, bar } = scale(Math.max(...reports.map(time)));
  const short = shortNames(reports.map((report) => report.router), 20);
  const row = (report, i) => {
    const before = i ? Math.min(time(reports[i - 1]), time(report)) : 0;
    return h("div.hop.report",
      h("div.row", h("strong.clip", { title: report.router }, short(report.router)), report.peer_ip && h("span.muted.clip", `from ${report.peer_ip}`)),
      track(bar("unstamped", 0, before), bar("report", before, time(report) - before)),
      h("div.num", fromOrigin || i ? delay(time(report)) : muted("first")), h("div.num.muted", i ? `+${delay(time(report) - before)}` : none()));
  };
  const dumped = beacon.routers.length - reports.length;
  return [
    h("div.hops", axis("Router", "Reported", "Step"), reports.map(row)),
    h("div.legend", h("span", h("i.bar.report"), "since the router before it in this list"),
      !fromOrigin && h("span", "Times count from the first report, since the origin's clock does not agree with the collector's."),
      beacon.routers_omitted > 0 && h("span", `${plural(beacon.routers_omitted, "router")} in between not shown`),
      dumped > 0 && h("span", `${plural(dumped, "router")} had it in a table dump`)),
  ];
}

export function reportsVerdict(beacon) {
  const reports = timedReports(beacon);
  const [first, last] = [reports[0], reports.at(-1)];
  const name = (report) => h("strong", h("bdi", report.router));
  const start = isFromOrigin(beacon) ? [name(first), " reported it after ", h("strong", delay(first.arrival_us))] : [name(first), " reported it first"];
  return ["No router stamps this beacon. ", start, first !== last && [", and ", name(last), " last, ", h("strong", delay(last.arrival_us - first.arrival_us)), " later"], "."];
}
