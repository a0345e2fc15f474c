// The reader's unit and time zone, calls to the API, and controls that wait for a script.

const preferences = document.documentElement.dataset;
export const fahrenheit = preferences.unit === "°F";
export const differenceUnit = fahrenheit ? "°F" : "K";
export const temperatureUnit = preferences.unit;
export const utc = preferences.zone === "utc";

export const temperature = (celsius) => (fahrenheit && celsius !== null ? celsius * 1.8 + 32 : celsius);
export const difference = (kelvin) => (fahrenheit && kelvin !== null ? kelvin * 1.8 : kelvin);
export const toKelvin = (degrees) => (fahrenheit ? Number((degrees / 1.8).toFixed(9)) : Number(degrees));

/** What a clock in the chosen zone shows, as "2026-01-05 11:27:15.000". */
export function clockTime(ms) {
  const offsetMs = utc ? 0 : new Date(ms).getTimezoneOffset() * 60_000;
  return new Date(ms - offsetMs).toISOString().slice(0, -1).replace("T", " ");
}

/** The inverse of clockTime. It also takes a date alone, or a time without its seconds. */
export function fromClockTime(text) {
  const [date, time = "00:00"] = text.split(/[ T]/);
  return Date.parse(`${date}T${time.length < 3 ? `${time}:00` : time}${utc ? "Z" : ""}`);
}

export function zoneName(ms) {
  if (utc) return "UTC";
  const parts = new Intl.DateTimeFormat("en-GB", { timeZoneName: "short" }).formatToParts(ms);
  return parts.find((part) => part.type === "timeZoneName").value;
}

// A page opened as http://name:password@host may not fetch addresses that repeat the password.
export const address = (path) => new URL(path, location.origin + location.pathname);

// Told that it is the page that asks, the service does not have the browser prompt for a password.
export const FROM_PAGE = { "X-Requested-With": "icepoint" };

/** The answer, or else an error that says why there is none. */
export async function ask(path, options) {
  const answer = await fetch(address(path), { signal: AbortSignal.timeout(90_000), headers: FROM_PAGE, ...options })
    .catch(() => Promise.reject(new Error("Icepoint did not answer.")));
  if (answer.ok) return answer;
  throw new Error((await answer.json().catch(() => ({}))).error ?? `The answer was ${answer.status}.`);
}

const call = (path, options) => ask(path, options).then((answer) => answer.json());

export const get = (route, parameters) => call(`api/v1/${route}?${new URLSearchParams(parameters)}`);

export const posted = (body) => ({ method: "POST", headers: { ...FROM_PAGE, "Content-Type": "application/json" }, body: JSON.stringify(body) });
export const post = (path, body) => call(path, posted(body));

const readyScripts = new Set();

/** Enable the controls whose script has run. Templates mark them with `needs`. */
export function enableControls(root) {
  for (const control of root.querySelectorAll("[data-needs]")) {
    if (!readyScripts.has(control.dataset.needs)) continue;
    control.disabled = false;
    delete control.dataset.needs;
  }
}

/** A script calls this once it listens to its controls. */
export function ready(script) {
  readyScripts.add(script);
  enableControls(document);
}

/** Send a form once, through `send(fields)`, and show in it why that failed if it did. */
export function onSubmit(form, send) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [button, fault] = [form.querySelector("button.main"), form.querySelector(".fault")];
    const fields = Object.fromEntries(new FormData(form));
    if (fields.who) localStorage.setItem("icepoint-who", fields.who);
    [button.disabled, fault.textContent] = [true, ""];
    try {
      await send(fields);
    } catch (error) {
      fault.textContent = error.message;
    }
    button.disabled = false;
  });
}

export function fillWho(form) {
  if (form.elements.who) form.elements.who.value ||= localStorage.getItem("icepoint-who") ?? "";
}
