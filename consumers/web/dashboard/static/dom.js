// Builds elements. Text reaches the page only as text nodes, so it is never parsed as markup.

import { visible } from "./format.js";

export const byId = (id) => document.getElementById(id);

/** An element with attributes and children. Null and false are left out; `on…` is a listener. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null) element.setAttribute(name, visible(String(value)));
  }
  return fill(element, ...children);
}

export function fill(element, ...children) {
  const kept = children.flat(Infinity).filter((child) => child != null && child !== false);
  element.replaceChildren(
    ...kept.map((child) => (child instanceof Node ? child : visible(String(child)))),
  );
  return element;
}

const shownFrom = new WeakMap();

/** Whether `value` differs from the last one for this element. Redrawing drops focus and selection. */
export function changed(element, value) {
  const text = JSON.stringify(value);
  if (shownFrom.get(element) === text) return false;
  shownFrom.set(element, text);
  return true;
}

/** Fills the element anew if `value` has changed. The focus stays on its link, or in its place. */
export function redraw(element, value, make) {
  if (!changed(element, value)) return element;
  const controls = () => [...element.querySelectorAll("a, button")];
  const focused = document.activeElement;
  const place = controls().indexOf(focused);
  fill(element, make());
  if (place >= 0) {
    const same = controls().find(({ href }) => href && href === focused.href);
    (same ?? controls()[place])?.focus({ preventScroll: true });
  }
  return element;
}

export function button(text, onclick, isPrimary = false) {
  return el("button", { value: text, class: isPrimary ? "primary" : null, onclick }, text);
}

/** Fills a group with buttons of which one at most is pressed. */
export function choices(group, labels, chosen, choose) {
  redraw(group, labels, () => labels.map((label) => button(label, () => choose(label))));
  for (const each of group.children) each.setAttribute("aria-pressed", each.value === chosen);
}
