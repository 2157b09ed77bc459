// All that the reader can change. The figure, the panel and the address follow it.

import { layers, nBins, nCells } from "./content.js";
import { lengthOf, overlapOf } from "./numbers.js";

/** Returns the state of a page that has just been opened. */
export function initialState() {
  return {
    bins: [0, nBins], // the view, with fractions
    rows: [0, nCells],
    layer: "total",
    palette: "usual", // or "safe", for colour-blind readers
    chosen: null, // the item that the panel and the profile show
    mark: null, // the {bins, label} of a search, or of an event with its place among the item's as {event}
    notice: "", // a sentence about the reader's last action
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

/** Returns the colours of a layer's codes, and its legend. */
export function paletteOf(layer) {
  return layer.palettes[state.palette];
}

/** Returns the changes that end a notice or a mark, if these changes make it outdated. */
function outdatedBy(changes) {
  const isOnlyPointing = Object.keys(changes).every((name) => name === "cursor" || name === "box");
  const leavesMark = state.mark && changes.bins && lengthOf(overlapOf(state.mark.bins, changes.bins)) <= 0;
  return {
    ...(!isOnlyPointing && { notice: "" }),
    ...(("chosen" in changes || leavesMark) && { mark: null }),
  };
}

/** Changes some parts of the state, and tells every listener which. The browser's Back undoes a jump. */
export function update(changes, { isJump = false } = {}) {
  Object.assign(state, outdatedBy(changes), changes);
  for (const listener of listeners) {
    listener(changes, isJump);
  }
}

/** Calls the listener after every update, with the changes and with whether they are a jump. */
export function onUpdate(listener) {
  listeners.push(listener);
}
