"use strict";
// The settings are in order of merit, so the best allowed is the first that no control strikes out.
// The controls hold the choice, and the address has a copy of it, by name.
const data = JSON.parse(document.getElementById("data").textContent);
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const one = (selector, within = document) => within.querySelector(selector);
const fields = all(".cap input[type=text]");
const sliders = all(".cap input[type=range]");
const boxes = all("fieldset").map((group) => all("input", group));
// A slider stops at each cost that a trial has. One step past the last is no cap at all.
const levels = (data?.caps ?? []).map(({ paid, sign }) =>
  [...new Set(paid)].filter((cost) => cost !== null).sort((a, b) => sign * (a - b)),
);
const CONFIRMATION_MS = 1500;
// What the address restricts and this page has no control for, and the control last used.
let strangers = [];
let edited = null;

// As in markup.py: right-to-left words are isolated, and a word with a hyphen is kept whole.
function write(target, text) {
  const parts = text.split(new RegExp(`(${data.rightToLeft})|([\\w.+]*-[\\w.+-]+)`, "u"));
  const wrapped = (tag, part, className) =>
    Object.assign(document.createElement(tag), { textContent: part, className });
  const kinds = [
    (part) => part,
    (part) => wrapped("bdi", part, ""),
    (part) => wrapped("span", part, part.length > 40 ? "long" : "whole"),
  ];
  target.replaceChildren(...parts.flatMap((part, i) => (part ? [kinds[i % 3](part)] : [])));
  return target;
}

// The number in a field: null if it is empty, and NaN if it is no number. The page groups thousands
// by commas, so a comma is a decimal mark only where it cannot be that.
function capIn(field) {
  const text = field.value.replace(/[\s'’_]/g, "").replace("−", "-");
  const readings = [
    [/^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/, text.replaceAll(",", "")],
    [/^-?(\d*|[1-9]\d{0,2}(\.\d{3})+),\d+(e[-+]?\d+)?$/i, text.replaceAll(".", "").replace(",", ".")],
    [/^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i, text],
  ];
  const number = Number(readings.find(([pattern]) => pattern.test(text))?.[1]);
  return text === "" ? null : Number.isFinite(number) ? number : NaN;
}

function isAllowed(setting, caps) {
  const keeps = ({ paid, sign }, i) =>
    caps[i] === null || (paid[setting] !== null && sign * paid[setting] <= sign * caps[i]);
  const ticked = ({ codes }, i) => codes[setting] < 0 || boxes[i][codes[setting]].checked;
  return data.caps.every(keeps) && data.categories.every(ticked);
}

// What the controls rule out: each as a limit, in words, and as an entry of the address.
function restrictions(caps) {
  const capped = data.caps.flatMap(({ name, limit, sign }, i) => {
    const words = `${name} at ${sign > 0 ? "most" : "least"} ${caps[i]}`;
    const entry = [`cap.${name}`, fields[i].value.trim()];
    return caps[i] === null ? [] : [{ limit: limit + caps[i], words, entry }];
  });
  const banned = data.categories.flatMap(({ name, limits, choices }, i) =>
    choices.flatMap((choice, j) => {
      const own = { limit: limits[j], words: `${name} not ${choice}`, entry: [`not.${name}`, choice] };
      return boxes[i][j].checked ? [] : [own];
    }),
  );
  return [...capped, ...banned];
}

// The line of Python, or the command, that gives the best trial within these limits.
function callWith(limits) {
  const { shell, before, after } = data.call;
  const quoted = (text) =>
    /["$`\\]|!(?!=)/.test(text) ? `'${text.replaceAll("'", "'\\''")}'` : `"${text}"`;
  const flags = limits.map((limit) => ` --limit ${quoted(limit)}`).join("");
  const list = `limits=[${limits.map((limit) => JSON.stringify(limit)).join(", ")}]`;
  return before + (shell ? flags : list) + after;
}

function draw({ xs, ys }, chart, allowed, chosen) {
  for (const dots of all(".dots", chart)) {
    const out = dots.classList.contains("out");
    const path = allowed.map((ok, i) => (ok !== out && xs[i] !== null ? `M${xs[i]} ${ys[i]}h0` : ""));
    dots.setAttribute("d", path.join(""));
  }
  for (const mark of all("[data-rank]", chart)) {
    mark.classList.toggle("out", !allowed[data.listed[mark.dataset.rank - 1]]);
  }
  // A listed trial's disc may have been moved aside, and the ring goes with it.
  const disc = one(`.mark[data-rank="${data.listed.indexOf(chosen) + 1}"]`, chart);
  const place = `translate(${xs[chosen] ?? 0} ${ys[chosen] ?? 0})`;
  one(".chosen", chart).setAttribute("transform", disc?.getAttribute("transform") ?? place);
  one(".chosen", chart).setAttribute("r", (xs[chosen] ?? null) === null ? 0 : 12);
}

// Why there is no answer, since a restriction is not understood; nothing if all are.
function refusal(caps) {
  const mistyped = data.caps.find((_, i) => Number.isNaN(caps[i]));
  if (mistyped) return [`The cap on ${mistyped.name} is no number.`, "Write it like 0.5 or 2e6."];
  if (!strangers.length) return null;
  const which = strangers.map((entry) => entry.join("=")).join(", ");
  return [`This page cannot apply the link's restriction ${which}.`, "Set the controls again."];
}

function answer(chosen) {
  if (chosen < 0) {
    const advice = data.whole ? "Raise a cap, or tick a category." : "The line below searches all.";
    return [`No trial ${data.whole ? "" : "on this page "}is allowed.`, advice];
  }
  const [result, loss] = data.figures[chosen];
  const costs = data.caps.map(({ name, texts }) => `${name} ${texts[chosen]}`);
  const best = data.limits.length ? "the best within the saved limits" : "the best of all";
  const sentences = [
    costs.length ? `It has ${costs.join(", ")}.` : "",
    chosen ? `It gives up ${loss} against ${best}.` : `It is ${best}.`,
    chosen < data.sure ? "" : "This is approximate: the page holds only some of the trials.",
  ];
  return [`Trial ${data.trials[chosen]}: ${data.metric} ${result}`, sentences.join(" ").trim()];
}

function showSetting(chosen) {
  const active = data.params.filter(({ codes }) => codes[chosen] >= 0);
  const element = (tag, text) => write(document.createElement(tag), text);
  for (const setting of all(".chosen-setting")) {
    const spans = active.flatMap(({ name, texts, codes }) => {
      const span = element("span", ` ${texts[codes[chosen]]}`);
      span.prepend(element("i", name));
      return [span, " "];
    });
    setting.replaceChildren(...spans);
  }
  const pairs = active.map(({ key, json, codes }) => `${key}: ${json[codes[chosen]]}`);
  for (const button of all(".copy-chosen")) {
    button.dataset.copy = `{${pairs.join(", ")}}`;
    button.disabled = chosen < 0;
  }
}

function update() {
  const caps = fields.map(capIn);
  const refused = refusal(caps);
  const allowed = data.trials.map((_, setting) => !refused && isAllowed(setting, caps));
  const chosen = allowed.indexOf(true);
  const [verdict, sacrifice] = refused ?? answer(chosen);
  const chosenBy = refused ? [] : restrictions(caps);
  const line = refused ? "" : callWith([...data.limits, ...chosenBy.map(({ limit }) => limit)]);
  const words = chosenBy.map((restriction) => restriction.words).join("; ");
  for (const target of all(".verdict")) write(target, verdict);
  for (const target of all(".sacrifice")) write(target, sacrifice);
  write(one("#restrictions"), refused ? "" : `This link's choice, with ${words || "no restriction"}:`);
  write(one("#limits"), line);
  one("#copy-line").dataset.copy = line;
  one("#copy-line").disabled = !line;
  showSetting(chosen);
  data.caps.forEach((cap, i) => {
    const kept = levels[i].filter((level) => cap.sign * level <= cap.sign * caps[i]).length;
    sliders[i].max = levels[i].length;
    sliders[i].value = caps[i] === null ? levels[i].length : kept - 1;
    sliders[i].setAttribute("aria-valuetext", fields[i].value || fields[i].placeholder);
    fields[i].setAttribute("aria-invalid", Number.isNaN(caps[i]));
    draw(cap, one(`#chart${i}`), allowed, chosen);
  });
}

// The shortest number that allows this level and not the next, so that the field stays readable.
function capAt(index, position) {
  const [level, next] = levels[index].slice(position, position + 2);
  const sign = data.caps[index].sign;
  for (let digits = 3; level !== undefined && digits < 16; digits++) {
    const step = 10 ** (Math.floor(Math.log10(Math.abs(level) || 1)) + 1 - digits);
    const cap = +(sign * Math.ceil((sign * level) / step) * step).toPrecision(digits);
    if (sign * level <= sign * cap && !(sign * next <= sign * cap)) return cap;
  }
  return level ?? "";
}

// All the keys and drags on one cap make one entry of the history.
function writeAddress({ target }) {
  const entries = restrictions(fields.map(capIn)).map(({ entry }) => entry);
  const hash = new URLSearchParams(entries).toString();
  const control = target.closest(".cap");
  if (hash === location.hash.slice(1)) return;
  history[control && control === edited ? "replaceState" : "pushState"](null, "", `#${hash}`);
  edited = control;
}

function readAddress() {
  const saved = [...new URLSearchParams(location.hash.slice(1))].filter(([, value]) => value);
  const applied = new Set();
  const find = (key, wanted) => {
    const entry = saved.find(([name, value]) => name === key && (wanted ?? value) === value);
    applied.add(entry);
    return entry?.[1];
  };
  data.caps.forEach(({ name }, i) => (fields[i].value = find(`cap.${name}`) ?? ""));
  data.categories.forEach(({ name, choices }, i) =>
    choices.forEach((choice, j) => (boxes[i][j].checked = !find(`not.${name}`, choice))),
  );
  // A banned category that no trial here has is as good as applied.
  const isKnown = ([key]) => data.categories.some(({ name }) => key === `not.${name}`);
  strangers = saved.filter((entry) => !applied.has(entry) && !isKnown(entry));
  edited = null;
  document.body.classList.toggle("sent", saved.length > 0);
  update();
}

async function copy(button) {
  try {
    await navigator.clipboard.writeText(button.dataset.copy);
    button.dataset.label ??= button.textContent;
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = button.dataset.label), CONFIRMATION_MS);
  } catch {
    one("textarea").value = button.dataset.copy;
    one("dialog").showModal();
    one("textarea").select();
  }
}

document.body.classList.add("running");
for (const button of all("[data-copy]")) button.addEventListener("click", () => copy(button));
sliders.forEach((slider, i) =>
  slider.addEventListener("input", () => (fields[i].value = capAt(i, +slider.value))),
);
for (const form of all("#chooser form")) {
  form.addEventListener("input", (event) => {
    strangers = [];
    update();
    // A drag would write the address more often than browsers allow.
    if (event.target.type !== "range") writeAddress(event);
  });
  form.addEventListener("change", writeAddress);
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("hashchange", readAddress);
  readAddress();
}
