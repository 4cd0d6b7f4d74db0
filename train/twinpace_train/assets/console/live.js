// Keeps the parts of a page that are marked data-live up to date, and says so plainly when it cannot.

(() => {
  "use strict";
  const EVERY = 5000, PATIENCE = 30000;
  const stale = document.getElementById("stale"), filters = document.getElementById("filters");
  const shown = new Map([...document.querySelectorAll("[data-live]")].map((part) => [part, part.innerHTML]));
  let updated = new Date(), timer, turn = 0, held;

  function replace(part, fresh) {
    if (!fresh || fresh.innerHTML === shown.get(part)) return;
    if (part.querySelector("details.action[open]")) return void (held = true);
    const unfolded = [...part.querySelectorAll("details:not(.action)")].map((own) => own.open);
    const scrolled = [...part.querySelectorAll(".scroll")].map((own) => own.scrollTop);
    shown.set(part, fresh.innerHTML);
    part.replaceChildren(...fresh.childNodes);
    part.querySelectorAll("details:not(.action)").forEach((own, i) => (own.open = unfolded[i]));
    part.querySelectorAll(".scroll").forEach((own, i) => (own.scrollTop = scrolled[i]));
  }

  async function refresh() {
    clearTimeout(timer);
    const mine = ++turn;
    try {
      const response = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE) });
      if (new URL(response.url).pathname === "/login") return location.reload();
      if (!response.ok) throw new Error(response.statusText);
      const page = new DOMParser().parseFromString(await response.text(), "text/html");
      if (mine !== turn) return;
      held = false;
      for (const part of shown.keys()) replace(part, page.getElementById(part.id));
      [document.title, updated, stale.hidden] = [page.title, new Date(), !held];
      stale.textContent = held ? "Something has changed beside the form that is open. Close the form to see it." : "";
    } catch {
      if (mine !== turn) return;
      stale.textContent = `The server does not answer. What you see is from ${updated.toLocaleString()}.`;
      stale.hidden = false;
    }
    timer = setTimeout(refresh, document.hidden ? 6 * EVERY : EVERY);
  }

  function filter(event) {
    event.preventDefault();
    const given = new URLSearchParams([...new FormData(filters)].filter(([, value]) => value)).toString();
    history.replaceState(null, "", given ? `/?${given}` : "/");
    clearTimeout(timer);
    timer = setTimeout(refresh, 200);
  }

  filters?.addEventListener("input", filter);
  filters?.addEventListener("submit", filter);
  document.addEventListener("visibilitychange", () => document.hidden || refresh());
  timer = setTimeout(refresh, EVERY);
})();
