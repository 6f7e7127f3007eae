// The frame of a view that answers one question: its fields, and where the answer came from.

import { h, muted, pill } from "./dom.js";
import { dateTime } from "./format.js";
import { amend, go, linkWith, onPlace, param, place } from "./place.js";

// questionPanel adds a view's panel to the page. Each field is a parameter and its hint. A
// field counts on Enter, since half an address or a name would be another question.
export function questionPanel(view, title, fields) {
  const inputs = Object.entries({ ...fields, at: "Now, 15m or a UTC time" }).map(([name, hint]) => {
    const input = h("input", { id: `${view}-${name}`, placeholder: hint, "aria-label": hint, spellcheck: "false" });
    const fill = () => (input.value = param(name));
    fill();
    onPlace([name], fill);
    input.addEventListener("change", () => place().view === view && go(linkWith({ [name]: input.value.trim() })));
    return input;
  });
  const body = h("div");
  const panel = h("section.panel.question", { id: view, "data-views": view }, h("header", h("h2", title), h("div.tools", inputs)), body);
  document.querySelector("main > footer").before(panel);
  return { panel, body };
}

export function momentOf(answer) {
  // A time such as "15m" would mean another moment to whoever opens the link later.
  if (answer.at && answer.at !== param("at")) amend({ at: answer.at });
  return answer.at
    ? h("p.row.more", pill("warn", `As of ${dateTime(answer.at)}`), h("a.link", { href: linkWith({ at: "" }) }, "Back to now"))
    : h("p.row.more", muted(`Source: ${answer.source}`));
}
