// The search for a cell, a place in the genome, a group, or the cells with some annotation.
// Each finder returns null if the query is not of its kind. Otherwise it returns an {item}, {bins}, {marks} or a {problem}.

import { rowsWithCode, rowsWithNumber } from "./annotations.js";
import { content, isSample } from "./content.js";
import { byId } from "./dom.js";
import { genes } from "./genome.js";
import { ITEMS, nameOf } from "./groups.js";
import { findPlace } from "./places.js";
import { selectMarked } from "./selection.js";
import { update } from "./state.js";
import { binsAround, jump, rowsAround } from "./view.js";
import { counted, placeAmong, withCommas } from "./words.js";

const GENE_SYMBOL = /^[a-z][a-z\d.-]+$/i;
const COMPARISON = /^\s*(<=|>=|<|>|=|:|\s)\s*(.+)$/;
const COMPARE = {
  "<": (number, limit) => number < limit,
  "<=": (number, limit) => number <= limit,
  ">": (number, limit) => number > limit,
  ">=": (number, limit) => number >= limit,
};

/** Returns the rest of a text that begins with these words, or null. Case does not matter. */
function after(words, text) {
  return text.toLowerCase().startsWith(words.toLowerCase()) ? text.slice(words.length) : null;
}

function findCell(query) {
  const index = placeAmong(content.cells, query);
  return index < 0 ? null : { item: { kind: "cell", index } };
}

/** Finds a group or a subclone by its name alone, or as in "clone 3" and "Clone3". */
function findGroup(query) {
  for (const [kind, noun] of Object.entries({ group: content.noun, subclone: "subclone" })) {
    const names = ITEMS[kind].map(({ name }) => name);
    const withoutNoun = after(noun, query)?.replace(/^[\s_-]+/, "") ?? query;
    const index = [query, withoutNoun].map((name) => placeAmong(names, name)).find((place) => place >= 0);
    if (index !== undefined) {
      return { item: { kind, index } };
    }
  }
  return null;
}

/** Returns the marks of the rows that have this text in a bar of categories, or null if it has no such value. */
function rowsWithText(bar, text) {
  const texts = bar.values.map((value) => value.text);
  const code = bar.numbers ? -1 : placeAmong(texts, text);
  return code > 0 ? { marks: rowsWithCode(bar, code) } : null;
}

/** Finds the cells that meet a condition on a bar, such as "status replicating", "site=liver" or "reads > 1e5". */
function findByCondition(query) {
  for (const bar of content.bars) {
    const [, sign, value] = after(bar.title, query)?.match(COMPARISON) ?? [];
    if (sign && bar.numbers && Number.isFinite(Number(value))) {
      const compare = COMPARE[sign] ?? ((number, wanted) => number === wanted);
      return { marks: rowsWithNumber(bar, (number) => compare(number, Number(value))) };
    }
    if (sign && !COMPARE[sign]) {
      return rowsWithText(bar, value) ?? { problem: `No ${content.unit} has ${value} as its ${bar.title}.` };
    }
  }
  return null;
}

/** Finds the cells that have this value in any bar, such as "replicating". */
function findByValue(query) {
  return content.bars.reduce((earlier, bar) => earlier ?? rowsWithText(bar, query), null);
}

function findPartOfCell(query) {
  const lowered = query.toLowerCase();
  const matches = content.cells.filter((name) => name.toLowerCase().includes(lowered));
  if (matches.length > 1) {
    const several = `${withCommas(matches.length)} names contain this, such as ${matches[0]}. Type more of one.`;
    return { problem: several + aboutGenes(query) };
  }
  return matches.length === 1 ? findCell(matches[0]) : null;
}

/** Returns the sentences on how to add genes to the page, if the query could name one. */
function aboutGenes(query) {
  if (!GENE_SYMBOL.test(query)) {
    return "";
  }
  const held = genes.length === 0 ? "no genes" : counted(genes.length, "gene");
  return ` This page has ${held}. To add some, give a GTF or BED file to cnblocks run as --genes, or in Python as genes=.`;
}

/** Returns what to say when nothing matches. */
function nothingFound(query) {
  const sample = isSample ? ` The page holds only a sample of the ${content.unit}s.` : "";
  return `Nothing matches ${query}.${sample}${aboutGenes(query)}`;
}

// A query that could be of two kinds is of the earlier.
const FINDERS = [findCell, findPlace, findGroup, findByCondition, findByValue, findPartOfCell];

/** Goes to what the query names, or selects the cells that it describes, or says why it cannot. */
export function search(query) {
  const found = FINDERS.reduce((earlier, find) => earlier ?? find(query), null) ?? { problem: nothingFound(query) };
  const { problem, item, marks, bins, label } = found;
  if (problem) {
    update({ notice: problem, mark: null });
  } else if (item) {
    jump({ chosen: item, rows: rowsAround(item), notice: `Found ${nameOf(item)}.` });
  } else if (marks) {
    selectMarked(marks);
    byId("finder").open = true;
  } else {
    jump(label ? { bins: binsAround(bins), mark: { bins, label } } : { bins, mark: null });
  }
}
