// The bars beside the rows: groups, subclones, status and annotations.

import { painting } from "./blend.js";
import { content, nBins, nCells } from "./content.js";
import { hasNames, layout, yOf } from "./layout.js";
import { overlapOf, stretchesOf } from "./numbers.js";
import { fitted, inkOn, LINE_HEIGHT, pixelsIn, putImage, widthOf, write } from "./pen.js";
import { state } from "./state.js";

/** Returns a bar as a layer in which every row is one run, so that it is painted as the heatmap is. */
function asLayer({ codes, values }) {
  const offsets = Uint32Array.from({ length: nCells + 1 }, (_, row) => row);
  const colours = values.map(({ colour }) => colour);
  return { offsets, codes, colours, starts: new Uint8Array(nCells), differs: new Uint8Array(nCells) };
}

const barLayers = content.bars.map(asLayer);

/** Writes each category's name on the part of it that is in view, where there is room. */
function drawNames(bar, area) {
  for (const { value, range } of stretchesOf(bar.codes)) {
    const [top, bottom] = overlapOf(range, state.rows).map(yOf);
    if (bottom - top >= LINE_HEIGHT - 3) {
      const { text, colour } = bar.values[value];
      const isUpright = widthOf(text) > area.width && bottom - top > area.width;
      const name = fitted(text, isUpright ? bottom - top : area.width);
      // An ellipsis after a letter or two would name nothing.
      if (name === text || widthOf(name) > 2 * LINE_HEIGHT) {
        write(name, area.x + area.width / 2, (top + bottom) / 2, { colour: inkOn(colour), isUpright });
      }
    }
  }
}

/** Writes a bar's title above it, reading upwards. */
function drawTitle(bar, area) {
  const margin = 3;
  const title = fitted(bar.title, layout.axis.height - margin);
  write(title, area.x + area.width / 2, area.y - margin, { align: "left", isUpright: true });
}

/** Draws every bar. */
export function drawBars() {
  content.bars.forEach((bar, place) => {
    const [area, layer] = [layout.bars[place], barLayers[place]];
    putImage(painting(pixelsIn(area), layer, layer.colours, { bins: [0, nBins], rows: state.rows }), area);
    drawTitle(bar, area);
    if (hasNames(bar)) {
      drawNames(bar, area);
    }
  });
}
