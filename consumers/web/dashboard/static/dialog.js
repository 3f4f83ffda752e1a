// Sends a change, at once or from a form. The form is modal, so no poll redraws it.

import { byId, el, fill } from "./dom.js";
import { reasonOf } from "./source.js";

const NAME_KEY = "graphtide.name";
const OUTCOME_MILLISECONDS = 4000;

let outcomeTimer;

function announce(text, tone) {
  clearTimeout(outcomeTimer);
  const clear = () => fill(byId("outcome"));
  const close = el("button", { class: "link", onclick: clear }, "Dismiss");
  fill(byId("outcome"), el("p", { class: `toast ${tone}` }, el("span", {}, text), close));
  if (tone === "calm") outcomeTimer = setTimeout(clear, OUTCOME_MILLISECONDS);
}

function accepted(done) {
  announce(done, "calm");
  dispatchEvent(new Event("acted"));
}

/** With no answer, the change may have been stored all the same. */
const failureOf = (error) => `${error.status ? "Refused" : "Not confirmed"}: ${reasonOf(error)}`;

export function sendNow(send, done) {
  send().then(
    () => accepted(done),
    (error) => announce(failureOf(error), "critical"),
  );
}

/** A browser may forbid storage, and then the name is only not remembered. */
function withStorage(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

export const labelled = (text, control) => el("label", { class: "field" }, text, control);

/** `send` gets who did it and why, and the form's values. */
export function askThenSend({ title, explanation, fields = [], verb, done, send }) {
  const dialog = byId("dialog");
  const name = el("input", { name: "by", maxlength: 200, autocomplete: "name" });
  name.value = withStorage((storage) => storage.getItem(NAME_KEY)) ?? "";
  const refusal = el("p", { class: "notice critical", role: "alert" });
  const submit = el("button", { class: "primary", value: verb }, verb);
  const onsubmit = async (event) => {
    event.preventDefault();
    const { by, note, ...values } = Object.fromEntries(new FormData(event.target));
    withStorage((storage) => storage.setItem(NAME_KEY, by));
    submit.disabled = true;
    try {
      await send({ by, note }, values);
      dialog.close();
      accepted(done);
    } catch (error) {
      if (dialog.open) fill(refusal, failureOf(error));
      else announce(failureOf(error), "critical");
    }
    submit.disabled = false;
  };
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const form = el(
    "form",
    { onsubmit },
    el("h2", { id: "dialog-heading" }, title),
    el("p", { class: "note" }, explanation),
    fields,
    labelled("Your name (optional)", name),
    labelled(
      "Note (optional)",
      el("input", { name: "note", maxlength: 2000, autocomplete: "off" }),
    ),
    refusal,
    el("div", { class: "buttons" }, submit, cancel),
  );
  fill(dialog, form).showModal();
  if (name.value && !fields.length) submit.focus(); // so that a phone shows no keyboard
}

addEventListener("hashchange", () => byId("dialog").close());
