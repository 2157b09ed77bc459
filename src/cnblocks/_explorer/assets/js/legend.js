// The legends below the figure: that of the heatmap, and those of the bars.

import { content, layers } from "./content.js";
import { wholeView } from "./layout.js";
import { FAINT_INK, fill, fitted, outline, widthOf, write } from "./pen.js";
import { paletteOf, state } from "./state.js";

// Lengths are in CSS pixels.
const LEGEND_LINE = 17;
const SWATCH = 10;
const LONGEST_LABEL = 160;
const MOST_PRINTED = 40; // categories of a bar, about three lines

/** Returns the {title, legend} of a layer and of each bar. */
export function legendsOf(layer) {
  return [{ title: layer.title, legend: paletteOf(layer).legend }, ...content.bars];
}

/** Returns the legends with the categories that are in view. On paper, no tooltip or panel names the groups. */
export function legendsForPrint() {
  return legendsOf(layers.get(state.layer)).map((part) => {
    if (part.kind !== "group" && part.kind !== "categories") {
      return part;
    }
    const seen = new Set(part.codes.subarray(...wholeView().rows));
    const legend = part.values.filter((_, code) => code > 0 && seen.has(code));
    return { title: part.title, legend: legend.length <= MOST_PRINTED ? legend : [] };
  });
}

/** Returns every title and entry with its place, flowing over lines of this width. */
function legendEntries(legends, width) {
  const placed = [];
  let [x, line] = [0, 0];
  for (const { title, legend } of legends.filter((part) => part.legend.length > 0)) {
    const entries = [{ text: `${title}:` }, ...legend].map(({ text, colour }) => {
      const label = fitted(text, LONGEST_LABEL);
      return { label, colour, width: widthOf(label) + (colour ? 2.2 : 0.7) * SWATCH };
    });
    // A legend begins a new line sooner than be broken.
    const wholeWidth = entries.reduce((sum, entry) => sum + entry.width, 0);
    entries.forEach((entry, place) => {
      if (x > 0 && x + (place === 0 ? wholeWidth : entry.width) > width) {
        [x, line] = [0, line + 1];
      }
      placed.push({ ...entry, indent: x, line });
      x += entry.width;
    });
    x += 2 * SWATCH;
  }
  return placed;
}

/** Returns the height that the legends need. */
export function legendHeight(legends, width) {
  return ((legendEntries(legends, width).at(-1)?.line ?? 0) + 1) * LEGEND_LINE;
}

/** Draws the legends in an area. */
export function drawLegends(legends, area) {
  for (const { label, colour, indent, line } of legendEntries(legends, area.width)) {
    const [x, y] = [area.x + indent, area.y + (line + 0.5) * LEGEND_LINE];
    if (colour) {
      const swatch = { x: x + 1, y: y - SWATCH / 2, width: SWATCH, height: SWATCH };
      fill(swatch, colour);
      outline(swatch, FAINT_INK, 0.5);
    }
    write(label, colour ? x + 1.4 * SWATCH : x, y, { align: "left", colour: colour ? undefined : FAINT_INK });
  }
}
