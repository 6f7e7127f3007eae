// Steps through a list that the server cuts into pages. The offset is a parameter
// in the address bar.

import { h, muted, onPick, render } from "./dom.js";
import { count } from "./format.js";
import { amend, param } from "./place.js";

export class Pager {
  constructor(node, limit, name) {
    Object.assign(this, { node, limit, name });
    onPick(node, "offset", (offset) => this.goTo(Number(offset)));
  }

  get offset() {
    return Math.min(2 ** 30, Math.max(0, Number.parseInt(param(this.name), 10) || 0));
  }

  goTo(offset) {
    amend({ [this.name]: offset || "" });
  }

  show(total) {
    const { offset, limit } = this;
    if (offset > 0 && offset >= total) return this.goTo(Math.max(0, Math.ceil(total / limit) - 1) * limit);
    const button = (label, to, possible) => h("button", { type: "button", "data-offset": to, disabled: !possible && "" }, label);
    this.node.hidden = total <= limit && offset === 0;
    render(this.node, muted(`${count(offset + 1)}–${count(Math.min(total, offset + limit))} of ${count(total)}`),
      button("Previous", Math.max(0, offset - limit), offset > 0), button("Next", offset + limit, offset + limit < total));
  }
}
