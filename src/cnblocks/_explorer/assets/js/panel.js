// The panel beside the figure: the list of groups, or the chosen item with its events.

import { content } from "./content.js";
import { byId, descriptions, element, say } from "./dom.js";
import { annotationsOf, factsOfItem } from "./facts.js";
import { bandOf, binsOverlapping, chromosomes, placeText } from "./genome.js";
import { barOf, colourOf, ITEMS, nameOf, ownerOf, parentOf, rowsOf } from "./groups.js";
import { select } from "./selection.js";
import { onUpdate, state, update } from "./state.js";
import { itemOf, nodeOf } from "./tree.js";
import { goToBins, goToRowsOf } from "./view.js";
import { capitalised, counted, percent } from "./words.js";

const MOST_LISTED = 12; // entries of a list of events; the others are folded away

const panel = byId("panel");

function button(text, onclick, className = "") {
  return element("button", { type: "button", className, onclick }, text);
}

function faint(text, tag = "span") {
  return element(tag, { className: "faint" }, text);
}

/** Returns a list whose entries are each given as an array of elements and texts. */
function list(entries) {
  return element("ul", {}, ...entries.map((parts) => element("li", {}, ...parts)));
}

/** Returns a heading and a list, of which only the first entries are unfolded. */
function section(heading, entries) {
  const [first, rest] = [entries.slice(0, MOST_LISTED), entries.slice(MOST_LISTED)];
  const parts = [element("h3", {}, heading), entries.length > 0 ? list(first) : faint("None.", "p")];
  if (rest.length > 0) {
    parts.push(element("details", {}, element("summary", {}, `${rest.length} more`), list(rest)));
  }
  return parts;
}

/** Returns a link that chooses an item. */
function linkTo(item) {
  return button(capitalised(nameOf(item)), () => update({ chosen: item }), "link");
}

/** Returns a list entry for a group or a subclone, with its colour and size. */
function entryOfGroup(item) {
  const swatch = element("span", { className: "swatch" });
  swatch.style.background = colourOf(item);
  const size = counted(ITEMS[item.kind][item.index].nCells, content.unit);
  return [swatch, linkTo(item), " ", faint(`(${size})`)];
}

/** Returns a link that goes to an event's bins in the rows of an item. */
function linkToEvent(text, bins, item) {
  const go = () => {
    goToBins(bins);
    goToRowsOf(item);
    say(`${text}: ${placeText(bins)}`);
  };
  return button(text, go, "link");
}

/** Returns the events on the branch of an item, and links to the branches above it. */
function eventsSections(item) {
  const branch = content.branches[nodeOf(item)];
  if (!branch?.events) {
    return [];
  }
  const events = branch.events.map(({ text, place }) => {
    const bins = place && binsOverlapping(chromosomes[place[0]], place[1], place[2]);
    return [bins ? linkToEvent(text, bins, item) : text];
  });
  const ancestors = [];
  for (let node = branch.parent; node >= 0; node = content.branches[node].parent) {
    const nEvents = content.branches[node].events.length;
    if (nEvents > 0) {
      ancestors.push([linkTo(itemOf(node)), " ", faint(`(${counted(nEvents, "event")})`)]);
    }
  }
  const inherited = ancestors.length > 0 ? section("Inherited from", ancestors) : [];
  return [...section("Events on its branch", events), ...inherited];
}

/** Returns the bands of some bins, or else their position. */
function regionText(bins) {
  return [...new Set([bandOf(bins[0]), bandOf(bins[1] - 1)])].join(" to ") || placeText(bins);
}

/** Returns the list of the places where the consensus of an item differs from that of its parent's other cells. */
function differencesSection(item) {
  const { differences } = ITEMS[item.kind][item.index];
  if (!differences) {
    return [];
  }
  const entries = differences.map(({ bins, own, usual, share, shareOfOthers }) => {
    const shares = `in ${percent(share)} of its ${content.unit}s and ${percent(shareOfOthers)} of the others`;
    const text = `${regionText(bins)}, CN ${usual} → ${own}`;
    return [linkToEvent(text, bins, item), faint(`${counted(bins[1] - bins[0], "bin")}, ${shares}`, "div")];
  });
  const parent = parentOf(item);
  const others = parent.kind === "all" ? `all other ${content.unit}s` : `the rest of ${nameOf(parent)}`;
  return section(`Differences from ${others}`, entries);
}

/** Returns the list of the places where an item is a mixture of populations, if there are any. */
function mixedSection(item) {
  const entries = ITEMS[item.kind][item.index].mixed.map((bins) => [linkToEvent(regionText(bins), bins, item)]);
  return entries.length > 0 ? section("Mixed regions, without a consensus", entries) : [];
}

/** Returns the list of a group's subclones, if it has several. */
function subclonesSection({ index }) {
  const own = [...content.subclones.keys()].filter((subclone) => content.subclones[subclone].parent === index);
  const entries = own.map((subclone) => entryOfGroup({ kind: "subclone", index: subclone }));
  return entries.length > 1 ? section("Subclones", entries) : [];
}

/** Returns the part of the panel that depends on the kind of the item. */
function detailsOf(item) {
  switch (item.kind) {
    case "cell": {
      const owners = [ownerOf(item.index, "group"), ownerOf(item.index, "subclone")].filter(Boolean);
      return [list(owners.map(entryOfGroup)), faint("Its profile is drawn below the heatmap.", "p")];
    }
    case "group": {
      const events = eventsSections(item);
      const defining = events.length > 0 ? events : differencesSection(item);
      return [...defining, ...mixedSection(item), ...subclonesSection(item)];
    }
    case "subclone":
      return [...differencesSection(item), ...mixedSection(item)];
    default:
      return eventsSections(item);
  }
}

/** Returns the panel of a chosen item. */
function panelOf(item) {
  const isCell = item.kind === "cell";
  const back = item.kind === "subclone" && parentOf(item).kind === "group" ? parentOf(item) : null;
  return [
    button(`← ${back ? capitalised(nameOf(back)) : "Overview"}`, () => update({ chosen: back }), "link"),
    element("h2", {}, isCell ? nameOf(item) : capitalised(nameOf(item))),
    element("dl", {}, ...descriptions(isCell ? annotationsOf(item.index) : factsOfItem(item))),
    button("Zoom to it", () => goToRowsOf(item)),
    button(isCell ? "Select it" : `Select its ${content.unit}s`, () => select(rowsOf(item))),
    ...detailsOf(item),
  ];
}

/** Returns the panel of a page on which nothing is chosen, with the groups in the order of the rows. */
function overview() {
  const hint = faint(`Scroll to zoom, drag to pan, and click a ${content.unit} to see its profile.`, "p");
  const codes = barOf("group")?.codes ?? [];
  const entries = [...new Set(codes)].filter(Boolean).map((code) => entryOfGroup({ kind: "group", index: code - 1 }));
  return entries.length > 0 ? [element("h2", {}, `${capitalised(content.noun)}s`), list(entries), hint] : [hint];
}

/** Fills the panel. If it had the keyboard, it keeps it. */
function fillPanel() {
  const hadFocus = panel.contains(document.activeElement);
  panel.replaceChildren(...(state.chosen ? panelOf(state.chosen) : overview()));
  panel.parentElement.scrollTop = 0;
  if (hadFocus) {
    panel.focus({ preventScroll: true });
  }
}

/** Keeps the panel in step with the state. */
export function followWithPanel() {
  onUpdate((changes) => {
    if ("chosen" in changes) {
      fillPanel();
    }
  });
}
