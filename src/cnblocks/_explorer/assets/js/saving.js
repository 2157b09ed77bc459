// The files that a reader can save: the selected cells, and the view.

import { content } from "./content.js";
import { element } from "./dom.js";
import { viewAsPng, viewAsSvg } from "./print.js";
import { selectedRows } from "./selection.js";

const BEGINS_FORMULA = /^[=+\-@\t\r]/;
const KEEP_MILLISECONDS = 60_000; // for which a saved file stays in memory, as the browser may ask where to put it

/** Hands a file to the browser's downloads. */
function download(blob, name) {
  const href = URL.createObjectURL(blob);
  element("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), KEEP_MILLISECONDS);
}

/** Returns a text as a field of CSV. An apostrophe keeps a spreadsheet from running it as a formula. */
function asField(text) {
  const isFormula = BEGINS_FORMULA.test(text) && Number.isNaN(Number(text));
  const inert = isFormula ? `'${text}` : text;
  return /[",;\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

/** Saves the names of the selected cells, with their value in each bar. */
export function saveSelection() {
  const header = [content.unit, ...content.bars.map(({ title }) => title)];
  const records = selectedRows().map((row) => [
    content.cells[row],
    ...content.bars.map(({ codes, values }) => values[codes[row]].text),
  ]);
  const lines = [header, ...records].map((texts) => `${texts.map(asField).join(",")}\n`);
  download(new Blob(lines, { type: "text/csv" }), `selected_${content.unit}s.csv`);
}

/** Saves the view for print, as a PNG. */
export async function savePng() {
  download(await viewAsPng(), "heatmap.png");
}

/** Saves the view for print, as an SVG. */
export function saveSvg() {
  download(viewAsSvg(), "heatmap.svg");
}
