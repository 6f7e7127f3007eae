// Keeps panels supplied with answers. This is the one place that handles waiting and
// failure, so that every panel tells in the same words how far it can be trusted.

import { get } from "./api.js";
import { h, render } from "./dom.js";
import { clock, count, moment, now } from "./format.js";
import { isShown, onMove } from "./place.js";

const overdueMs = 3000;
const retryMs = 2000;
const lingerMs = 1000;
const listedWarnings = 4;

// watch asks again and again while the tab is visible, and at once when the address bar
// changes the question. It returns a function that asks at once. The options are:
//
//   from       a path of the API, or a function of the question and the options of get
//   question   returns the parameters, or nothing while no answer is wanted
//   show       draws an answer, and is given its question too
//   clear      takes away the answer to an earlier question
//   lingering  names the parameters after whose change the old answer may stay for a second, dimmed
//   pause      the milliseconds between an answer and the next request, or a function of the answer
//   explain    may return something to show in place of an error
//   onState    hears of each state, with its error
export function watch(panels, { from, question = () => isShown([panels].flat()[0]) && {}, show, clear, lingering = [], pause = 2000, timeoutMs, explain, onState }) {
  const load = typeof from === "string" ? (asked, options) => get(from, asked, options) : from;
  const own = { state: "waiting" };
  let asked, request, timer, due;
  let held; // the answer on show, with its question and its time

  const subject = (parameters, ignored = []) => JSON.stringify(Object.entries(parameters).filter(([name]) => !ignored.includes(name)));
  const isAnswered = () => held && subject(held.asked) === subject(asked);
  const hasMoved = () => JSON.stringify(question() || 0) !== JSON.stringify(asked || 0);
  function enter(state, error) {
    Object.assign(own, { state, error, since: held?.at, warnings: isAnswered() ? held.answer.warnings : [], explained: error && explain?.(error) });
    for (const panel of [panels].flat()) report(panel, own);
    onState?.(state, error);
  }
  function dropOtherAnswer(ignored) {
    if (!held || subject(held.asked, ignored) === subject(asked, ignored)) return;
    held = undefined;
    clear?.();
  }

  async function run() {
    clearTimeout(timer);
    request?.abort(); // That ends its query on the server too.
    const [mine, before] = [(request = new AbortController()), asked];
    due = false;
    asked = question();
    if (!asked) {
      // A panel that is on show without a question must not keep the answer to the last one.
      if (held && [panels].flat()[0].closest("[data-views]:not(.elsewhere)")) {
        held = undefined;
        clear?.();
      }
      return;
    }
    dropOtherAnswer(lingering);
    if (!before || subject(before) !== subject(asked)) enter("waiting");
    timer = setTimeout(() => {
      if (!isAnswered()) dropOtherAnswer();
      else if (!own.error) enter("stale");
    }, isAnswered() ? overdueMs : lingerMs);

    const [{ value: answer, reason: error }] = await Promise.allSettled([load(asked, { signal: mine.signal, timeoutMs })]);
    if (mine !== request) return;
    if (hasMoved()) return run(); // The address changes a moment before its event comes.
    clearTimeout(timer);
    // A question that was refused is no better the next time.
    const pauseMs = error ? (error.status === 400 ? Infinity : error.status === 404 ? 5 * retryMs : retryMs) : typeof pause === "function" ? pause(answer) : pause;
    if (pauseMs < Infinity) timer = setTimeout(() => (document.hidden ? (due = true) : run()), pauseMs);
    if (error) {
      dropOtherAnswer();
      return enter(held ? "stale" : "failed", error);
    }
    held = { answer, asked, at: moment(now()) };
    own.repeats = pauseMs < Infinity;
    enter("current");
    show(answer, asked);
  }
  document.addEventListener("visibilitychange", () => due && run());
  onMove((again) => (again || hasMoved()) && run());
  queueMicrotask(run);
  return run;
}

const worstFirst = ["failed", "stale", "waiting", "current"];
const reports = new Map();

// report shows the worst state among the watchers of a panel, and all that they have to say.
function report(panel, own) {
  if (!reports.has(panel)) {
    reports.set(panel, { all: new Set(), word: h("span.freshness"), notices: h("div.notices") });
    panel.querySelector("header > :first-child").after(reports.get(panel).word);
    panel.querySelector("header").after(reports.get(panel).notices);
  }
  const { all, word, notices } = reports.get(panel);
  const states = [...all.add(own)].sort((a, b) => worstFirst.indexOf(a.state) - worstFirst.indexOf(b.state));
  const [{ state, since, repeats, explained }] = states;
  panel.dataset.state = explained ? "" : state;
  const words = { failed: "failed", waiting: "waiting", stale: since && `out of date since ${clock(since)}`, current: repeats ? "current" : since && `asked at ${clock(since)}` };
  render(word, !explained && words[state]);

  const errors = new Set(states.filter((s) => s.error && !s.explained).map(({ error }) => sentence(error.message) + (error.status === 400 ? "" : " Still trying.")));
  const warnings = [...new Set(states.flatMap((s) => s.warnings ?? []))].map((warning) => h("p.banner.warn", sentence(warning)));
  const rest = warnings.splice(listedWarnings);
  const wasOpen = notices.querySelector("details")?.open;
  render(notices, explained, [...errors].map((error) => h("p.banner", error)), warnings,
    rest.length > 0 && h("details", { open: wasOpen && "" }, h("summary", `${count(rest.length)} more`), rest));
}

// explainAbsence is for a 404, by which the collector says that it keeps nothing that could answer. That is no failure.
export const explainAbsence = (error) => error.status === 404 && h("p.empty", sentence(error.message));

// The API's sentences often begin with a name, whose case must stay.
export const sentence = (text) => text.replace(/^(?=(at|the|this|these|there|no|nothing|only|events|peer|more|too) )./, (letter) => letter.toUpperCase()).replace(/(?<![.?])$/, ".");
