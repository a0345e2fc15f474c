// What every page does: logging in and out, preferences, search, the dialogs of actions, and staying fresh.

import { fillWho, onSubmit, post, ready } from "./common.js";
import { verify } from "./forms.js";
import { keepFresh, refresh, show } from "./live.js";

const YEAR_S = 365 * 86_400;

for (const select of document.querySelectorAll("[data-preference]")) {
  select.addEventListener("change", () => {
    document.cookie = `icepoint-${select.dataset.preference}=${select.value}; max-age=${YEAR_S}; samesite=lax`;
    location.reload();
  });
}

const login = document.getElementById("login");
if (login) onSubmit(login, (fields) => post("login", fields).then(() => location.reload()));
document.getElementById("logout")?.addEventListener("click", () => post("logout", {}).finally(() => location.reload()));

const search = document.getElementById("search");
if (search) {
  let timer;
  search.addEventListener("input", () => {
    clearTimeout(timer);
    timer = setTimeout(() => show(new FormData(search)), 150);
  });
  // A quick hand may have typed before this script had loaded.
  const field = search.elements.search;
  if (field.value !== field.defaultValue) search.dispatchEvent(new Event("input"));
  document.addEventListener("keydown", (event) => {
    if (event.key === "/" && event.target !== field) {
      event.preventDefault();
      field.select();
    }
  });
}

document.addEventListener("click", ({ target }) => {
  if ("close" in target.dataset) target.closest("dialog").close();
  if (!target.dataset.dialog) return;
  const dialog = document.getElementById(target.dataset.dialog);
  const form = dialog.querySelector("form");
  form.reset();
  fillWho(form);
  form.dataset.url = target.dataset.url;
  form.querySelector("[data-subject]").textContent = target.dataset.subject;
  form.querySelector(".fault").textContent = "";
  dialog.showModal();
  (form.querySelector("input:invalid") ?? form.querySelector("button.main")).focus();
});

for (const form of document.querySelectorAll("dialog form")) {
  onSubmit(form, async (fields) => {
    await (fields.file ? verify(fields) : post(form.dataset.url, fields));
    form.closest("dialog").close();
    document.dispatchEvent(new Event("icepoint-changed"));
    await refresh();
  });
}

ready("page");
keepFresh();
