// Where the parts of the figure lie, and the way between pixels and the rows and bins in view.

import { content } from "./content.js";
import { genes, hasBands, hasCoordinates } from "./genome.js";
import { clamp, lengthOf, wholeRange } from "./numbers.js";
import { LINE_HEIGHT, widthOf } from "./pen.js";
import { state } from "./state.js";

// Lengths are in CSS pixels.
const GAP = 3;
const NARROW_BAR = 13;
const SELECTION_WIDTH = 7;
const LEAST_LEFT_MARGIN = 40; // for the numbers beside the profile, and their title
const LEAST_TOP_MARGIN = 58; // for the titles of the bars
const PROFILE_HEIGHT = 92;
const LEAST_SIDE = 20; // of the heatmap, in a window that is too small for the rest
// The width of the tree, and the most that a bar with names may take. On a phone, the heatmap needs the room.
const ROOMY = { tree: 96, group: 84, subclone: 84 };
const TIGHT = { tree: 30, group: 20, subclone: NARROW_BAR };
const LEAST_ROOMY_WIDTH = 560;

export const layout = {};

/** Returns whether the names of a bar's categories are written on it. */
export function hasNames(bar) {
  return bar.kind === "group" || bar.kind === "subclone";
}

/** Returns the width of a bar, with room for any names on it. */
function barWidth(bar, widths) {
  if (!hasNames(bar)) {
    return NARROW_BAR;
  }
  const longest = bar.values.reduce((width, { text }) => Math.max(width, widthOf(text)), NARROW_BAR);
  return Math.min(Math.ceil(longest) + 2 * GAP, widths[bar.kind]);
}

/** Divides the figure's area among its parts. The division does not change with the view. */
export function layOut(whole, legendsHeight) {
  const nAxisLines = 1 + hasCoordinates + hasBands + (genes.length > 0);
  const top = whole.y + Math.max(nAxisLines * LINE_HEIGHT + GAP, LEAST_TOP_MARGIN);
  const legendTop = whole.y + whole.height - legendsHeight;
  const height = Math.max(legendTop - PROFILE_HEIGHT - top, LEAST_SIDE);
  const widths = whole.width < LEAST_ROOMY_WIDTH ? TIGHT : ROOMY;

  // The columns, from left to right.
  let x = whole.x;
  const nextColumn = (width, gapAfter) => {
    const area = { x, y: top, width, height };
    x += width + gapAfter;
    return area;
  };
  layout.tree = nextColumn(content.branches.length > 0 ? widths.tree : 0, GAP);
  layout.bars = content.bars.map((bar) => nextColumn(barWidth(bar, widths), GAP));
  x = Math.max(x, whole.x + LEAST_LEFT_MARGIN);
  layout.selection = nextColumn(SELECTION_WIDTH, 0);
  layout.heatmap = nextColumn(Math.max(whole.x + whole.width - x - GAP, LEAST_SIDE), 0);

  layout.axis = { ...layout.heatmap, y: whole.y, height: top - whole.y };
  layout.profile = { ...layout.heatmap, y: top + height + GAP, height: PROFILE_HEIGHT - 2 * GAP };
  layout.legend = { ...whole, y: legendTop, height: legendsHeight };
}

/** Returns whether a point lies in an area. */
export function isInside(point, { x, y, width, height }) {
  return point.x >= x && point.x < x + width && point.y >= y && point.y < y + height;
}

/** Returns where the left edge of a bin is drawn. */
export function xOf(bin) {
  return layout.heatmap.x + ((bin - state.bins[0]) / lengthOf(state.bins)) * layout.heatmap.width;
}

/** Returns where the upper edge of a row is drawn. */
export function yOf(row) {
  return layout.heatmap.y + ((row - state.rows[0]) / lengthOf(state.rows)) * layout.heatmap.height;
}

/** Returns the area in which these bins and rows are drawn, at least a pixel each way. */
export function areaOf({ bins = state.bins, rows = state.rows }) {
  const [x, y] = [xOf(bins[0]), yOf(rows[0])];
  return { x, y, width: Math.max(xOf(bins[1]) - x, 1), height: Math.max(yOf(rows[1]) - y, 1) };
}

/** Returns the whole rows or bins of a range that can be seen on so many pixels. A thinner sliver is not drawn. */
function seenOf(range, nPixels) {
  const sliver = Math.min(lengthOf(range) / nPixels, 1) / 2;
  return wholeRange([range[0] + sliver, range[1] - sliver]);
}

/** Returns the whole {rows, bins} that are on the screen. */
export function wholeView() {
  return { rows: seenOf(state.rows, layout.heatmap.height), bins: seenOf(state.bins, layout.heatmap.width) };
}

/** Returns the row and bin at a point, with fractions. A point beside the heatmap counts as on its edge. */
export function placeAt(point) {
  const { x, y, width, height } = layout.heatmap;
  return {
    bin: state.bins[0] + clamp((point.x - x) / width, 0, 1) * lengthOf(state.bins),
    row: state.rows[0] + clamp((point.y - y) / height, 0, 1) * lengthOf(state.rows),
  };
}

/** Returns the whole row and bin on the screen that hold a place, or are nearest to it. */
export function entryOf({ row, bin }) {
  const { rows, bins } = wholeView();
  return { row: clamp(Math.floor(row), rows[0], rows[1] - 1), bin: clamp(Math.floor(bin), bins[0], bins[1] - 1) };
}
