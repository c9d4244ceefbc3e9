// Fetches the parts that have changed, and replaces only those of their elements that differ.
const versions = { live: "", report: "" };
const sources = new WeakMap();
const within = (element, selector) =>
  [...(element.matches(selector) ? [element] : []), ...element.querySelectorAll(selector)];
const titleOf = details => details.querySelector("summary").textContent.replace(/[\d.,]+/g, "");

function replaceChildren(part, html) {
  const open = new Map(within(part, "details").map(each => [titleOf(each), each.open]));
  const scrolled = within(part, ".scroll").map(each => each.scrollLeft);
  const sorted = within(part, "[aria-sort]").map(each => [each.textContent, each.getAttribute("aria-sort")]);
  const template = document.createElement("template");
  template.innerHTML = html;
  const [fresh, top] = [[...template.content.children], window.scrollY];
  fresh.forEach((element, place) => {
    const [old, source] = [part.children[place], element.outerHTML];
    if (old && sources.get(old) === source) return;
    sources.set(element, source);
    for (const each of within(element, "details")) each.open = open.get(titleOf(each)) ?? each.open;
    if (old) old.replaceWith(element); else part.append(element);
    for (const [name, order] of sorted) {
      const button = within(element, "th").find(each => each.textContent === name)?.querySelector("button");
      button?.click();
      if (order === "descending") button?.click();
    }
  });
  while (part.children.length > fresh.length) part.lastElementChild.remove();
  within(part, ".scroll").forEach((each, place) => { each.scrollLeft = scrolled[place] ?? 0; });
  if (window.scrollY < top - window.innerHeight) window.scrollTo(0, top);
}

async function refresh() {
  try {
    if (!document.hidden) {
      const answer = await fetch(`parts?${new URLSearchParams(versions)}`);
      for (const [id, { version, html }] of Object.entries(await answer.json())) {
        if (document.getSelection().type === "Range") break; // the reader is copying something
        replaceChildren(document.getElementById(id), html);
        versions[id] = version;
      }
      document.body.classList.remove("offline");
    }
  } catch {
    document.body.classList.add("offline");
  }
  setTimeout(refresh, 1000);
}
refresh();
