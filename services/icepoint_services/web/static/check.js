// The form that records or captures a check.

import { fahrenheit, fillWho, fromClockTime, get, onSubmit, post, ready, toKelvin, zoneName } from "./common.js";
import { refresh, show } from "./live.js";

const form = document.getElementById("check");
const { sensor, how, read, time, note } = form.elements;
fillWho(form);
time.before(`(${zoneName(Date.now())})`);

let timer;
sensor.addEventListener("input", () => {
  clearTimeout(timer);
  form.elements.as.value = "found"; // Another probe has not been adjusted.
  timer = setTimeout(async () => {
    show({ sensor: sensor.value });
    const found = await get("sensors", { search: sensor.value, limit: 20 }).catch(() => ({ sensors: [] }));
    const options = found.sensors.filter((each) => each.input !== "process").map((each) => new Option(`${each.sensor} ${each.description}`, each.sensor));
    document.getElementById("tags").replaceChildren(...options);
  }, 200);
});

function showWay() {
  for (const way of ["typed", "captured"]) {
    const fields = document.getElementById(way);
    fields.hidden = fields.disabled = how.value !== way;
  }
  form.querySelector("button.main").textContent = how.value === "typed" ? "Record the check" : "Start the capture";
}
form.addEventListener("change", showWay);
addEventListener("pageshow", showWay); // The browser may have restored the choice.

onSubmit(form, async (fields) => {
  clearTimeout(timer);
  const bath = {
    sensor: fields.sensor,
    reference_celsius: toKelvin(fields.reference_celsius - (fahrenheit ? 32 : 0)),
    uncertainty_kelvin: fields.uncertainty_kelvin ? toKelvin(fields.uncertainty_kelvin) : null,
    standard: fields.standard,
    as: fields.as,
    who: fields.who,
    note: fields.note,
  };
  if (fields.how === "captured") {
    await post("api/v1/capture", { ...bath, steady: fields.steady });
    await show({ sensor: bath.sensor });
  } else {
    const at = fields.time ? new Date(fromClockTime(fields.time)).toISOString() : null;
    const value = fields.unit ? { shown: `${Number(fields.read)}${fields.unit}` } : { ohms: Number(fields.read) };
    const check = await post("api/v1/checks", { ...bath, ...value, time: at });
    await show({ sensor: bath.sensor, recorded: check.id });
  }
  read.value = time.value = note.value = "";
  document.querySelector("#outcome .note")?.scrollIntoView({ block: "nearest" });
});

document.addEventListener("click", async ({ target }) => {
  if (target.id !== "end-capture") return;
  await post("api/v1/capture/end", { sensor: target.dataset.sensor }).catch((error) => {
    form.querySelector(".fault").textContent = error.message;
  });
  await refresh();
});
ready("check");

// A quick hand may have typed a tag before this script had loaded.
if (sensor.value !== sensor.defaultValue) sensor.dispatchEvent(new Event("input"));
