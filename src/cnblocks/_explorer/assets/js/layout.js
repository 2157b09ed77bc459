// Where the parts of the figure lie, and the way between pixels and the rows and bins in view.

import { content, nBins, nCells } from "./content.js";
import { genes, hasBands, hasCoordinates } from "./genome.js";
import { legendHeight } from "./legend.js";
import { clamp, lengthOf } from "./numbers.js";
import { LINE_HEIGHT, widthOf } from "./pen.js";
import { state } from "./state.js";

// Lengths are in CSS pixels.
const GAP = 3;
const TREE_WIDTH = 96;
const NARROW_BAR = 13;
const WIDEST_BAR = 84;
const SELECTION_WIDTH = 7;
const LEAST_LEFT_MARGIN = 30; // for the numbers beside the profile
const LEAST_TOP_MARGIN = 58; // for the titles of the bars
const PROFILE_HEIGHT = 92;
const LEAST_SIDE = 20; // of the heatmap, in a window that is too small for the rest

export const layout = {};

/** Returns whether the names of a bar's categories are written on it. */
export function hasNames(bar) {
  return bar.kind === "group" || bar.kind === "subclone";
}

/** Returns the width of a bar, with room for any names on it. */
function barWidth(bar) {
  if (!hasNames(bar)) {
    return NARROW_BAR;
  }
  const longest = bar.values.reduce((width, { text }) => Math.max(width, widthOf(text)), NARROW_BAR);
  return Math.min(Math.ceil(longest) + 2 * GAP, WIDEST_BAR);
}

/** Divides a figure of this size among its parts. The division does not change with the view. */
export function layOut(figureWidth, figureHeight) {
  const nAxisLines = 1 + hasCoordinates + hasBands + (genes.length > 0);
  const top = Math.max(nAxisLines * LINE_HEIGHT + GAP, LEAST_TOP_MARGIN);
  const legendTop = figureHeight - legendHeight(figureWidth);
  const height = Math.max(legendTop - PROFILE_HEIGHT - top, LEAST_SIDE);

  // The columns, from left to right.
  let x = 0;
  const nextColumn = (width, gapAfter) => {
    const area = { x, y: top, width, height };
    x += width + gapAfter;
    return area;
  };
  layout.tree = nextColumn(content.branches.length > 0 ? TREE_WIDTH : 0, GAP);
  layout.bars = content.bars.map((bar) => nextColumn(barWidth(bar), GAP));
  x = Math.max(x, LEAST_LEFT_MARGIN);
  layout.selection = nextColumn(SELECTION_WIDTH, 0);
  layout.heatmap = nextColumn(Math.max(figureWidth - x - GAP, LEAST_SIDE), 0);

  layout.axis = { ...layout.heatmap, y: 0, height: top };
  layout.profile = { ...layout.heatmap, y: top + height + GAP, height: PROFILE_HEIGHT - 2 * GAP };
  layout.legend = { x: 0, y: legendTop, width: figureWidth, height: figureHeight - legendTop };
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

/** Returns the part of a range that is in view. Its length is negative if none is. */
export function inView(range, view) {
  return [Math.max(range[0], view[0]), Math.min(range[1], view[1])];
}

/** Returns the row and bin at a point, with fractions. A point beside the heatmap counts as on its edge. */
export function placeAt(point) {
  const { x, y, width, height } = layout.heatmap;
  return {
    bin: state.bins[0] + clamp((point.x - x) / width, 0, 1) * lengthOf(state.bins),
    row: state.rows[0] + clamp((point.y - y) / height, 0, 1) * lengthOf(state.rows),
  };
}

/** Returns the whole row and bin that hold a place. */
export function entryOf({ row, bin }) {
  return { row: clamp(Math.floor(row), 0, nCells - 1), bin: clamp(Math.floor(bin), 0, nBins - 1) };
}
