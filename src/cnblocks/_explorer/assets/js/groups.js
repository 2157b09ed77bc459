// The things that a reader can choose: a cell, a group, a subclone or a branch. Each is {kind, index}.
// After its cells, a layer has rows for the consensus of all cells, of each group and of each subclone,
// and then for that of the cells which each group and each subclone is compared with.

import { content, nCells } from "./content.js";
import { lengthOf, rangesWith } from "./numbers.js";
import { capitalised } from "./words.js";

export const ALL_CELLS = { kind: "all", index: 0 };
export const ITEMS = {
  cell: content.cells,
  group: content.groups,
  subclone: content.subclones,
  branch: content.branches,
};

/** Returns the bar of the groups or of the subclones, or undefined if there is none. */
export function barOf(kind) {
  return content.bars.find((bar) => bar.kind === kind);
}

/** Returns the group or the subclone that a row belongs to, or null. */
export function ownerOf(row, kind) {
  const code = barOf(kind)?.codes[row];
  return code ? { kind, index: code - 1 } : null;
}

/** Returns the row of a layer that holds the item's profile. A branch has none. */
export function profileRowOf({ kind, index }) {
  const firstRows = { cell: 0, all: nCells, group: nCells + 1, subclone: nCells + 1 + content.groups.length };
  return firstRows[kind] + index;
}

/** Returns the {row, name} of the consensus that an item's profile is drawn over, or null if it stands alone. */
export function referenceOf(item) {
  if (item.kind === "cell") {
    const owner = ownerOf(item.index, "group") ?? ALL_CELLS;
    return { row: profileRowOf(owner), name: nameOf(owner) };
  }
  const { reference, referenceInWords } = ITEMS[item.kind][item.index];
  const row = profileRowOf(item) + content.groups.length + content.subclones.length;
  return reference.length > 0 ? { row, name: referenceInWords } : null;
}

/** Returns whether a row counts among those that an item is compared with. Without such groups, any row does. */
export function isComparedWith({ kind, index }, row) {
  const { reference = [] } = ITEMS[kind][index];
  return reference.length === 0 || (!content.isFlagged[row] && reference.includes(barOf(kind).codes[row] - 1));
}

/** Returns the node of a branch, the leaf of a group, or -1 for any other item. */
export function nodeOf(item) {
  if (item?.kind === "group") {
    return content.branches.findIndex(({ group }) => group === item.index);
  }
  return item?.kind === "branch" ? item.index : -1;
}

/** Returns the number of an item's cells in the data, of which the page may hold fewer. */
export function sizeOf({ kind, index }) {
  const { nCells: size, rows } = ITEMS[kind][index];
  const groups = kind === "branch" ? groupsWithin(rows) : [];
  return groups.length > 0 ? groups.reduce((sum, group) => sum + group.nCells, 0) : (size ?? lengthOf(rows));
}

/** Returns the ranges of an item's rows. A subclone has several, since flagged cells stand below their clone. */
export function rowsOf({ kind, index }) {
  switch (kind) {
    case "all":
      return [[0, nCells]];
    case "cell":
      return [[index, index + 1]];
    case "branch":
      return [content.branches[index].rows];
    default:
      return rangesWith(barOf(kind).codes, index + 1);
  }
}

/** Returns the colour of a group or a subclone. */
export function colourOf({ kind, index }) {
  return barOf(kind).values[index + 1].colour;
}

/** Returns an item in words, such as "clone 3". */
export function nameOf({ kind, index }) {
  switch (kind) {
    case "all":
      return `all ${content.unit}s`;
    case "cell":
      return content.cells[index];
    case "branch":
      return nameOfBranch(content.branches[index]);
    default:
      return `${kind === "group" ? content.noun : kind} ${ITEMS[kind][index].name}`;
  }
}

/** Returns an item's name at the start of a line. That of a cell stays as it is. */
export function headingOf(item) {
  return item.kind === "cell" ? nameOf(item) : capitalised(nameOf(item));
}

/** Returns the groups whose leaves in the tree lie within these rows. */
function groupsWithin([first, stop]) {
  const leaves = content.branches.filter(({ group, rows }) => group >= 0 && rows[0] >= first && rows[1] <= stop);
  return leaves.map(({ group }) => content.groups[group]);
}

/** Returns a branch in words, by the groups below it. */
function nameOfBranch({ rows }) {
  const names = groupsWithin(rows).map(({ name }) => name);
  return names.length === 0 ? "branch" : `branch to ${content.noun}${names.length > 1 ? "s" : ""} ${names.join(", ")}`;
}
