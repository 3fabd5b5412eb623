// Keeps the page up to date: fetches its own address again, and patches in what differs. Nodes that
// stay are never replaced, so the focus, a selection, the scroll position and typing all survive.
"use strict";

const REFRESH_MS = 3000;
const TIMEOUT_MS = 10000;
const TYPING_PAUSE_MS = 250;

const live = document.getElementById("live");
const pause = document.getElementById("pause");
const notice = document.getElementById("notice");
const search = document.getElementById("q");

let paused = false;
let updatedAt = new Date();
let timer = setTimeout(refresh, REFRESH_MS);
let latestRequest = 0;

function keyOf(node) {
  return `${node.nodeName} ${node.dataset?.key ?? ""}`;
}

function patch(node, wanted) {
  if (node.nodeType !== Node.ELEMENT_NODE) {
    if (node.nodeValue !== wanted.nodeValue) node.nodeValue = wanted.nodeValue;
    return;
  }
  for (const name of node.getAttributeNames()) {
    if (!wanted.hasAttribute(name)) node.removeAttribute(name);
  }
  for (const { name, value } of wanted.attributes) {
    if (node.getAttribute(name) !== value) node.setAttribute(name, value);
  }
  patchChildren(node, wanted);
}

// A child is matched by its tag and `data-key`, and among equals by its order.
function patchChildren(parent, wanted) {
  const spare = new Map();
  for (const child of parent.childNodes) {
    if (!spare.has(keyOf(child))) spare.set(keyOf(child), []);
    spare.get(keyOf(child)).push(child);
  }
  const children = [...wanted.childNodes].map((model) => {
    const child = spare.get(keyOf(model))?.shift();
    if (child) patch(child, model);
    return child ?? document.importNode(model, true);
  });
  for (const child of [...spare.values()].flat()) child.remove();
  children.forEach((child, index) => {
    const occupant = parent.childNodes[index] ?? null;
    if (occupant !== child) parent.insertBefore(child, occupant);
  });
}

function show(html) {
  const fresh = new DOMParser().parseFromString(html, "text/html");
  const focused = document.activeElement;
  const section = focused.closest("section");
  patch(live, fresh.getElementById("live"));
  document.title = fresh.title;
  // A node loses the focus when it moves. If it has gone, the keyboard goes on from its section.
  if (document.activeElement !== focused) {
    focused.focus({ preventScroll: true });
    if (document.activeElement !== focused) section?.focus({ preventScroll: true });
  }
  updatedAt = new Date();
}

function showLink(isLost) {
  const since = `What you see is from ${updatedAt.toLocaleTimeString()}.`;
  let text = paused ? `Paused. ${since}` : "";
  if (isLost) text = `The server does not answer. ${since}`;
  if (notice.textContent !== text) notice.textContent = text;
  document.body.classList.toggle("lost", isLost);
  if (isLost) document.title = "No answer · wmber-probe";
}

async function refresh() {
  clearTimeout(timer);
  const request = ++latestRequest;
  let html = null;
  try {
    // Unlike `location.href`, this has no user name and password, which `fetch` would refuse.
    const address = location.origin + location.pathname + location.search;
    const response = await fetch(address, { signal: AbortSignal.timeout(TIMEOUT_MS) });
    // The server's own error pages count as answers. Those of a proxy do not.
    if (response.headers.has("X-Fleet-Page")) html = await response.text();
  } catch {
    // Shown below.
  }
  if (request !== latestRequest) return;
  if (!paused) timer = setTimeout(refresh, REFRESH_MS);
  if (html !== null) show(html);
  showLink(html === null);
}

pause.hidden = false;
pause.addEventListener("click", () => {
  paused = !paused;
  pause.textContent = paused ? "Resume" : "Pause";
  if (!paused) return refresh();
  clearTimeout(timer);
  latestRequest++;
  showLink(document.body.classList.contains("lost"));
});

// On the list of receivers, results follow the typing. Elsewhere Enter leads there.
if (search.hasAttribute("data-filters")) {
  const filter = (event) => {
    event.preventDefault();
    const address = new URL(location.href);
    address.searchParams.set("q", search.value);
    if (!search.value) address.searchParams.delete("q");
    address.searchParams.delete("page");
    history.replaceState(null, "", address);
    clearTimeout(timer);
    latestRequest++;
    timer = setTimeout(refresh, TYPING_PAUSE_MS);
  };
  search.addEventListener("input", filter);
  search.form.addEventListener("submit", filter);
}

// These links change a part of the view, so they patch it as an update does.
document.addEventListener("click", async (event) => {
  const link = event.target.closest("a[data-stays][href]");
  if (!link || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
  event.preventDefault();
  const section = link.closest("section");
  history.pushState(null, "", link.href);
  await refresh();
  if (section.getBoundingClientRect().top < 0) section.scrollIntoView();
});

window.addEventListener("popstate", () => {
  if (search.hasAttribute("data-filters")) {
    search.value = new URLSearchParams(location.search).get("q") ?? "";
  }
  refresh();
});

document.addEventListener("keydown", (event) => {
  const isPlainSlash = event.key === "/" && !event.ctrlKey && !event.metaKey && !event.altKey;
  if (isPlainSlash && event.target !== search) {
    event.preventDefault();
    search.select();
    search.focus();
  }
});

// A browser slows the timers of a hidden tab to one a minute.
document.addEventListener("visibilitychange", () => {
  if (!document.hidden && !paused) refresh();
});
