// Builds and updates the page. Strings become text nodes and nothing else, so
// what a router sends can never turn into markup.

export const byId = (id) => document.getElementById(id);

// h("td.num.muted", {title: "…"}, child, …) makes an element. The attributes
// are optional, and children that are null, undefined or false are left out.
export function h(spec, ...rest) {
  const [tag, ...classes] = spec.split(".").filter(Boolean);
  const svg = tag === "svg" || tag === "path";
  const node = svg ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  if (classes.length) node.setAttribute("class", classes.join(" "));
  if (rest[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(rest.shift())) {
      if (present(value)) setAttribute(node, name, value);
    }
  }
  node.append(...rest.flat(Infinity).filter(present));
  return node;
}

const present = (value) => value !== null && value !== undefined && value !== false;

function setAttribute(node, name, value) {
  // The content security policy forbids the style attribute, but not the object.
  if (name === "style") node.style.cssText = value;
  else node.setAttribute(name, value);
}

// render makes parent's children look like the given ones. It changes only what differs,
// so that a refresh keeps focus, selection and tooltips. Give each item of a list a
// data-key: its element then moves with it, and never turns into another item.
export function render(parent, ...children) {
  const focused = document.activeElement;
  patchChildren(parent, [...h("div", children).childNodes]);
  // An element loses the focus when it is moved.
  if (focused !== document.activeElement && parent.contains(focused)) focused.focus({ preventScroll: true });
}

const keyOf = (node) => `${node.nodeName} ${node.dataset?.key}`;

function patchChildren(parent, wanted) {
  const spare = Map.groupBy([...parent.childNodes], keyOf);
  const nodes = wanted.map((next) => {
    const node = spare.get(keyOf(next))?.shift();
    if (node) patch(node, next);
    return node ?? next;
  });
  for (const extra of [...spare.values()].flat()) extra.remove();
  let cursor = parent.firstChild;
  for (const node of nodes) {
    if (node === cursor) cursor = node.nextSibling;
    else parent.insertBefore(node, cursor);
  }
}

function patch(node, next) {
  if (node.isEqualNode(next)) return;
  if (node.nodeType === Node.TEXT_NODE) {
    node.data = next.data;
  } else {
    for (const name of node.getAttributeNames()) {
      if (!next.hasAttribute(name)) node.removeAttribute(name);
    }
    for (const { name, value } of next.attributes) {
      if (node.getAttribute(name) !== value) setAttribute(node, name, value);
    }
    patchChildren(node, [...next.childNodes]);
  }
}

// onPick calls handler with the value of data-<key> of whatever is clicked in parent.
export function onPick(parent, key, handler) {
  parent.addEventListener("click", (click) => {
    const target = click.target.closest(`[data-${key}]`);
    const selectingText = click.detail > 0 && !getSelection().isCollapsed && target?.contains(getSelection().anchorNode);
    if (target && !selectingText && !click.target.closest("a")) handler(target.dataset[key], target);
  });
}

// tone is "good", "warn", "bad", "info" or "plain".
export const pill = (tone, text, title) => h(`span.pill.${tone}`, { title }, text);
export const state = (tone, text, title) => h(`span.state.${tone}`, { title }, text);
export const muted = (...children) => h("span.muted", children);
export const none = () => h("span.faint.none", "–");

// A column is "Title", followed by any of these: ".num" aligns it to the right, and
// ".fill" or ".rest" gives it the room that is left. On a phone a row becomes a card
// whose cells are labelled with their titles, except for a ".key" or ".bare" one.
export function table(columns, rows) {
  const specs = columns.map((column) => column.split("."));
  const body = h("tbody", rows);
  for (const row of body.rows) {
    if (row.cells.length !== specs.length) continue;
    specs.forEach(([title, ...classes], i) => {
      if (classes.includes("key")) row.cells[i].classList.add("key");
      else if (!classes.includes("bare")) row.cells[i].dataset.label = title;
    });
  }
  return h("table", h("thead", h("tr", specs.map(([title, ...classes]) => h(["th", ...classes].join("."), { scope: "col" }, title)))), body);
}
