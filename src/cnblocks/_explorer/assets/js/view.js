// Zooming and panning.

import { nBins, nCells } from "./content.js";
import { rowsOf } from "./groups.js";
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

/** Shows these bins and rows. An axis that is left out stays as it is. */
export function show({ bins = state.bins, rows = state.rows }) {
  update({ bins: onAxis(bins, nBins), rows: onAxis(rows, nCells) });
}

/** Shows every bin and row. */
export function showAll() {
  show({ bins: [0, nBins], rows: [0, nCells] });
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

/** Returns the range with some of its surroundings. */
function withContext(range) {
  const margin = Math.max(CONTEXT * lengthOf(range), LEAST_CONTEXT);
  return [range[0] - margin, range[1] + margin];
}

/** Marks these bins and goes to them. */
export function goToBins(bins) {
  update({ mark: bins });
  show({ bins: withContext(bins) });
}

/** Goes to the longest range of an item's rows. */
export function goToRowsOf(item) {
  const [longest] = rowsOf(item).sort((one, other) => lengthOf(other) - lengthOf(one));
  if (longest) {
    show({ rows: withContext(longest) });
  }
}
