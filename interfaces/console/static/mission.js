// Choosing a mode, weights or an operation. Every change is previewed before it can be applied.

import { isUnlocked, post } from "./api.js";
import { button, byId, fill, html, row, setText } from "./dom.js";

const modeButtons = new Map();
const operationButtons = new Map();
const fields = new Map();
let choice = null;
let shownWeights = "";

async function preview(chosen, label) {
  choice = chosen;
  setText("preview-title", `Preview: ${label}`);
  for (const id of ["preview-protection", "preview-note", "preview-error"]) setText(id, "");
  byId("preview-body").hidden = byId("apply").disabled = true;
  byId("preview").showModal();
  try {
    const then = await post("preview", chosen);
    if (choice !== chosen) return;
    fill("preview-units", then.units, row);
    fill("preview-objectives", then.objectives, row);
    byId("preview-body").hidden = false;
    setText("preview-protection", then.protection);
    const lasting = then.battery_time ? ` The batteries alone would last ${then.battery_time}.` : "";
    setText("preview-note", `Why: ${then.why}.${lasting} This is the steady answer: start times and battery steering come on top.`);
  } catch (error) {
    setText("preview-error", error.message);
    if (error.status === 400) return;
  }
  byId("apply").disabled = !isUnlocked();
  setText("apply", isUnlocked() ? "Apply" : "Apply (locked)");
}

export function setUpMission(ship) {
  for (const [mode, weights] of ship.modes) {
    const parts = Object.entries(weights).filter(([, weight]) => weight);
    modeButtons.set(mode, button(mode, () => preview({ mode }, mode)));
    modeButtons.get(mode).title = parts.map(([name, weight]) => `${ship.weights[name]} ${+weight.toFixed(2)}`).join(", ");
  }
  byId("modes").append(...modeButtons.values());
  const operations = Object.entries(ship.operations);
  for (const [operation, rules] of [["", "the plant file's own settings"], ...operations]) {
    const label = operation ? `operation ${operation}` : "no operation";
    operationButtons.set(operation, button(operation || "None", () => preview({ operation }, label)));
    operationButtons.get(operation).title = rules;
  }
  byId("operations").append(...operationButtons.values());
  byId("operations").hidden = operations.length === 0;
  for (const [name, label] of Object.entries(ship.weights)) {
    fields.set(name, html("input", { type: "number", min: 0, step: "any", required: "" }));
    byId("weight-fields").append(html("label", {}, label, fields.get(name)));
  }
}

export function showMission({ label, operation, weights, more }) {
  setText("mission-label", label);
  setText("mission-more", more && `With ${more}`);
  for (const [mode, node] of modeButtons) node.setAttribute("aria-pressed", mode === label);
  for (const [name, node] of operationButtons) node.setAttribute("aria-pressed", name === operation);
  if (JSON.stringify(weights) === shownWeights || byId("weights").contains(document.activeElement)) return;
  shownWeights = JSON.stringify(weights);
  for (const [name, field] of fields) field.value = +weights[name].toFixed(2);
}

byId("weights").addEventListener("submit", (event) => {
  event.preventDefault();
  const weights = Object.fromEntries([...fields].map(([name, field]) => [name, field.valueAsNumber]));
  preview({ weights }, "these weights");
});
byId("preview").addEventListener("close", () => (shownWeights = ""));
byId("apply").addEventListener("click", () =>
  post("mission", choice).then(
    () => byId("preview").close(),
    (error) => setText("preview-error", error.message),
  ),
);
