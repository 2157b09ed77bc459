// The search for a cell, a gene, a region, a band or a group.
// Each finder returns null if the query is not of its kind. Otherwise it returns an {item}, {bins} or a {problem}.

import { content } from "./content.js";
import { say } from "./dom.js";
import { binNames, binsOverlapping, chromosomes, genes, hasBands, hasCoordinates, placeText } from "./genome.js";
import { ITEMS, nameOf } from "./groups.js";
import { update } from "./state.js";
import { goToBins, goToRowsOf, show } from "./view.js";
import { withCommas } from "./words.js";

const BASES_IN = { "": 1, bp: 1, k: 1e3, kb: 1e3, m: 1e6, mb: 1e6 };
const POSITION = String.raw`(\d[\d,]*(?:\.\d+)?)\s*(bp|kb?|mb?)?`;
const REGION = new RegExp(String.raw`^(.+):\s*${POSITION}(?:\s*[-–]\s*${POSITION})?$`, "i");
const BAND = /^(.+?)([pq][a-h]?[\d.]*)(?:\s*[-–]\s*([pq][a-h]?[\d.]*))?$/i;

/** Returns the place of a name among others, or -1. Case matters only if that decides between two. */
function placeAmong(names, query) {
  const exact = names.indexOf(query);
  const lowered = query.toLowerCase();
  return exact >= 0 ? exact : names.findIndex((name) => name.toLowerCase() === lowered);
}

/** Returns the chromosome of this name, with or without "chr", or undefined. */
function chromosomeNamed(query) {
  const names = chromosomes.map(({ name }) => name);
  return chromosomes[placeAmong(names, query)] ?? chromosomes[placeAmong(names, query.replace(/^chr/i, ""))];
}

/** Returns the bins of a region, or the problem that it has none. */
function regionFound(label, chromosome, start, end) {
  const bins = chromosome && binsOverlapping(chromosome, start, end);
  return bins ? { label, bins } : { problem: `No bin of this data overlaps ${label}.` };
}

function findCell(query) {
  const index = placeAmong(content.cells, query);
  return index < 0 ? null : { item: { kind: "cell", index } };
}

function findGene(query) {
  const names = genes.map(([name]) => name);
  const gene = genes[placeAmong(names, query)];
  return gene ? regionFound(gene[0], chromosomes[gene[1]], gene[2], gene[3]) : null;
}

function findBin(query) {
  const bin = placeAmong(binNames ?? [], query);
  return bin < 0 ? null : { label: "Bin", bins: [bin, bin + 1] };
}

function findChromosome(query) {
  const chromosome = chromosomeNamed(query);
  return chromosome?.name ? { bins: [chromosome.first, chromosome.stop], isChromosome: true } : null;
}

function findRegion(query) {
  const [, name, from, fromUnit, to, toUnit] = query.match(REGION) ?? [];
  if (!name || !hasCoordinates) {
    return null;
  }
  // In "120-130 Mb" the unit is that of both numbers.
  const inBases = (number, unit) => Math.round(number.replaceAll(",", "") * BASES_IN[(unit ?? "").toLowerCase()]);
  const start = inBases(from, fromUnit ?? toUnit);
  const end = to ? inBases(to, toUnit ?? fromUnit) : start;
  if (end < start) {
    return { problem: `The region ${query} ends before it starts.` };
  }
  return regionFound(query, chromosomeNamed(name.trim()), start, end);
}

function findBand(query) {
  const [, name, from, to = from] = query.match(BAND) ?? [];
  const chromosome = name && chromosomeNamed(name);
  if (!chromosome) {
    return null;
  }
  if (!hasBands) {
    return { problem: "Bands are not known for this data. Name the genome build when you read the calls." };
  }
  const named = (prefix) => chromosome.bands.filter((band) => band.name.toLowerCase().startsWith(prefix.toLowerCase()));
  if (named(from).length === 0 || named(to).length === 0) {
    return { problem: `Chromosome ${chromosome.name} has no such band.` };
  }
  const bands = [...named(from), ...named(to)];
  const start = Math.min(...bands.map((band) => band.start));
  const end = Math.max(...bands.map((band) => band.end));
  return regionFound(query, chromosome, start, end);
}

function findGroup(query) {
  const items = ["group", "subclone"].flatMap((kind) => ITEMS[kind].map((_, index) => ({ kind, index })));
  const bareNames = items.map(({ kind, index }) => ITEMS[kind][index].name);
  const item = items[placeAmong(items.map(nameOf), query)] ?? items[placeAmong(bareNames, query)];
  return item ? { item } : null;
}

function findPartOfCell(query) {
  const lowered = query.toLowerCase();
  const matches = content.cells.filter((name) => name.toLowerCase().includes(lowered));
  if (matches.length > 1) {
    return { problem: `${withCommas(matches.length)} names contain this, such as ${matches[0]}. Type more of one.` };
  }
  return matches.length === 1 ? findCell(matches[0]) : null;
}

/** Returns what to say when nothing matches. */
function nothingFound(query) {
  const reasons = [`Nothing matches ${query}.`];
  if (content.cells.length < content.nAllCells) {
    reasons.push(`The page holds only a sample of the ${content.unit}s.`);
  }
  if (genes.length === 0) {
    reasons.push("To search for genes, make the page with a gene annotation (GTF or BED).");
  }
  return reasons.join(" ");
}

// A query that could be of two kinds is of the earlier.
const FINDERS = [findCell, findGene, findBin, findChromosome, findRegion, findBand, findGroup, findPartOfCell];

/** Goes to what the query names, or says why it cannot. */
export function search(query) {
  const found = FINDERS.reduce((earlier, find) => earlier ?? find(query), null) ?? { problem: nothingFound(query) };
  if (found.problem) {
    say(found.problem);
  } else if (found.item) {
    update({ chosen: found.item });
    goToRowsOf(found.item);
    say(`Found ${nameOf(found.item)}.`);
  } else if (found.isChromosome) {
    update({ mark: null });
    show({ bins: found.bins });
    say("");
  } else {
    goToBins(found.bins);
    say(`${found.label}: ${placeText(found.bins)}`);
  }
}
