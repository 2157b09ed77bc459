// Drawing. Lengths are in CSS pixels, and an area is {x, y, width, height}.
// The strokes go to a surface: the canvas on the screen, or a picture for print. See `canvas.js` and `svg.js`.

export const INK = "#1d2329";
export const FAINT_INK = "#59636d";
export const RULE = "#cfd5db";
export const ACCENT = "#1f5f99";
export const FONT_SIZE = 11;
export const FONT_FAMILY = "Arial, Helvetica, sans-serif"; // which journals ask for, and drawing programs have
export const LINE_HEIGHT = 14;
const BASELINE = 0.33 * FONT_SIZE; // below the middle of a line

const ruler = document.createElement("canvas").getContext("2d");
let surface = null;

/** Calls `draw`, and sends what it draws to this surface. */
export function drawOn(target, draw) {
  surface = target;
  draw();
}

/** Returns the red, green and blue of a colour such as "#1f5f99". */
export function channelsOf(colour) {
  return [1, 3, 5].map((place) => Number.parseInt(colour.slice(place, place + 2), 16));
}

/** Returns the colour of text that can be read on this background. */
export function inkOn(background) {
  const [red, green, blue] = channelsOf(background);
  const brightness = (0.299 * red + 0.587 * green + 0.114 * blue) / 255;
  return brightness > 0.55 ? "#000000" : "#ffffff";
}

/** Returns the font as CSS writes it. */
export function fontOf(isBold) {
  return `${isBold ? "bold " : ""}${FONT_SIZE}px ${FONT_FAMILY}`;
}

/** Returns the width of a text. */
export function widthOf(text, isBold = false) {
  ruler.font = fontOf(isBold);
  return ruler.measureText(text).width;
}

/** Returns the text, cut short with an ellipsis if it is wider than this. */
export function fitted(text, width, isBold = false) {
  if (widthOf(text, isBold) <= width) {
    return text;
  }
  const characters = [...text];
  while (characters.length > 1 && widthOf(`${characters.join("")}…`, isBold) > width) {
    characters.pop();
  }
  return `${characters.join("")}…`;
}

/** Writes a text, centred on the height `y`. An upright one reads upwards, and is centred on `x`. */
export function write(text, x, y, { align = "center", colour = INK, isBold = false, isUpright = false } = {}) {
  const start = isUpright ? { x: x + BASELINE, y } : { x, y: y + BASELINE };
  surface.write(String(text), start, { align, colour, isBold, isUpright });
}

/** Fills an area. */
export function fill(area, colour) {
  surface.fill(area, colour);
}

/** Draws the edge of an area. */
export function outline(area, colour, lineWidth = 1) {
  surface.outline(area, colour, lineWidth);
}

/** Draws straight lines, each given as [x0, y0, x1, y1]. */
export function drawLines(lines, colour, lineWidth = 1, dashes = []) {
  if (lines.length > 0) {
    surface.drawLines(lines, colour, lineWidth, dashes);
  }
}

/** Calls `draw`, and lets it reach only this area. */
export function drawWithin(area, draw) {
  surface.drawWithin(area, draw);
}

/** Returns the numbers of the surface's pixels across and down an area. */
export function pixelsIn({ width, height }) {
  return [width, height].map((length) => Math.round(length * surface.pixelRatio));
}

/** Puts an image in an area, whose `pixelsIn` it has. */
export function putImage(image, area) {
  surface.putImage(image, area);
}
