// Drawing on the canvas. Lengths are in CSS pixels, and an area is {x, y, width, height}.

export const INK = "#1d2329";
export const FAINT_INK = "#59636d";
export const RULE = "#cfd5db";
export const ACCENT = "#1f5f99";
export const FONT = '11px system-ui, "Segoe UI", Helvetica, Arial, sans-serif';
export const LINE_HEIGHT = 14;
export const pen = document.getElementById("canvas").getContext("2d");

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

/** Returns the width of a text. */
export function widthOf(text) {
  pen.font = FONT;
  return pen.measureText(text).width;
}

/** Returns the text, cut short with an ellipsis if it is wider than this. */
export function fitted(text, width) {
  if (widthOf(text) <= width) {
    return text;
  }
  const characters = [...text];
  while (characters.length > 1 && widthOf(`${characters.join("")}…`) > width) {
    characters.pop();
  }
  return `${characters.join("")}…`;
}

/** Writes a text, centred on the height `y`. */
export function write(text, x, y, { align = "center", colour = INK } = {}) {
  Object.assign(pen, { font: FONT, fillStyle: colour, textAlign: align, textBaseline: "middle" });
  pen.fillText(text, x, y);
}

/** Fills an area. */
export function fill({ x, y, width, height }, colour) {
  pen.fillStyle = colour;
  pen.fillRect(x, y, width, height);
}

/** Draws the edge of an area. */
export function outline({ x, y, width, height }, colour, lineWidth = 1) {
  Object.assign(pen, { strokeStyle: colour, lineWidth });
  pen.strokeRect(x, y, width, height);
}

/** Draws straight lines, each given as [x0, y0, x1, y1]. */
export function drawLines(lines, colour, lineWidth = 1, dashes = []) {
  Object.assign(pen, { strokeStyle: colour, lineWidth });
  pen.setLineDash(dashes);
  pen.beginPath();
  for (const [x0, y0, x1, y1] of lines) {
    pen.moveTo(x0, y0);
    pen.lineTo(x1, y1);
  }
  pen.stroke();
  pen.setLineDash([]);
}

/** Calls `draw`, and lets it reach only this area. */
export function drawWithin({ x, y, width, height }, draw) {
  pen.save();
  pen.beginPath();
  pen.rect(x, y, width, height);
  pen.clip();
  draw();
  pen.restore();
}

/** Returns a blank image with one pixel for each of the screen's in this area. */
export function imageFor({ width, height }) {
  return new ImageData(Math.round(width * devicePixelRatio), Math.round(height * devicePixelRatio));
}

/** Puts an image of `imageFor` in its area. */
export function putImage(image, { x, y }) {
  pen.putImageData(image, Math.round(x * devicePixelRatio), Math.round(y * devicePixelRatio));
}
