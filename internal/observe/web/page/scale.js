// The time axis that the charts of a beacon share.

import { h } from "./dom.js";
import { delay } from "./format.js";

// roundMarks returns round marks from 0 to the first one that is not below end.
function roundMarks(end) {
  const rough = Math.max(end, 5) / 5;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = [1, 2, 5, 10].map((n) => n * power).find((n) => n >= rough);
  return Array.from({ length: Math.max(1, Math.ceil(end / step)) + 1 }, (_, i) => i * step);
}

// scale returns the builders of a chart whose longest bar ends at end microseconds.
export function scale(end) {
  const marks = roundMarks(end);
  const percent = (us) => `${((100 * us) / marks.at(-1)).toFixed(2)}%`;
  return {
    axis: (title, ...figures) => h("div.hop.axis", h("div", title),
      h("div.marks", end > 0 && marks.map((mark) => h("span", { style: `left: ${percent(mark)}` }, mark ? delay(mark) : "0"))),
      figures.map((figure) => h("div.num", figure))),
    track: (...children) => h("div.track", { style: `background-size: ${percent(marks[1])} 100%` }, children),
    bar: (kind, start, length) => length > 0 && h(`span.bar.${kind}`, { style: `left: ${percent(start)}; width: ${percent(length)}`, title: delay(length) }),
  };
}
