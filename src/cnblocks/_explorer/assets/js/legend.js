// The legends below the figure: that of the heatmap, and those of the bars.

import { content } from "./content.js";
import { FAINT_INK, fill, fitted, outline, widthOf, write } from "./pen.js";

// Lengths are in CSS pixels.
const LEGEND_LINE = 17;
const SWATCH = 10;
const LONGEST_LABEL = 160;

/** Returns every title and entry with its place, flowing over lines of this width. */
function legendEntries(layer, width) {
  const placed = [];
  let [x, line] = [0, 0];
  for (const { title, legend } of [layer, ...content.bars].filter((part) => part.legend.length > 0)) {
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
      placed.push({ ...entry, x, line });
      x += entry.width;
    });
    x += 2 * SWATCH;
  }
  return placed;
}

/** Returns the height that the legends need with any of the layers. */
export function legendHeight(width) {
  const lastLines = content.layers.map((layer) => legendEntries(layer, width).at(-1)?.line ?? 0);
  return (Math.max(...lastLines) + 1) * LEGEND_LINE;
}

/** Draws the legends in an area. */
export function drawLegend(layer, area) {
  for (const { label, colour, x, line } of legendEntries(layer, area.width)) {
    const y = area.y + (line + 0.5) * LEGEND_LINE;
    if (colour) {
      const swatch = { x: x + 1, y: y - SWATCH / 2, width: SWATCH, height: SWATCH };
      fill(swatch, colour);
      outline(swatch, FAINT_INK, 0.5);
    }
    write(label, colour ? x + 1.4 * SWATCH : x, y + 1, { align: "left", colour: colour ? undefined : FAINT_INK });
  }
}
