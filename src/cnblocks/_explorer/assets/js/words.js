// Numbers and names as the page writes them.

/** Returns the number with commas between its thousands. */
export function withCommas(number) {
  return number.toLocaleString("en-US");
}

/** Returns a text such as "1 cell" or "4,453 cells". */
export function counted(number, noun) {
  return `${withCommas(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** Returns a share as a whole percentage. */
export function percent(share) {
  return `${Math.round(100 * share)}%`;
}

/** Returns the text with a capital first letter. */
export function capitalised(text) {
  return text[0].toUpperCase() + text.slice(1);
}

/** Returns the place of a name among others, or -1. Case matters only if that decides between two. */
export function placeAmong(names, query) {
  const exact = names.indexOf(query);
  const lowered = query.toLowerCase();
  return exact >= 0 ? exact : names.findIndex((name) => name.toLowerCase() === lowered);
}
