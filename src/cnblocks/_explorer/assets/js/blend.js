// Paints rows of runs into an image. A pixel is the mean colour of all that it covers, weighted by area.
// Nothing is sampled, so an event is always in the picture, and the picture changes smoothly as the view moves.

import { nBins } from "./content.js";
import { lengthOf } from "./numbers.js";
import { channelsOf } from "./pen.js";
import { runAt } from "./runs.js";

// A value that differs from its group's consensus weighs so many times as much. An event that fills a sixth of a pixel
// then gives it half its colour. With more, the scattered errors of the calls would veil the consensus.
const WEIGHT_OF_DIFFERENCE = 5;
const N_SUMS = 4; // for each pixel: the weighted red, green and blue, and the weight

/** Returns the rows that a line of pixels covers, with fractions. Rows that are tall enough get sharp edges. */
function rowsOfLine(line, nLines, rows) {
  const rowsPerLine = lengthOf(rows) / nLines;
  const top = rows[0] + line * rowsPerLine;
  if (rowsPerLine > 1) {
    return [top, Math.min(top + rowsPerLine, rows[1])];
  }
  const middle = Math.floor(top + rowsPerLine / 2);
  return [middle, middle + 1];
}

/** Returns the left edge of every bin in pixels, within the image. Bins that are wide enough get sharp edges. */
function edgesInPixels(bins, width) {
  const pixelsPerBin = width / lengthOf(bins);
  const edges = new Float64Array(nBins + 1);
  for (let bin = 0; bin <= nBins; bin++) {
    const edge = Math.min(Math.max((bin - bins[0]) * pixelsPerBin, 0), width);
    edges[bin] = pixelsPerBin < 1 ? edge : Math.round(edge);
  }
  return edges;
}

/** Returns what a run adds to the sums of a pixel. Each code has an entry as it is, and then one where it differs. */
function termsOf(colours) {
  const terms = colours.flatMap((colour) => {
    const plain = [...channelsOf(colour), 1];
    return [...plain, ...plain.map((term) => WEIGHT_OF_DIFFERENCE * term)];
  });
  return Float64Array.from(terms);
}

/**
 * Adds one row to `steps`, which holds how much each sum changes from a pixel to the next.
 * So a run costs the same however long it is. An edge within a pixel is shared between that pixel and the next.
 */
function addRow(steps, { layer, terms, edges, bins }, row, share) {
  const { starts, codes, differs } = layer;
  const endOfRow = layer.offsets[row + 1];
  let before = -1;
  for (let run = runAt(layer, row, bins[0]); run < endOfRow && starts[run] < bins[1]; run++) {
    const edge = edges[starts[run]];
    const pixel = Math.floor(edge);
    const late = share * (edge - pixel);
    const early = share - late;
    const entry = N_SUMS * (2 * codes[run] + differs[run]);
    for (let sum = 0; sum < N_SUMS; sum++) {
      const change = terms[entry + sum] - (before < 0 ? 0 : terms[before + sum]);
      steps[N_SUMS * pixel + sum] += early * change;
      steps[N_SUMS * (pixel + 1) + sum] += late * change;
    }
    before = entry;
  }
}

/** Adds up the steps from left to right, and writes each pixel's mean colour. */
function paintLine(pixels, steps) {
  let [red, green, blue, weight] = [0, 0, 0, 0];
  for (let place = 0; place < pixels.length; place += N_SUMS) {
    red += steps[place];
    green += steps[place + 1];
    blue += steps[place + 2];
    weight += steps[place + 3];
    pixels[place] = red / weight;
    pixels[place + 1] = green / weight;
    pixels[place + 2] = blue / weight;
    pixels[place + 3] = 255;
  }
}

/** Returns an image of this size in pixels, with these bins and rows of a layer in the colours of its codes. */
export function painting(size, layer, colours, { bins, rows }) {
  const image = new ImageData(...size);
  const source = { layer, bins, terms: termsOf(colours), edges: edgesInPixels(bins, image.width) };
  const lineLength = N_SUMS * image.width;
  const steps = new Float64Array(lineLength + 2 * N_SUMS);
  let topBefore = null;
  for (let line = 0; line < image.height; line++) {
    const [top, bottom] = rowsOfLine(line, image.height, rows);
    const start = line * lineLength;
    if (top === topBefore) {
      image.data.copyWithin(start, start - lineLength, start);
      continue;
    }
    steps.fill(0);
    for (let row = Math.floor(top); row < bottom; row++) {
      addRow(steps, source, row, Math.min(row + 1, bottom) - Math.max(row, top));
    }
    paintLine(image.data.subarray(start, start + lineLength), steps);
    topBefore = top;
  }
  return image;
}
