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
  const kept = children.flat().filter((child) => child != null && child !== false);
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

/** Fills a group with buttons of which one at most is pressed. */
export function choices(group, labels, chosen, choose) {
  if (changed(group, labels)) {
    const button = (label) => el("button", { value: label, onclick: () => choose(label) }, label);
    fill(group, labels.map(button));
  }
  for (const button of group.children) button.setAttribute("aria-pressed", button.value === chosen);
}
