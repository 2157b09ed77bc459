// The things that a reader can choose: a cell, a group, a subclone or a branch. Each is {kind, index}.
// After its cells, a layer has rows for the consensus of all cells, of each group and of each subclone.

import { content, nCells } from "./content.js";
import { rangesWith } from "./numbers.js";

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

/** Returns what an item is compared with: a cell and a subclone with their group, and the rest with all cells. */
export function parentOf({ kind, index }) {
  if (kind === "cell") {
    return ownerOf(index, "group") ?? ALL_CELLS;
  }
  const group = kind === "subclone" ? content.subclones[index].parent : -1;
  return group < 0 ? ALL_CELLS : { kind: "group", index: group };
}

/** Returns the row of a layer that holds the item's profile. A branch has none. */
export function profileRowOf({ kind, index }) {
  const firstRows = { cell: 0, all: nCells, group: nCells + 1, subclone: nCells + 1 + content.groups.length };
  return firstRows[kind] + index;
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

/** Returns a branch in words, by the groups below it. */
function nameOfBranch({ rows: [first, stop] }) {
  const leaves = content.branches.filter(({ group, rows }) => group >= 0 && rows[0] >= first && rows[1] <= stop);
  if (leaves.length === 0) {
    return "branch";
  }
  const names = leaves.map(({ group }) => content.groups[group].name);
  return `branch to ${content.noun}${names.length > 1 ? "s" : ""} ${names.join(", ")}`;
}
