// Elements of the page. Text goes in as text nodes only, so that no name from a user's file can become markup.

/** Returns the element with this id. */
export function byId(id) {
  return document.getElementById(id);
}

/** Returns a new element with these properties. Its children are elements or texts. */
export function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

/** Returns the children of a description list, from pairs of a term and its description. */
export function descriptions(pairs) {
  return pairs.flatMap(([term, description]) => [element("dt", {}, term), element("dd", {}, description)]);
}

/** Returns a button. With the class "link" it looks like a link. */
export function button(text, onclick, className = "") {
  return element("button", { type: "button", className, onclick }, text);
}

/** Returns a text in grey. */
export function faint(text, tag = "span") {
  return element(tag, { className: "faint" }, text);
}

/** Returns a list whose entries are each given as an array of elements and texts. */
export function list(entries) {
  return element("ul", {}, ...entries.map((parts) => element("li", {}, ...parts)));
}
