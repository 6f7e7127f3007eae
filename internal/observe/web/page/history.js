// Loads the history of a prefix, or of all that cover an address, around the moment on show.

import { get } from "./api.js";
import { byId, h, render } from "./dom.js";
import { moment, now } from "./format.js";
import { sentence, watch } from "./panel.js";
import { go, link, linkWith, onMove, param } from "./place.js";
import { burstsOf, momentAt, pinned, stepper, timeline, zooms } from "./timeline.js";

// Steps this far on each side of the moment are enough to step and to draw.
const margin = 100;
const maxRequests = 12;

const timeOf = (step) => Date.parse(step.received);

// stepsAfter returns the first steps after a time, and how far it has looked. The API keeps the
// newest steps of a period, so the period is narrowed until all fit. It looks no further than limit.
async function stepsAfter(ask, from, limit, width) {
  const steps = [];
  for (let i = 0; i < maxRequests && steps.length < 3 * margin && from < limit; i++) {
    const to = Math.min(limit, from + Math.ceil(width));
    const part = await ask({ since: moment(from).replace("000Z", "001Z"), until: moment(to) });
    width = part.truncated ? (timeOf(part.steps[0]) - from) / 2 : width * 4;
    if (part.truncated) continue;
    steps.push(...part.steps);
    from = to;
  }
  return { steps, to: from };
}

// load returns an answer of the API. Its end is set if later steps were left out.
async function load({ around, ...asked }, options) {
  const newest = await get("history", asked, options);
  // A period may be older than all that is kept.
  const ask = (period) => get("history", { ...asked, ...period }, options).catch((error) => (error.status === 404 ? { steps: [] } : Promise.reject(error)));
  const at = Date.parse(around);
  if (!newest.truncated || !(at < timeOf(newest.steps[margin] ?? newest.steps.at(-1)))) return newest;
  const [first, last] = [newest.steps[0], newest.steps.at(-1)].map(timeOf);
  const limit = Math.max(at, first + 1);
  const [before, after] = await Promise.all([ask({ until: moment(at) }), stepsAfter(ask, at, limit, Math.max(1000, last - first) / 2)]);
  const isJoined = after.to >= limit;
  const steps = [...before.steps, ...after.steps, ...(isJoined ? newest.steps.filter((step) => step.received > moment(limit)) : [])];
  return { ...newest, truncated: before.truncated, steps, end: isJoined ? undefined : after.to };
}

// startHistory asks subject for the parameters of /history, or for nothing. It returns the
// function that takes the table on show, as its moment (at) and its routes.
export function startHistory(subject) {
  const panel = byId("history");
  let history, table;
  let around = "";

  // Stepping asks for nothing new until the moment comes near an end of what is loaded.
  function isLoaded(at) {
    const ends = history.bursts.map((burst) => burst.at(-1).received);
    return (!history.truncated || !at || at > ends[3]) && (!history.end || (at && at < ends.at(-2)));
  }
  function question() {
    if (!history || !isLoaded(pinned())) around = pinned();
    panel.hidden = !subject();
    return subject() && { ...subject(), around };
  }
  function draw() {
    render(byId("history-body"), history && timeline(history, table));
    render(byId("history-tools"), history?.steps.length > 0 && zooms());
    render(byId("stepper"), !panel.hidden && history?.steps.length > 0 && stepper(history, table?.at ?? moment(now())));
  }
  function show(answer) {
    // The collector's own history follows a route from one session into the next.
    const steps = answer?.source === "history" ? answer.steps.map((step) => ({ ...step, session: undefined })) : answer?.steps;
    history = answer && { ...answer, steps, bursts: burstsOf(steps) };
    draw();
    // The question may have gone by the steps of an earlier one.
    if (history && around !== pinned() && !isLoaded(pinned())) askAgain();
  }
  const explain = (error) => error.status === 404 &&
    h("p.empty", sentence(error.message), " You can ", h("a.link", { href: link("tail", { prefix: param("prefix") }) }, "watch this prefix's events"), ".");
  const pause = (answer) => (answer.end && !answer.warnings ? 60000 : answer.source === "clickhouse" ? 10000 : 3000);
  const askAgain = watch(panel, { from: load, question, show, clear: show, explain, lingering: ["around"], pause, timeoutMs: 60000 });
  onMove(draw);
  byId("history-body").addEventListener("click", (click) => momentAt(click) && go(linkWith({ at: momentAt(click) })));
  return (shown) => {
    table = shown;
    draw();
  };
}
