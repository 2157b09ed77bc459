// All that the reader can change. The figure, the panel and the address follow it.

import { layers, nBins, nCells } from "./content.js";

/** Returns the state of a page that has just been opened. */
export function initialState() {
  return {
    bins: [0, nBins], // the view, with fractions
    rows: [0, nCells],
    layer: "total",
    chosen: null, // the item that the panel and the profile show
    mark: null, // the bins of an event or of a search
    selected: new Uint8Array(nCells), // 1 for each selected row
    cursor: null, // the {row, bin} of the keyboard
    box: null, // the {rows, bins} that are being dragged over
  };
}

export const state = initialState();
const listeners = [];

/** Returns the layer whose consensus profiles go with the view: the alleles if they are shown, and else the totals. */
export function layerOfProfiles() {
  return layers.get(state.layer === "alleles" ? "alleles" : "total");
}

/** Changes some parts of the state, and tells every listener which. */
export function update(changes) {
  Object.assign(state, changes);
  for (const listener of listeners) {
    listener(changes);
  }
}

/** Calls the listener with the changes after every update. */
export function onUpdate(listener) {
  listeners.push(listener);
}
