// The profile below the heatmap: that of the chosen cell or group, over the consensus that it is compared with.

import { chromosomesWithin } from "./genome.js";
import { ALL_CELLS, nameOf, profileRowOf, referenceOf } from "./groups.js";
import { lineAtBin } from "./heatmap.js";
import { layout, xOf } from "./layout.js";
import { clamp, lengthOf, overlapOf } from "./numbers.js";
import { drawLines, drawWithin, FAINT_INK, fitted, INK, LINE_HEIGHT, RULE, widthOf, write } from "./pen.js";
import { runsWithin } from "./runs.js";
import { layerOfProfiles, state } from "./state.js";

// The thin line of the chosen item, the wide one of the consensus, and a shift in pixels that keeps equal alleles apart.
const TOTAL_TRACKS = [{ name: "", thin: INK, wide: "#b5c4d2", shift: 0 }];
const ALLELE_TRACKS = [
  { name: "A", thin: "#b34700", wide: "#fdd9ab", shift: -2 },
  { name: "B", thin: "#1a55b0", wide: "#bcd9f6", shift: 2 },
];
const LINE_WIDTHS = { thin: 1.5, wide: 5 };
const N_GRID_STEPS = 4; // at most
const LEAST_TOP = 4; // copies at the top of the scale
const MOST_TOP = 12; // copies; more are drawn at the top, so that single copies stay apart, unless they are marked
const SCALE_WIDTH = 34; // pixels between the profile and the title of its numbers
const KEY_LINE = 14; // pixels
const MOST_OF_KEY = 0.6; // of the figure's width for one name, so that a long one leaves room for the other
const INSET = 5; // pixels between the scale's ends and the edges

/** Returns the profiles to draw, from back to front. */
function profilesToDraw(layer) {
  const profile = (style, row, label) => {
    const runs = runsWithin(layer, row, state.bins).filter(({ value }) => value.copies);
    return { style, label, runs };
  };
  const item = state.chosen;
  if (!item || item.kind === "branch") {
    return [profile("wide", profileRowOf(ALL_CELLS), `consensus of ${nameOf(ALL_CELLS)}`)];
  }
  const own = profile("thin", profileRowOf(item), `${item.kind === "cell" ? "" : "consensus of "}${nameOf(item)}`);
  const reference = referenceOf(item);
  return reference ? [profile("wide", reference.row, `consensus of ${reference.name}`), own] : [own];
}

/** Returns the highest number of copies that these profiles have within some bins. */
function mostCopies(profiles, within) {
  const runs = profiles.flatMap((profile) => profile.runs).filter(({ bins }) => lengthOf(overlapOf(bins, within)) > 0);
  return runs.reduce((most, { value }) => Math.max(most, ...value.copies), 0);
}

/** Draws the grid, with its copy numbers on the left. */
function drawScale(area, { most, top, step }, heightOf) {
  write("Copies", area.x - SCALE_WIDTH, area.y + area.height / 2, { colour: FAINT_INK, isUpright: true });
  for (let copies = top; copies >= 0; copies -= step) {
    const y = heightOf(copies);
    drawLines([[area.x, y, area.x + area.width, y]], RULE, 0.5);
    write(copies === top && most > top ? `≥${top}` : copies, area.x - 4, y, { align: "right", colour: FAINT_INK });
  }
}

/** Says above the profiles which line is which. The key begins further left if it needs the room. */
function drawKey(profiles, tracks) {
  const keys = [...profiles].reverse().flatMap(({ style, label }) =>
    tracks.map((track, place) => {
      const text = [track.name, place === tracks.length - 1 && label].filter(Boolean).join(": ");
      return { text, colour: track[style], lineWidth: LINE_WIDTHS[style], width: widthOf(text) + 2 * KEY_LINE };
    }),
  );
  const right = layout.profile.x + layout.profile.width;
  const wholeWidth = keys.reduce((sum, { width }) => sum + width, 0);
  const y = layout.profile.y + LINE_HEIGHT / 2;
  let x = clamp(right - wholeWidth, layout.legend.x, layout.profile.x);
  for (const { text, colour, lineWidth } of keys) {
    const room = Math.min(right - x, MOST_OF_KEY * layout.legend.width) - KEY_LINE - 4;
    const shown = fitted(text, room);
    drawLines([[x, y, x + KEY_LINE, y]], colour, lineWidth);
    write(shown, x + KEY_LINE + 4, y, { align: "left" });
    x += widthOf(shown) + 2 * KEY_LINE;
  }
}

/** Draws the profiles of the alleles if the heatmap shows those, and otherwise of the totals. */
export function drawProfile() {
  const layer = layerOfProfiles();
  const tracks = layer.name === "alleles" ? ALLELE_TRACKS : TOTAL_TRACKS;
  const profiles = profilesToDraw(layer);

  const area = { ...layout.profile, y: layout.profile.y + LINE_HEIGHT, height: layout.profile.height - LINE_HEIGHT };
  const most = mostCopies(profiles, state.bins);
  const needed = Math.max(clamp(most, LEAST_TOP, MOST_TOP), state.mark ? mostCopies(profiles, state.mark.bins) : 0);
  const step = Math.ceil(needed / N_GRID_STEPS);
  const top = step * Math.ceil(needed / step);
  const heightOf = (copies) => area.y + INSET + (1 - Math.min(copies, top) / top) * (area.height - 2 * INSET);

  drawKey(profiles, tracks);
  drawScale(area, { most, top, step }, heightOf);
  drawWithin(area, () => {
    const borders = chromosomesWithin(state.bins).map(({ first }) => lineAtBin(first, area));
    drawLines(borders, RULE);
    for (const { style, runs } of profiles) {
      tracks.forEach((track, place) => {
        const lines = runs.map(({ bins, value }) => {
          const y = heightOf(value.copies[place]) + track.shift;
          return [xOf(bins[0]), y, Math.max(xOf(bins[1]), xOf(bins[0]) + 1), y];
        });
        drawLines(lines, track[style], LINE_WIDTHS[style]);
      });
    }
  });
}
