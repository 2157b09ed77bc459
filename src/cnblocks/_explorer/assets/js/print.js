// The view as a figure for a paper. Its size and its text do not depend on the window.

import { CanvasSurface } from "./canvas.js";
import { content, layers } from "./content.js";
import { element } from "./dom.js";
import { titleOf } from "./events.js";
import { aboutSample, aboutView } from "./facts.js";
import { drawParts, inLayout } from "./figure.js";
import { nameOf } from "./groups.js";
import { layout } from "./layout.js";
import { legendHeight, legendsForPrint } from "./legend.js";
import { lengthOf } from "./numbers.js";
import { drawOn, FAINT_INK, fill, fitted, LINE_HEIGHT, widthOf, write } from "./pen.js";
import { MILLIMETRES_PER_INCH, pngOf } from "./png.js";
import { state } from "./state.js";
import { SvgSurface } from "./svg.js";

const PRINT_DPI = 300;
const PRINT_MILLIMETRES = 180; // the width of two columns in most journals
// Lengths are in the pen's units. With so many across, its text is set in 7 points.
const PRINT_WIDTH = 800;
const PRINT_MARGIN = 16;
const PRINT_BODY_HEIGHT = 540; // of the axis, the heatmap and the profile
const TEXT_WIDTH = PRINT_WIDTH - 2 * PRINT_MARGIN;
const PRINT_PIXEL_RATIO = ((PRINT_MILLIMETRES / MILLIMETRES_PER_INCH) * PRINT_DPI) / PRINT_WIDTH;

/** Returns a text as lines that fit between the margins, each with its style. */
function wrapped(text, style = {}) {
  const lines = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    if (lines.length > 0 && widthOf(`${lines.at(-1)} ${word}`, style.isBold) <= TEXT_WIDTH) {
      lines.push(`${lines.pop()} ${word}`);
    } else {
      lines.push(fitted(word, TEXT_WIDTH, style.isBold));
    }
  }
  return lines.map((line) => ({ line, style }));
}

/** Returns the lines above the figure, which say what it shows. */
function headingLines() {
  return [
    ...wrapped(content.title, { isBold: true }),
    ...wrapped(state.mark ? titleOf(state.mark) : "", { isBold: true }),
    ...wrapped(`${aboutView()}. ${aboutSample()}`),
  ];
}

/** Returns the lines below the figure, which explain its values and its marks. */
function noteLines() {
  const { width, height } = layout.heatmap;
  const blends = Math.max(lengthOf(state.bins) / width, lengthOf(state.rows) / height) > PRINT_PIXEL_RATIO;
  const sentences = [
    layers.get(state.layer).about,
    state.chosen && `The outline marks ${nameOf(state.chosen)}.`,
    state.mark && "Dashed lines mark the region in the title.",
    content.branches.some(({ isCutShort }) => isCutShort) && "A branch with two slashes is longer than drawn.",
    blends &&
      "A pixel that covers several values blends them, with more weight on those that differ from the consensus.",
  ];
  return wrapped(sentences.filter(Boolean).join(" "), { colour: FAINT_INK });
}

/** Writes lines of `wrapped` from this height down. */
function writeLines(lines, top) {
  lines.forEach(({ line, style }, number) => {
    write(line, PRINT_MARGIN, top + (number + 0.5) * LINE_HEIGHT, { align: "left", ...style });
  });
}

/** Draws the figure on the surface that `surfaceFor` makes for its size, and returns that surface. */
function printed(surfaceFor) {
  const [heading, legends] = [headingLines(), legendsForPrint()];
  const top = PRINT_MARGIN + (heading.length + 0.5) * LINE_HEIGHT;
  const legendsHeight = legendHeight(legends, TEXT_WIDTH);
  const body = { x: PRINT_MARGIN, y: top, width: TEXT_WIDTH, height: PRINT_BODY_HEIGHT + legendsHeight };
  return inLayout(body, legendsHeight, () => {
    const [notes, notesTop] = [noteLines(), body.y + body.height + LINE_HEIGHT / 2];
    const size = { width: PRINT_WIDTH, height: notesTop + notes.length * LINE_HEIGHT + PRINT_MARGIN };
    const target = surfaceFor(size);
    drawOn(target, () => {
      // A canvas is a little larger than its size, as it has whole pixels.
      fill({ x: 0, y: 0, width: size.width + 1, height: size.height + 1 }, "#ffffff");
      writeLines(heading, PRINT_MARGIN);
      drawParts(legends);
      writeLines(notes, notesTop);
    });
    return target;
  });
}

/** Returns a promise of the figure as a PNG file. */
export function viewAsPng() {
  const canvas = element("canvas", {});
  printed((size) => new CanvasSurface(canvas, size, PRINT_PIXEL_RATIO));
  return pngOf(canvas, PRINT_DPI);
}

/** Returns the figure as an SVG file. */
export function viewAsSvg() {
  return printed((size) => new SvgSurface(size, PRINT_PIXEL_RATIO, PRINT_MILLIMETRES / PRINT_WIDTH)).asBlob();
}
