// The lines and controls above the figure.

import { content, isSample, nBins } from "./content.js";
import { byId, element } from "./dom.js";
import { titleOf } from "./events.js";
import { aboutSample, aboutView } from "./facts.js";
import { savePng, saveSelection, saveSvg } from "./saving.js";
import { search } from "./search.js";
import { clearSelection, nMarked } from "./selection.js";
import { onUpdate, state, update } from "./state.js";
import { showAll, ZOOM_STEP, zoom } from "./view.js";
import { counted } from "./words.js";

/** Says how large the data is, and whether the page holds all of it. */
function showSummary() {
  const summary = byId("summary");
  summary.textContent = `${counted(content.nAllCells, content.unit)} × ${counted(nBins, "bin")}`;
  if (isSample) {
    summary.append(" ", element("span", { className: "sampled" }, aboutSample()));
  }
}

/** Returns the control that switches to a layer. */
function choiceOf({ name, title, about }) {
  const onchange = () => update({ layer: name });
  return element(
    "label",
    { title: about },
    element("input", { type: "radio", name: "layer", value: name, onchange }),
    title,
  );
}

/** Makes the controls and the line about the view agree with the state. */
function showState() {
  const nSelected = nMarked(state.selected);
  byId("view").textContent = aboutView() + (nSelected > 0 ? `, ${counted(nSelected, content.unit)} selected` : "");
  const message = state.notice || (state.mark ? titleOf(state.mark) : "");
  // A screen reader would say it again whenever it is set.
  if (byId("message").textContent !== message) {
    byId("message").textContent = message;
  }
  byId("safe-colours").checked = state.palette === "safe";
  byId("save-csv").disabled = nSelected === 0;
  byId("clear-selection").disabled = nSelected === 0;
  document.querySelector(`[name=layer][value=${state.layer}]`).checked = true;
}

/** Searches on Enter, and hands the keyboard to the heatmap on Escape. */
function onSearchKey({ key, target }) {
  if (key === "Enter" && target.value.trim()) {
    search(target.value.trim());
  } else if (key === "Escape") {
    byId("heatmap").focus();
  }
}

/** Fills in the toolbar, and keeps it in step with the state. */
export function followWithToolbar() {
  showSummary();
  byId("layers").append(...content.layers.map(choiceOf));
  byId("search").addEventListener("keydown", onSearchKey);
  const actions = {
    "zoom-in": () => zoom(ZOOM_STEP),
    "zoom-out": () => zoom(1 / ZOOM_STEP),
    "show-all": showAll,
    "save-png": savePng,
    "save-svg": saveSvg,
    "safe-colours": ({ target }) => update({ palette: target.checked ? "safe" : "usual" }),
    "save-csv": saveSelection,
    "clear-selection": clearSelection,
  };
  for (const [id, action] of Object.entries(actions)) {
    byId(id).addEventListener("click", action);
  }
  onUpdate(showState);
}
