// Keeping a page fresh: fetch it again, and swap in the regions that are marked data-live.

import { FROM_PAGE, address, clockTime, enableControls, zoneName } from "./common.js";

const PAUSE_MS = 1000 * document.documentElement.dataset.pauseS; // 0 for a page that stands still.
const ANSWER_MS = 15_000;
let latest = 0;

function showTimes(root) {
  for (const element of root.querySelectorAll("time")) {
    const ms = Date.parse(element.dateTime);
    const length = "precise" in element.dataset ? 19 : 16;
    element.textContent = `${clockTime(ms).slice(0, length)} ${zoneName(ms)}`;
  }
}

/** Change only what differs, so that focus, scrolling and a click under way all survive. */
function mend(old, fresh) {
  if (old.nodeName === "DETAILS" && fresh.nodeName === "DETAILS") fresh.open = old.open;
  if (old.isEqualNode(fresh)) return;
  if (old.nodeType === Node.ELEMENT_NODE && old.cloneNode().isEqualNode(fresh.cloneNode())) {
    const [olds, freshes] = [[...old.childNodes], [...fresh.childNodes]];
    freshes.forEach((child, index) => (olds[index] ? mend(olds[index], child) : old.append(child)));
    olds.slice(freshes.length).forEach((child) => child.remove());
  } else {
    old.replaceWith(fresh);
  }
}

export async function refresh() {
  const ticket = ++latest;
  const answer = await fetch(address(location.search), { signal: AbortSignal.timeout(ANSWER_MS), headers: FROM_PAGE }).catch(() => null);
  const html = answer?.ok ? await answer.text().catch(() => null) : null;
  if (ticket !== latest) return;
  const loggedOut = answer?.status === 401;
  document.getElementById("logged-out").hidden = !loggedOut;
  document.getElementById("offline").hidden = html !== null || loggedOut;
  if (html === null) return;
  const page = new DOMParser().parseFromString(html, "text/html");
  // Someone else has logged in from another tab, and this one's forms would name the wrong person.
  if (page.documentElement.dataset.user !== document.documentElement.dataset.user) return location.reload();
  showTimes(page);
  enableControls(page);
  const focused = document.activeElement;
  for (const region of document.querySelectorAll("[data-live]")) {
    mend(region, page.getElementById(region.id));
  }
  if (!focused.isConnected) {
    // Its row has moved: follow it.
    const twin = [...document.getElementsByTagName(focused.tagName)].find((each) => each.isEqualNode(focused));
    twin?.focus({ preventScroll: true });
  }
}

/** Show this page for other parameters, without loading it anew. */
export function show(parameters) {
  history.replaceState(null, "", address(`?${new URLSearchParams(parameters)}`));
  return refresh();
}

export async function keepFresh() {
  showTimes(document);
  if (!PAUSE_MS) return;
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  for (;;) {
    await new Promise((wake) => setTimeout(wake, PAUSE_MS));
    if (!document.hidden) await refresh();
  }
}
