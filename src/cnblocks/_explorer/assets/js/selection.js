// The selected cells.

import { nCells } from "./content.js";
import { rangesWith } from "./numbers.js";
import { state, update } from "./state.js";

/** Returns the ranges of the selected rows. */
export function selectedRanges() {
  return rangesWith(state.selected, 1);
}

/** Returns the selected rows, from top to bottom. */
export function selectedRows() {
  return [...state.selected.keys()].filter((row) => state.selected[row]);
}

/** Adds ranges of rows to the selection. */
export function select(ranges) {
  const selected = state.selected.slice();
  for (const [first, stop] of ranges) {
    selected.fill(1, first, stop);
  }
  update({ selected });
}

/** Selects a row, or deselects it if it is selected. */
export function toggleSelected(row) {
  const selected = state.selected.slice();
  selected[row] = 1 - selected[row];
  update({ selected });
}

/** Deselects every row. */
export function clearSelection() {
  update({ selected: new Uint8Array(nCells) });
}
