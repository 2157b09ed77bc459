// The lines and controls above the figure.

import { content, nBins, nCells } from "./content.js";
import { byId, element } from "./dom.js";
import { placeText } from "./genome.js";
import { wholeRange } from "./numbers.js";
import { savePicture, saveSelection } from "./saving.js";
import { search } from "./search.js";
import { clearSelection, selectedRows } from "./selection.js";
import { onUpdate, state, update } from "./state.js";
import { showAll, ZOOM_STEP, zoom } from "./view.js";
import { counted, withCommas } from "./words.js";

/** Says how large the data is, and whether the page holds all of it. */
function showSummary() {
  const summary = byId("summary");
  summary.textContent = `${counted(content.nAllCells, content.unit)} × ${counted(nBins, "bin")}`;
  if (nCells < content.nAllCells) {
    const finest = content.subclones.length > 0 ? "subclone" : content.noun;
    const drawnFrom = content.groups.length > 0 ? `, drawn from every ${finest}` : "";
    const notice = `This page holds a sample of ${counted(nCells, content.unit)}${drawnFrom}. Small groups look larger than they are.`;
    summary.append(" ", element("span", { className: "sampled" }, notice));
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
  const nSelected = selectedRows().length;
  const [top, bottom] = wholeRange(state.rows);
  const parts = [placeText(wholeRange(state.bins)), `rows ${withCommas(top + 1)} to ${withCommas(bottom)}`];
  if (nSelected > 0) {
    parts.push(`${counted(nSelected, content.unit)} selected`);
  }
  byId("view").textContent = parts.join(", ");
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
    "save-png": savePicture,
    "save-csv": saveSelection,
    "clear-selection": clearSelection,
  };
  for (const [id, action] of Object.entries(actions)) {
    byId(id).addEventListener("click", action);
  }
  onUpdate(showState);
}
