// Builds and updates HTML and SVG nodes. Every string enters as a text node, so a meter's id is never read as markup.

const SVG_TAGS = ["svg", "path", "line", "rect", "circle", "text"];

export function element(tag, attributes = {}, ...children) {
  const node = SVG_TAGS.includes(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) assignAttribute(node, name, value);
  node.append(...children);
  return node;
}

function assignAttribute(node, name, value) {
  if (name.startsWith("on")) node[name] = value;
  else if (name === "style") node.style.cssText = value; // the live page's security policy refuses the attribute
  else node.setAttribute(name, value);
}

const HANDLERS = ["onclick", "onfocus", "onblur", "onkeydown", "onpointerdown", "onpointermove", "onpointerleave", "onpointercancel"];

/**
 * Like `parent.replaceChildren`, but it changes only what differs, so that focus, selection and scrolling survive.
 *
 * A node stands for the old one with the same `data-key`, or else for the next old one of its tag.
 */
export function patchChildren(parent, ...children) {
  const identity = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`, spare = new Map();
  for (const node of parent.childNodes) spare.set(identity(node), [...(spare.get(identity(node)) ?? []), node]);
  const nodes = children.map((child) => (child instanceof Node ? child : new Text(child))).map((node) => {
    const old = spare.get(identity(node))?.shift();
    return old ? patchNode(old, node) : node;
  });
  for (const node of [...spare.values()].flat()) node.remove();
  // A node that is moved loses the focus, so the others move around it.
  let next = parent.firstChild;
  for (const node of nodes) {
    if (node === next || node.contains(document.activeElement)) next = node.nextSibling;
    else parent.insertBefore(node, next);
  }
}

function patchNode(old, node) {
  if (old === node) return old;
  if (old instanceof Text) {
    if (old.data !== node.data) old.data = node.data;
    return old;
  }
  for (const name of old.getAttributeNames()) if (!node.hasAttribute(name)) old.removeAttribute(name);
  for (const { name, value } of node.attributes) if (old.getAttribute(name) !== value) assignAttribute(old, name, value);
  for (const name of HANDLERS) if (old[name] !== node[name]) old[name] = node[name];
  patchChildren(old, ...node.childNodes);
  return old;
}
