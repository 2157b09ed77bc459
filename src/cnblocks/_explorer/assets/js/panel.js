// The panel beside the figure: the list of groups, or the chosen item with its events.

import { content, layers } from "./content.js";
import { button, byId, descriptions, element, faint, list } from "./dom.js";
import { eventsOf, markOfEvent } from "./events.js";
import { annotationsOf, factsOfItem } from "./facts.js";
import { barOf, colourOf, headingOf, ITEMS, nameOf, nodeOf, ownerOf, rowsOf } from "./groups.js";
import { runAt } from "./runs.js";
import { select } from "./selection.js";
import { onUpdate, state } from "./state.js";
import { itemOf } from "./tree.js";
import { binsAround, jump, rowsAround } from "./view.js";
import { capitalised, counted } from "./words.js";

const MOST_LISTED = 12; // entries of a list of events; the others are folded away

const panel = byId("panel");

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
  return button(capitalised(nameOf(item)), () => jump({ chosen: item }), "link");
}

/** Returns a list entry for a group or a subclone, with its colour and size. */
function entryOfGroup(item) {
  const swatch = element("span", { className: "swatch" });
  swatch.style.background = colourOf(item);
  const size = counted(ITEMS[item.kind][item.index].nCells, content.unit);
  return [swatch, linkTo(item), " ", faint(`(${size})`)];
}

/** Makes a jump, and brings the figure into sight. On a phone, it lies above the panel. */
function jumpInSight(changes) {
  jump(changes);
  byId("status").scrollIntoView({ block: "nearest" });
}

/** Returns a list entry for an event of an item. It links to a view in which the event can be seen. */
function entryOfEvent(item, { text, bins, layer, place, nBins, shares }) {
  const go = () => {
    const mark = markOfEvent(item, place);
    jumpInSight({ mark, bins: binsAround(bins), rows: rowsAround(item), layer: layers.has(layer) ? layer : "total" });
  };
  const details = shares ? [faint(`${counted(nBins, "bin")}, ${shares}`, "div")] : [];
  return [bins ? button(text, go, "link") : text, ...details];
}

/** Returns the entries of one of an item's lists of events. */
function entriesOf(item, listName) {
  const events = eventsOf(item).filter((event) => event.list === listName);
  return events.map((event) => entryOfEvent(item, event));
}

/** Returns the list of the events on the branch of an item, if it has one in a phylogeny. */
function branchSection(item) {
  return content.branches[nodeOf(item)]?.events ? section("Events on its branch", entriesOf(item, "branch")) : [];
}

/** Returns links to the branches above an item that have events, if there are any. */
function inheritedSection(item) {
  const ancestors = [];
  for (let node = content.branches[nodeOf(item)]?.parent; node >= 0; node = content.branches[node].parent) {
    const nEvents = content.branches[node].events?.length;
    if (nEvents > 0) {
      ancestors.push([linkTo(itemOf(node)), " ", faint(`(${counted(nEvents, "event")})`)]);
    }
  }
  return ancestors.length > 0 ? section("Inherited from", ancestors) : [];
}

/** Returns the list of the places where the consensus of an item differs from that of the cells it is compared with. */
function differencesSection(item) {
  const { differences, referenceInWords } = ITEMS[item.kind][item.index];
  if (!differences) {
    return [];
  }
  const hasCaveat = differences.length > 0 && content.isFlagged.includes(1);
  const caveat = hasCaveat ? [faint("The shares leave out the cells that QC set aside.", "p")] : [];
  return [...section(`Differences from ${referenceInWords}`, entriesOf(item, "differences")), ...caveat];
}

/** Returns the list of the places where an item is a mixture of populations, if there are any. */
function mixedSection(item) {
  const entries = entriesOf(item, "mixed");
  return entries.length > 0 ? section("Mixed regions, without a consensus", entries) : [];
}

/** Returns the list of a cell's private events, if it was examined for any. */
function privateSection(item) {
  const isExamined =
    layers.has("private") && layers.get("private").codes[runAt(layers.get("private"), item.index, 0)] > 0;
  return isExamined ? section("Private events", entriesOf(item, "private")) : [];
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
      return [
        list(owners.map(entryOfGroup)),
        faint("Its profile is drawn below the heatmap.", "p"),
        ...privateSection(item),
      ];
    }
    case "group":
      return [differencesSection, branchSection, inheritedSection, mixedSection, subclonesSection].flatMap((part) =>
        part(item),
      );
    case "subclone":
      return [...differencesSection(item), ...mixedSection(item)];
    default:
      return [...branchSection(item), ...inheritedSection(item)];
  }
}

/** Returns the panel of a chosen item. */
function panelOf(item) {
  const isCell = item.kind === "cell";
  const parent = item.kind === "subclone" ? content.subclones[item.index].parent : -1;
  const back = parent < 0 ? null : { kind: "group", index: parent };
  return [
    button(`← ${back ? capitalised(nameOf(back)) : "Overview"}`, () => jump({ chosen: back }), "link"),
    element("h2", {}, headingOf(item)),
    element("dl", {}, ...descriptions(isCell ? annotationsOf(item.index) : factsOfItem(item))),
    button("Zoom to it", () => jumpInSight({ rows: rowsAround(item) })),
    button(isCell ? "Select it" : `Select its ${content.unit}s`, () => select(rowsOf(item))),
    button("Add to the selection", () => select(rowsOf(item), "add"), "adds"),
    ...detailsOf(item),
  ];
}

/** Returns the panel of a page on which nothing is chosen, with the groups in the order of the rows. */
function overview() {
  const [zoom, click] = matchMedia("(pointer: coarse)").matches ? ["Pinch", "tap"] : ["Scroll", "click"];
  const hint = faint(`${zoom} to zoom, drag to pan, and ${click} a ${content.unit} to see its profile.`, "p");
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
    panel.classList.toggle("has-selection", state.selected.includes(1));
    if ("chosen" in changes) {
      fillPanel();
    }
  });
}
