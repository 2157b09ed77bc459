// The tree beside the rows. Its nodes come in preorder, and each stands for the branch that leads to it.

import { content } from "./content.js";
import { nodeOf } from "./groups.js";
import { layout, yOf } from "./layout.js";
import { clamp, lengthOf, overlapOf } from "./numbers.js";
import { ACCENT, drawLines, drawWithin, INK, RULE } from "./pen.js";
import { state } from "./state.js";

const REACH = 6; // pixels from a branch within which the pointer is on it
const ROOT_MARGIN = 4; // pixels

const { branches } = content;
const treeDepth = branches.reduce((deepest, { depth }) => Math.max(deepest, depth), 0) || 1;
const childrenOf = branches.map(() => []);
branches.forEach(({ parent }, node) => {
  childrenOf[parent]?.push(node);
});

/** Returns the point of every node. A leaf faces those of its rows that are in view. */
function nodePoints() {
  const { x, width } = layout.tree;
  const points = branches.map(({ depth }) => ({ x: x + ROOT_MARGIN + (depth / treeDepth) * (width - ROOT_MARGIN) }));
  for (let node = branches.length - 1; node >= 0; node--) {
    const children = childrenOf[node];
    if (children.length > 0) {
      points[node].y = (points[children[0]].y + points[children.at(-1)].y) / 2;
    } else {
      const visible = overlapOf(branches[node].rows, state.rows);
      const [first, stop] = lengthOf(visible) > 0 ? visible : branches[node].rows;
      points[node].y = yOf((first + stop) / 2);
    }
  }
  return points;
}

/** Returns the horizontal line of a node's branch. */
function branchLine(node, points) {
  const { x, y } = points[node];
  return [points[branches[node].parent]?.x ?? layout.tree.x, y, x, y];
}

/** Returns two slashes across a branch, which say that it is longer than drawn. */
function slashesAcross([left, y, right]) {
  const middle = (left + right) / 2;
  return [middle - 2, middle + 2].map((x) => [x - 2, y + 4, x + 2, y - 4]);
}

/** Returns the item that a node stands for: a group if it is one's leaf, and otherwise a branch. */
export function itemOf(node) {
  const { group } = branches[node];
  return group >= 0 ? { kind: "group", index: group } : { kind: "branch", index: node };
}

/** Draws the tree, with the chosen branch in bold. */
export function drawTree() {
  const points = nodePoints();
  const rightEdge = layout.tree.x + layout.tree.width;
  const [lines, guides] = [[], []];
  points.forEach(({ x, y }, node) => {
    const children = childrenOf[node];
    lines.push(branchLine(node, points));
    if (branches[node].isCutShort) {
      lines.push(...slashesAcross(branchLine(node, points)));
    }
    if (children.length > 0) {
      lines.push([x, points[children[0]].y, x, points[children.at(-1)].y]);
    } else if (branches[node].group >= 0) {
      guides.push([x, y, rightEdge, y]);
    }
  });
  drawWithin(layout.tree, () => {
    drawLines(guides, RULE);
    drawLines(lines, INK);
    const chosen = nodeOf(state.chosen);
    drawLines(chosen < 0 ? [] : [branchLine(chosen, points)], ACCENT, 4);
  });
}

/** Returns the item of the branch nearest to a point, or null if none is within reach. */
export function branchAt(point) {
  const points = nodePoints();
  let nearest = { distance: REACH, item: null };
  points.forEach((_, node) => {
    const [left, y, end] = branchLine(node, points);
    const right = childrenOf[node].length > 0 ? end : layout.tree.x + layout.tree.width;
    const distance = Math.hypot(point.x - clamp(point.x, left, right), point.y - y);
    if (distance < nearest.distance) {
      nearest = { distance, item: itemOf(node) };
    }
  });
  return nearest.item;
}
