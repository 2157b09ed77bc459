// The selected cells.

import { content, isSample, nCells } from "./content.js";
import { marksOf, rangesWith } from "./numbers.js";
import { state, update } from "./state.js";
import { counted, withCommas } from "./words.js";

// The ways to select: whether a row is selected afterwards, and what is said of the numbers of rows.
const WAYS = {
  replace: {
    keeps: (_was, isMarked) => isMarked,
    words: (before, after) =>
      `Selected ${inCells(after)}${before > 0 ? `, in place of the earlier ${withCommas(before)}` : ""}.`,
  },
  add: {
    keeps: (was, isMarked) => was | isMarked,
    words: (before, after) => `Added ${inCells(after - before)} to the ${withCommas(before)} selected before.`,
  },
  narrow: {
    keeps: (was, isMarked) => was & isMarked,
    words: (before, after) => `Kept ${inCells(after)} of the ${withCommas(before)} selected before.`,
  },
};

/** Returns a number of cells or samples in words. */
function inCells(number) {
  return counted(number, content.unit);
}

/** Returns the number of marked rows. */
export function nMarked(marks) {
  return marks.reduce((sum, mark) => sum + mark, 0);
}

/** Returns the ranges of the selected rows. */
export function selectedRanges() {
  return rangesWith(state.selected, 1);
}

/** Returns the selected rows, from top to bottom. */
export function selectedRows() {
  return [...state.selected.keys()].filter((row) => state.selected[row]);
}

/** Selects the rows that are marked with 1, in one of the `WAYS`, and says what became of any earlier selection. */
export function selectMarked(marks, way = "replace") {
  const { keeps, words } = WAYS[way];
  const selected = state.selected.map((was, row) => keeps(was, marks[row]));
  const caveat = isSample ? ` The page holds only a sample of the ${content.unit}s.` : "";
  update({ selected, notice: words(nMarked(state.selected), nMarked(selected)) + caveat });
}

/** Selects ranges of rows, as `selectMarked` does. */
export function select(ranges, way) {
  selectMarked(marksOf(ranges, nCells), way);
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
