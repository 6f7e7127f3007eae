// Steps through a list that the server cuts into pages.

import { h, muted, onPick, render } from "./dom.js";
import { count } from "./format.js";

export class Pager {
  offset = 0;

  constructor(node, limit, refresh) {
    Object.assign(this, { node, limit, refresh });
    onPick(node, "offset", (offset) => this.goTo(Number(offset)));
  }

  goTo(offset) {
    this.offset = offset;
    this.refresh();
  }

  show(total) {
    const { offset, limit } = this;
    if (offset > 0 && offset >= total) return this.goTo(Math.max(0, Math.ceil(total / limit) - 1) * limit);
    const button = (label, to) => h("button", { type: "button", "data-offset": to, disabled: (to < 0 || to >= total) && "" }, label);
    this.node.hidden = total <= limit;
    render(this.node, muted(`${count(offset + 1)}–${count(Math.min(total, offset + limit))} of ${count(total)}`),
      button("Previous", offset - limit), button("Next", offset + limit));
  }
}
