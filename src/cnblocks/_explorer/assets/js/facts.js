// What the page says: about a cell, a value or a branch as pairs of a term and its description, and about the view.

import { content, isSample, layers, nCells } from "./content.js";
import { bandOf, binNames, placeText } from "./genome.js";
import { nameOf, nodeOf, ownerOf, profileRowOf, rowsOf, sizeOf } from "./groups.js";
import { wholeView } from "./layout.js";
import { lengthOf } from "./numbers.js";
import { valueAt } from "./runs.js";
import { layerOfProfiles, state } from "./state.js";
import { capitalised, counted, percent, withCommas } from "./words.js";

/** Returns a cell's value in each bar. */
export function annotationsOf(row) {
  return content.bars.map(({ title, codes, values }) => [title, values[codes[row]].text || "none"]);
}

/** Returns a cell's name and its value in each bar. */
export function factsOfCell(row) {
  return [[capitalised(content.unit), content.cells[row]], ...annotationsOf(row)];
}

/** Returns the place of a bin. */
export function factsOfBin(bin) {
  const facts = [[binNames ? "Bin" : "Position", placeText([bin, bin + 1])]];
  return bandOf(bin) ? [...facts, ["Band", bandOf(bin)]] : facts;
}

/** Returns the cell, the place and the values of one entry of the heatmap. */
export function factsOfEntry({ row, bin }) {
  const isDecomposed = state.layer === "primary" || state.layer === "residual";
  const names = ["total", "alleles", ...(isDecomposed ? ["primary", "residual"] : []), "private"];
  const shown = content.layers.filter(({ name }) => names.includes(name));
  const values = shown.map((layer) => [layer.title, valueAt(layer, row, bin).text]);
  const [called] = valueAt(layers.get("total"), row, bin).copies ?? [];
  if (isDecomposed && called > content.cap) {
    values.push(["Capped", `The call of ${called} counts as ${content.cap}, so the residual misses the excess.`]);
  }
  const group = ownerOf(row, "group");
  if (group) {
    const consensus = valueAt(layerOfProfiles(), profileRowOf(group), bin);
    const isMixed = content.groups[group.index].mixed.some(([first, stop]) => first <= bin && bin < stop);
    values.push([`Consensus of its ${content.noun}`, isMixed && !consensus.copies ? "mixed" : consensus.text]);
  }
  return [...factsOfCell(row), ...factsOfBin(bin), ...values];
}

/** Returns the size of a group, a subclone or a branch, and the events and support of any branch that leads to it. */
export function factsOfItem(item) {
  const nShown = rowsOf(item).reduce((sum, rows) => sum + lengthOf(rows), 0);
  const nAll = sizeOf(item);
  const size = nShown < nAll ? `${withCommas(nAll)}, of which ${withCommas(nShown)} are shown` : withCommas(nAll);
  const facts = [[`${capitalised(content.unit)}s`, size]];
  const { events, support } = content.branches[nodeOf(item)] ?? {};
  if (events) {
    facts.push(["Events on its branch", withCommas(events.length)]);
  }
  if (typeof support === "number") {
    facts.push(["Bootstrap support", percent(support)]);
  }
  return facts;
}

/** Returns a branch's name and facts. */
export function factsOfBranch(item) {
  return [["Tree", capitalised(nameOf(item))], ...factsOfItem(item)];
}

/** Returns the bins and rows that are in view, in words. */
export function aboutView() {
  const { bins, rows } = wholeView();
  return `${placeText(bins)}, rows ${withCommas(rows[0] + 1)} to ${withCommas(rows[1])}`;
}

/** Returns the warning that the page holds only some of the cells, or "" if it holds all. */
export function aboutSample() {
  const finest = content.subclones.length > 0 ? "subclone" : content.noun;
  const drawnFrom = content.groups.length > 0 ? `, drawn from every ${finest}` : "";
  const sample = `a sample of ${counted(nCells, content.unit)} out of ${withCommas(content.nAllCells)}`;
  return isSample ? `The rows are ${sample}${drawnFrom}. Small groups look larger than they are.` : "";
}
