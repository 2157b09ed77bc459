// The profile below the heatmap: that of the chosen cell or group, over the consensus that it is compared with.

import { chromosomesWithin } from "./genome.js";
import { ALL_CELLS, nameOf, parentOf, profileRowOf } from "./groups.js";
import { lineAtBin } from "./heatmap.js";
import { layout, xOf } from "./layout.js";
import { clamp } from "./numbers.js";
import { drawLines, drawWithin, FAINT_INK, fitted, INK, LINE_HEIGHT, RULE, widthOf, write } from "./pen.js";
import { runsWithin } from "./runs.js";
import { layerOfProfiles, state } from "./state.js";

// The thin line of the chosen item, the wide one of the consensus, and a shift in pixels that keeps equal alleles apart.
const TOTAL_TRACKS = [{ prefix: "", thin: INK, wide: "#b5c4d2", shift: 0 }];
const ALLELE_TRACKS = [
  { prefix: "A: ", thin: "#b34700", wide: "#fdd9ab", shift: -2 },
  { prefix: "B: ", thin: "#1a55b0", wide: "#bcd9f6", shift: 2 },
];
const LINE_WIDTHS = { thin: 1.5, wide: 5 };
const LEAST_TOP = 4; // copies at the top of the scale
const MOST_TOP = 12; // copies; an amplification beyond it is drawn at the top, so that single copies stay apart
const INSET = 5; // pixels between the scale's ends and the edges

/** Returns the profiles to draw, from back to front. */
function profilesToDraw(layer) {
  const hasProfile = state.chosen && state.chosen.kind !== "branch";
  const items = hasProfile ? { wide: parentOf(state.chosen), thin: state.chosen } : { wide: ALL_CELLS };
  return Object.entries(items).map(([style, item]) => ({
    style,
    label: item.kind === "cell" ? nameOf(item) : `consensus of ${nameOf(item)}`,
    runs: runsWithin(layer, profileRowOf(item), state.bins).filter(({ value }) => value.copies),
  }));
}

/** Returns the highest number of copies in these profiles. */
function mostCopies(profiles) {
  return profiles.flatMap(({ runs }) => runs).reduce((most, { value }) => Math.max(most, ...value.copies), 0);
}

/** Draws the grid, with its copy numbers on the left. */
function drawScale(area, most, top, heightOf) {
  const step = Math.ceil(top / LEAST_TOP);
  for (let copies = top; copies >= 0; copies -= step) {
    const y = heightOf(copies);
    drawLines([[area.x, y, area.x + area.width, y]], RULE, 0.5);
    write(copies === top && most > top ? `≥${top}` : copies, area.x - 4, y, { align: "right", colour: FAINT_INK });
  }
}

/** Says above the profiles which line is which. */
function drawKey(profiles, tracks) {
  const sampleLength = 16;
  const room = layout.profile.width / (profiles.length * tracks.length) - 2 * sampleLength;
  const y = layout.profile.y + LINE_HEIGHT / 2;
  let x = layout.profile.x;
  for (const { style, label } of [...profiles].reverse()) {
    for (const track of tracks) {
      const text = fitted(track.prefix + label, room);
      drawLines([[x, y, x + sampleLength, y]], track[style], LINE_WIDTHS[style]);
      write(text, x + sampleLength + 4, y, { align: "left" });
      x += widthOf(text) + 2 * sampleLength;
    }
  }
}

/** Draws the profiles of the alleles if the heatmap shows those, and otherwise of the totals. */
export function drawProfile() {
  const layer = layerOfProfiles();
  const tracks = layer.name === "alleles" ? ALLELE_TRACKS : TOTAL_TRACKS;
  const profiles = profilesToDraw(layer);

  const area = { ...layout.profile, y: layout.profile.y + LINE_HEIGHT, height: layout.profile.height - LINE_HEIGHT };
  const most = mostCopies(profiles);
  const top = clamp(most, LEAST_TOP, MOST_TOP);
  const heightOf = (copies) => area.y + INSET + (1 - Math.min(copies, top) / top) * (area.height - 2 * INSET);

  drawKey(profiles, tracks);
  drawScale(area, most, top, heightOf);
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
