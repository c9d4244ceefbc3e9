// Fetches the parts that have changed, and changes only what differs in them. So whatever the reader
// has opened, sorted, scrolled or focused stays as it is. An element with a key is known by that.
const versions = {};
const READERS_OWN = ["open", "hidden", "aria-sort"];
const keyOf = node => node.dataset?.key;
let isPaused = false;

// Whether a node must stay, since the reader is copying it. The page then says so.
function isSelected(node) {
  const selection = getSelection();
  const isHeld = !selection.isCollapsed && selection.getRangeAt(0).intersectsNode(node);
  isPaused ||= isHeld;
  return isHeld;
}

function patch(old, fresh) {
  if (old.nodeType !== Node.ELEMENT_NODE) {
    if (old.data !== fresh.data && !isSelected(old)) old.data = fresh.data;
  } else if (old.dataset.widget) {
    const [ours, theirs] = [old.firstElementChild, fresh.firstElementChild];
    if (ours.textContent !== theirs.textContent && !isSelected(old)) ours.textContent = theirs.textContent;
  } else if (!old.isEqualNode(fresh)) {
    for (const name of new Set([...old.getAttributeNames(), ...fresh.getAttributeNames()])) {
      const value = fresh.getAttribute(name);
      if (READERS_OWN.includes(name) || value === old.getAttribute(name)) continue;
      if (value === null) old.removeAttribute(name); else old.setAttribute(name, value);
    }
    patchChildren(old, fresh);
  }
}

function patchChildren(old, fresh) {
  const unused = new Set(old.childNodes);
  const keyed = Map.groupBy([...unused].filter(keyOf), keyOf);
  const wanted = new Set([...fresh.childNodes].map(keyOf));
  const isSorted = old.nodeName === "TBODY" && ownerOf(old).querySelector("[aria-sort]");
  let next = old.firstChild;
  for (const child of [...fresh.childNodes]) {
    while (next && (!unused.has(next) || (keyOf(next) && !wanted.has(keyOf(next))))) next = next.nextSibling;
    const isAlike = next && !keyOf(next) && next.nodeName === child.nodeName;
    const twin = keyOf(child) ? keyed.get(keyOf(child))?.shift() : isAlike && next;
    if (!twin) {
      old.insertBefore(child, next);
      continue;
    }
    unused.delete(twin);
    patch(twin, child);
    if (isSorted && keyOf(twin)) continue;
    const isBehind = !next || twin.compareDocumentPosition(next) & Node.DOCUMENT_POSITION_FOLLOWING;
    if (isBehind) old.insertBefore(twin, next); else next = twin.nextSibling;
  }
  for (const node of unused) {
    const isBeingRead = node.matches?.(".failure[open], .failure:focus-within");
    if (!isBeingRead && !isSelected(node)) node.remove();
  }
}

async function refresh() {
  try {
    if (!document.hidden) {
      const answer = await fetch(`parts?${new URLSearchParams([...new URLSearchParams(location.search), ...Object.entries(versions)])}`);
      if (!answer.ok) throw new TypeError("There is nothing to load."); // its folder is gone
      const parts = await answer.json();
      isPaused = false;
      for (const [id, { version, html }] of Object.entries(parts)) {
        patchChildren(document.getElementById(id), make("template", { innerHTML: html }).content);
        if (!isPaused) versions[id] = version;
      }
      refreshWidgets();
      document.body.classList.toggle("paused", isPaused);
      document.body.classList.remove("offline");
    }
  } catch (error) {
    document.body.classList.add("offline");
    if (!(error instanceof TypeError && /fetch|network|load/i.test(error.message))) console.error(error);
  }
  setTimeout(refresh, 1000);
}
refresh();
