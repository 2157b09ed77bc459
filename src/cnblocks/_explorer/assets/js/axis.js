// The genome axis above the heatmap. From the bottom up its lines are bands, chromosomes, positions and genes.

import {
  axisPlaceOf,
  chromosomes,
  chromosomesWithin,
  ends,
  genes,
  hasBands,
  hasCoordinates,
  starts,
} from "./genome.js";
import { layout, xOf } from "./layout.js";
import { overlapOf, wholeRange } from "./numbers.js";
import { drawLines, drawWithin, FAINT_INK, fill, INK, inkOn, LINE_HEIGHT, widthOf, write } from "./pen.js";
import { state } from "./state.js";

const STAINS = {
  gneg: "#f4f4f4",
  gpos25: "#cccccc",
  gpos33: "#bbbbbb",
  gpos50: "#999999",
  gpos66: "#777777",
  gpos75: "#666666",
  gpos100: "#333333",
  acen: "#b03024",
};
const ARM_STAINS = { p: "gneg", q: "gpos25" };
const OTHER_STAIN = "#b9c6d6";
const CHROMOSOME_SHADES = ["#e4e8eb", "#f6f7f8"];
const LEAST_BAND_WIDTH = 3; // pixels on average
const NAME_GAP = 2; // pixels between the names of two chromosomes
const TICK_SPACING = 90; // pixels at least, which is room for a position
const MOST_GENES_NAMED = 25; // in view; of more, only an arbitrary few would find room

const genePlaces = genes
  .filter(([, chromosome]) => chromosome >= 0)
  .map(([name, chromosome, start, end]) => ({ name, bin: axisPlaceOf(chromosomes[chromosome], (start + end) / 2) }))
  .sort((one, other) => one.bin - other.bin);

/** Fills the part of a range of bins that is in view, and writes a label on it if there is room. */
function drawStretch(bins, y, colour, label) {
  const [left, right] = overlapOf(bins, state.bins).map(xOf);
  if (right <= left) {
    return;
  }
  fill({ x: left, y, width: right - left, height: LINE_HEIGHT - 1 }, colour);
  if (widthOf(label) <= right - left) {
    write(label, (left + right) / 2, y + LINE_HEIGHT / 2, { colour: inkOn(colour) });
  }
}

/** Returns the two arms of a chromosome, in the form of bands. */
function armsOf(chromosome) {
  return Object.entries(ARM_STAINS).flatMap(([name, stain]) => {
    const bands = chromosome.bands.filter((band) => band.name.startsWith(name));
    return bands.length > 0 ? [{ name, stain, start: bands[0].start, end: bands.at(-1).end }] : [];
  });
}

/** Draws the Giemsa bands, or the arms where the bands would be too narrow to tell apart. */
function drawBands(y) {
  const visible = chromosomesWithin(state.bins);
  const nBands = visible.reduce((sum, { bands }) => sum + bands.length, 0);
  const showsArms = layout.axis.width / nBands < LEAST_BAND_WIDTH;
  for (const chromosome of visible) {
    const arms = showsArms ? armsOf(chromosome) : [];
    for (const { name, start, end, stain } of arms.length > 0 ? arms : chromosome.bands) {
      const bins = [axisPlaceOf(chromosome, start), axisPlaceOf(chromosome, end + 1)];
      drawStretch(bins, y, STAINS[stain] ?? OTHER_STAIN, name);
    }
  }
}

/** Writes each {label, x} from left to right, if it stays on the axis and keeps this gap from the one before. */
function writeApart(labels, y, colour, gap) {
  let freeFrom = layout.axis.x;
  for (const { label, x } of labels) {
    const halfWidth = widthOf(label) / 2;
    if (x - halfWidth >= freeFrom && x + halfWidth <= layout.axis.x + layout.axis.width) {
      write(label, x, y, { colour });
      freeFrom = x + halfWidth + gap;
    }
  }
}

/** Draws the chromosomes in alternating shades. The name of a narrow one may overhang it, if it covers no other. */
function drawChromosomes(y) {
  chromosomes.forEach(({ first, stop }, place) => {
    drawStretch([first, stop], y, CHROMOSOME_SHADES[place % 2], "");
  });
  const names = chromosomesWithin(state.bins).map(({ name, first, stop }) => {
    const [left, right] = overlapOf([first, stop], state.bins).map(xOf);
    return { label: name, x: (left + right) / 2 };
  });
  writeApart(names, y + LINE_HEIGHT / 2, INK, NAME_GAP);
}

/** Returns the least of 1, 2, 5, 10, 20 and so on that is no less than this. */
function roundStep(least) {
  const power = 10 ** Math.floor(Math.log10(Math.max(least, 1)));
  return [1, 2, 5, 10].map((factor) => factor * power).find((step) => step >= least);
}

/** Returns round positions on the part of a chromosome that is in view, each with the point where it is drawn. */
function ticksOf(chromosome) {
  const [first, stop] = wholeRange(overlapOf([chromosome.first, chromosome.stop], state.bins));
  const nTicks = (xOf(stop) - xOf(first)) / TICK_SPACING;
  if (nTicks < 2) {
    return [];
  }
  const step = roundStep((ends[stop - 1] - starts[first]) / nTicks);
  const ticks = [];
  for (let position = Math.ceil(starts[first] / step) * step; position < ends[stop - 1]; position += step) {
    const bin = axisPlaceOf(chromosome, position + 1);
    const whole = Math.floor(bin);
    // A position in a stretch without bins has no place of its own.
    if (position + 1 >= starts[whole] && position < ends[whole]) {
      ticks.push({ label: `${position / 1e6} Mb`, x: xOf(bin) });
    }
  }
  return ticks;
}

/** Draws a tick for each {label, x} from left to right, with its label where that covers no other. */
function drawTicks(ticks, y, colour) {
  const lines = ticks.map(({ x }) => [x, y + LINE_HEIGHT - 3, x, y + LINE_HEIGHT]);
  drawLines(lines, colour);
  writeApart(ticks, y + LINE_HEIGHT / 2 - 1, colour, LINE_HEIGHT / 2);
}

/** Draws the positions on every chromosome that is wide enough. */
function drawPositions(y) {
  drawTicks(chromosomesWithin(state.bins).flatMap(ticksOf), y, FAINT_INK);
}

/** Names the genes in view, if they are few. */
function drawGenes(y) {
  const visible = genePlaces.filter(({ bin }) => bin >= state.bins[0] && bin <= state.bins[1]);
  if (visible.length <= MOST_GENES_NAMED) {
    const ticks = visible.map(({ name, bin }) => ({ label: name, x: xOf(bin) }));
    drawTicks(ticks, y, INK);
  }
}

/** Draws the axis. */
export function drawAxis() {
  const lines = [hasBands && drawBands, drawChromosomes, hasCoordinates && drawPositions, drawGenes].filter(Boolean);
  drawWithin(layout.axis, () => {
    lines.forEach((drawLine, place) => {
      drawLine(layout.heatmap.y - 1 - (place + 1) * LINE_HEIGHT);
    });
  });
}
