// The bars beside the rows: groups, subclones, status and annotations.

import { paint } from "./blend.js";
import { content, nBins, nCells } from "./content.js";
import { hasNames, inView, layout, yOf } from "./layout.js";
import { stretchesOf } from "./numbers.js";
import { fitted, imageFor, inkOn, LINE_HEIGHT, pen, putImage, write } from "./pen.js";
import { state } from "./state.js";

/** Returns a bar as a layer in which every row is one run, so that it is painted as the heatmap is. */
function asLayer({ codes, values }) {
  const offsets = Uint32Array.from({ length: nCells + 1 }, (_, row) => row);
  return { offsets, codes, values, starts: new Uint8Array(nCells), differs: new Uint8Array(nCells) };
}

const barLayers = content.bars.map(asLayer);

/** Writes each category's name on the part of it that is in view, where there is room. */
function drawNames(bar, area) {
  for (const { value, range } of stretchesOf(bar.codes)) {
    const [top, bottom] = inView(range, state.rows).map(yOf);
    if (bottom - top >= LINE_HEIGHT - 3) {
      const { text, colour } = bar.values[value];
      write(fitted(text, area.width), area.x + area.width / 2, (top + bottom) / 2 + 1, { colour: inkOn(colour) });
    }
  }
}

/** Writes a bar's title above it, reading upwards. */
function drawTitle(bar, area) {
  const margin = 3;
  pen.save();
  pen.translate(area.x + area.width / 2, area.y - margin);
  pen.rotate(-Math.PI / 2);
  write(fitted(bar.title, area.y - margin), 0, 0, { align: "left" });
  pen.restore();
}

/** Draws every bar. */
export function drawBars() {
  content.bars.forEach((bar, place) => {
    const area = layout.bars[place];
    const image = imageFor(area);
    paint(image, barLayers[place], { bins: [0, nBins], rows: state.rows });
    putImage(image, area);
    drawTitle(bar, area);
    if (hasNames(bar)) {
      drawNames(bar, area);
    }
  });
}
