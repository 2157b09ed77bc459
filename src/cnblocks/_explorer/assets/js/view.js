// Zooming, panning and jumping.

import { content, nBins, nCells } from "./content.js";
import { isComparedWith, rowsOf } from "./groups.js";
import { clamp, lengthOf } from "./numbers.js";
import { state, update } from "./state.js";

export const ZOOM_STEP = 2; // times, for a key or a button
const FEWEST_SHOWN = 4; // rows or bins, at the highest zoom
const CONTEXT = 0.5; // of an item's length, shown on each side of it so that its edges can be judged
const LEAST_CONTEXT = 15; // rows or bins on each side

/** Returns the range, moved and resized as little as needed to lie on an axis of this size. */
function onAxis(range, size) {
  const length = clamp(lengthOf(range), Math.min(FEWEST_SHOWN, size), size);
  const middle = (range[0] + range[1]) / 2;
  const first = clamp(middle - length / 2, 0, size - length);
  return [first, Math.min(first + length, size)];
}

/** Shows these bins and rows, and makes any other changes. An axis that is left out stays as it is. */
export function show({ bins = state.bins, rows = state.rows, ...changes }, how) {
  update({ bins: onAxis(bins, nBins), rows: onAxis(rows, nCells), ...changes }, how);
}

/** Does as `show` does, in a way that the browser's Back undoes. */
export function jump(changes) {
  show(changes, { isJump: true });
}

/** Shows every bin and row. */
export function showAll() {
  jump({ bins: [0, nBins], rows: [0, nCells], mark: null });
}

/** Returns the range magnified around a fixed point, by no more than the highest zoom allows. */
export function zoomed(range, factor, fixed = (range[0] + range[1]) / 2) {
  const allowed = Math.min(factor, Math.max(lengthOf(range) / FEWEST_SHOWN, 1));
  return range.map((edge) => fixed + (edge - fixed) / allowed);
}

/** Zooms both axes around a place, by default the middle of the view. */
export function zoom(factor, around) {
  show({ bins: zoomed(state.bins, factor, around?.bin), rows: zoomed(state.rows, factor, around?.row) });
}

/** Returns the range moved by a distance. */
export function shifted(range, distance) {
  return range.map((edge) => edge + distance);
}

/** Returns how many rows or bins to show on each side of a range. */
function contextOf(range) {
  return Math.max(CONTEXT * lengthOf(range), LEAST_CONTEXT);
}

/** Returns these bins with some of their surroundings. */
export function binsAround(bins) {
  return [bins[0] - contextOf(bins), bins[1] + contextOf(bins)];
}

/** Returns the range of an item's rows that has the most cells which passed QC, or else the longest. */
function mainRowsOf(item) {
  const nPassed = (rows) => content.isFlagged.subarray(...rows).filter((isFlagged) => !isFlagged).length;
  return rowsOf(item).sort((one, other) => nPassed(other) - nPassed(one) || lengthOf(other) - lengthOf(one))[0];
}

/** Returns an item's main rows, together with the nearest of those that it is compared with. */
export function rowsAround(item) {
  const own = mainRowsOf(item) ?? state.rows;
  const distance = (row) => Math.max(own[0] - row, row + 1 - own[1]);
  const others = [...content.cells.keys()].filter((row) => distance(row) > 0 && isComparedWith(item, row));
  const nearest = others.sort((one, other) => distance(one) - distance(other)).slice(0, 2 * contextOf(own));
  return nearest.reduce(([first, stop], row) => [Math.min(first, row), Math.max(stop, row + 1)], own);
}
