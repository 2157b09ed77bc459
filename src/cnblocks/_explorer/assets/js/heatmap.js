// The heatmap, with the lines and marks on it.

import { painting } from "./blend.js";
import { layers } from "./content.js";
import { chromosomesWithin } from "./genome.js";
import { barOf, rowsOf } from "./groups.js";
import { areaOf, layout, xOf, yOf } from "./layout.js";
import { stretchesOf } from "./numbers.js";
import { ACCENT, drawLines, drawWithin, FAINT_INK, fill, INK, outline, pixelsIn, putImage } from "./pen.js";
import { selectedRanges } from "./selection.js";
import { paletteOf, state } from "./state.js";

const BORDER_INK = "#1d232966";
const BOX_TINT = "#1f5f9933";
const MOST_BORDERS = 100; // between groups or chromosomes in view; more would hide the values

const groupBar = barOf("group");
const topsOfGroups = groupBar ? stretchesOf(groupBar.codes).map(({ range }) => range[0]) : [];
let painted = { description: "", image: null };

/** Returns the picture of the view. It is painted again only when the view has changed. */
function imageOfView() {
  const [layer, size] = [layers.get(state.layer), pixelsIn(layout.heatmap)];
  const description = JSON.stringify([state.layer, state.palette, state.bins, state.rows, size]);
  if (description !== painted.description) {
    painted = { description, image: painting(size, layer, paletteOf(layer).colours, state) };
  }
  return painted.image;
}

/** Returns a line down an area at the left edge of a bin. */
export function lineAtBin(bin, { y, height }) {
  return [xOf(bin), y, xOf(bin), y + height];
}

/** Draws the borders between the chromosomes and between the groups. */
function drawBorders() {
  const { x, width } = layout.heatmap;
  const betweenChromosomes = chromosomesWithin(state.bins).map(({ first }) => lineAtBin(first, layout.heatmap));
  const betweenGroups = topsOfGroups
    .filter((row) => row > state.rows[0] && row < state.rows[1])
    .map((row) => [x, yOf(row), x + width, yOf(row)]);
  for (const borders of [betweenChromosomes, betweenGroups]) {
    drawLines(borders.length <= MOST_BORDERS ? borders : [], BORDER_INK);
  }
}

/** Returns an area that is larger by a margin on every side, so that its outline covers nothing inside. */
function around({ x, y, width, height }, margin) {
  return { x: x - margin, y: y - margin, width: width + 2 * margin, height: height + 2 * margin };
}

/** Draws an outline around the chosen rows, and dashed lines beside the marked bins. */
function drawMarks() {
  for (const rows of state.chosen ? rowsOf(state.chosen) : []) {
    outline(around(areaOf({ rows }), 1), INK, 1.5);
  }
  if (state.mark) {
    const edges = state.mark.bins.map((bin) => lineAtBin(bin, layout.heatmap));
    drawLines(edges, INK, 1, [4, 4]);
  }
}

/** Draws the keyboard's cursor and the dragged box. */
function drawCursorAndBox() {
  if (state.cursor) {
    const { row, bin } = state.cursor;
    outline(around(areaOf({ rows: [row, row + 1], bins: [bin, bin + 1] }), 3), INK, 2);
  }
  if (state.box) {
    fill(areaOf(state.box), BOX_TINT);
    outline(areaOf(state.box), ACCENT);
  }
}

/** Draws a strip beside the selected rows. */
function drawSelection() {
  const { x, width } = layout.selection;
  for (const rows of selectedRanges()) {
    fill({ ...areaOf({ rows }), x, width: width - 2 }, INK);
  }
}

/** Draws the heatmap. */
export function drawHeatmap() {
  outline(around(layout.heatmap, 0.5), FAINT_INK);
  putImage(imageOfView(), layout.heatmap);
  drawWithin(layout.heatmap, () => {
    drawBorders();
    drawMarks();
  });
}

/** Draws what belongs on the screen but not in print: the cursor, the dragged box and the selection. */
export function drawPointing() {
  drawWithin(layout.heatmap, drawCursorAndBox);
  drawWithin(layout.selection, drawSelection);
}
