"use strict";
// The settings are in order of merit, so the best allowed is the first that no control strikes out.
// The controls hold the choice, and the address has a copy of it.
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
const PLOT = { top: 12, bottom: 212 };
const CONFIRMATION_MS = 1500;

const brief = (number) =>
  Math.abs(number) >= 1000 && Math.abs(number) < 1e12
    ? Math.round(number).toLocaleString("en-US")
    : String(Number(number.toPrecision(4)));

// The number in a field: null if it is empty, and NaN if it is no number.
function capIn(field) {
  const text = field.value.trim();
  const plain = /^-?[1-9]\d{0,2}(,\d{3})+(\.\d*)?$/.test(text) ? text.replaceAll(",", "") : text;
  return text === "" ? null : Number.isFinite(+plain) ? +plain : NaN;
}

function isAllowed(setting, caps) {
  const keeps = ({ paid, sign }, i) =>
    caps[i] === null || (paid[setting] !== null && sign * paid[setting] <= sign * caps[i]);
  const ticked = ({ codes }, i) => codes[setting] < 0 || boxes[i][codes[setting]].checked;
  return data.caps.every(keeps) && data.categories.every(ticked);
}

const unticked = (group) => group.flatMap((box, code) => (box.checked ? [] : [code]));

function limits(caps) {
  return [
    ...data.limits,
    ...data.caps.flatMap((cap, i) => (caps[i] === null ? [] : [cap.limit + caps[i]])),
    ...data.categories.flatMap((category, i) => unticked(boxes[i]).map((j) => category.limits[j])),
  ];
}

function draw({ xs, ys }, chart, allowed, chosen) {
  const drawn = (i) => xs[i] !== null && PLOT.top < ys[i] && ys[i] < PLOT.bottom;
  for (const dots of all(".dots", chart)) {
    const out = dots.classList.contains("out");
    const path = allowed.map((ok, i) => (ok !== out && drawn(i) ? `M${xs[i]} ${ys[i]}h0` : ""));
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

function answer(chosen) {
  if (chosen < 0) {
    const advice = data.whole ? "Raise a cap, or tick a category." : "The line below searches all.";
    return [`No trial ${data.whole ? "" : "on this page "}is allowed.`, advice];
  }
  const [measured, estimate, low, high, loss] = data.figures[chosen];
  const value = low === high ? measured : `about ${estimate} (90% interval ${low} to ${high})`;
  const costs = data.caps.map(({ name, paid }) => `${name} ${paid[chosen] === null ? "unknown" : brief(paid[chosen])}`);
  const best = data.limits.length ? "the best within the saved limits" : "the best of all";
  const sentences = [
    costs.length ? `${costs.join(", ")}.` : "",
    chosen ? `It gives up ${loss} against ${best}.` : `It is ${best}.`,
    chosen < data.sure ? "" : "This is approximate: the page holds only some of the trials.",
  ];
  return [`Trial ${data.trials[chosen]}: ${data.metric} ${value}`, sentences.join(" ").trim()];
}

// Names and values come as JSON texts, because JavaScript's numbers would lose 1.0 and 1e999.
const pairsOf = (chosen) =>
  (data.params[chosen] ?? []).flatMap((value, i) => (value ? [[data.names[i], value]] : []));

function showSetting(chosen) {
  const element = (tag, text) => Object.assign(document.createElement(tag), { textContent: text });
  const spans = pairsOf(chosen).flatMap(([name, value]) => {
    const span = element("span", " ");
    span.prepend(element("i", JSON.parse(name)));
    span.append(element("bdi", /^-?\d+[.e]/.test(value) ? brief(+value) : value));
    return [span, " "];
  });
  one("#setting").replaceChildren(...spans);
  one("#copy").dataset.json = `{${pairsOf(chosen).map((pair) => pair.join(": ")).join(", ")}}`;
  one("#copy").disabled = chosen < 0;
}

function update() {
  const typed = fields.map(capIn);
  const caps = typed.map((cap) => (Number.isNaN(cap) ? null : cap));
  const allowed = data.trials.map((_, setting) => isAllowed(setting, caps));
  const chosen = allowed.indexOf(true);
  const [verdict, sacrifice] = answer(chosen);
  const mistyped = data.caps.filter((_, i) => Number.isNaN(typed[i]));
  const warnings = mistyped.map(({ name }) => `The cap on ${name} is no number, and is ignored. `);
  one("#verdict").textContent = verdict;
  one("#sacrifice").textContent = warnings.join("") + sacrifice;
  one("#limits").textContent = limits(caps).length ? `limits=${JSON.stringify(limits(caps))}` : "";
  showSetting(chosen);
  data.caps.forEach((cap, i) => {
    const kept = levels[i].filter((level) => cap.sign * level <= cap.sign * caps[i]).length;
    sliders[i].max = levels[i].length;
    sliders[i].value = caps[i] === null ? levels[i].length : kept - 1;
    sliders[i].setAttribute("aria-valuetext", fields[i].value || fields[i].placeholder);
    fields[i].setAttribute("aria-invalid", Number.isNaN(typed[i]));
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

function writeAddress() {
  const caps = fields.map((field, i) => [`cap${i}`, field.value.trim()]);
  const bans = boxes.map((group, i) => [`ban${i}`, unticked(group).join("-")]);
  const hash = new URLSearchParams([...caps, ...bans].filter(([, value]) => value)).toString();
  if (hash !== location.hash.slice(1)) history.pushState(null, "", `#${hash}`);
}

function readAddress() {
  const saved = new URLSearchParams(location.hash.slice(1));
  fields.forEach((field, i) => (field.value = saved.get(`cap${i}`) ?? ""));
  boxes.forEach((group, i) => {
    const banned = saved.get(`ban${i}`)?.split("-") ?? [];
    group.forEach((box, code) => (box.checked = !banned.includes(String(code))));
  });
  update();
}

async function copy(button) {
  try {
    await navigator.clipboard.writeText(button.dataset.json);
    button.dataset.label ??= button.textContent;
    button.textContent = "Copied";
    setTimeout(() => (button.textContent = button.dataset.label), CONFIRMATION_MS);
  } catch {
    one("textarea").value = button.dataset.json;
    one("dialog").showModal();
    one("textarea").select();
  }
}

document.body.classList.add("running");
for (const button of all("[data-json]")) button.addEventListener("click", () => copy(button));
sliders.forEach((slider, i) =>
  slider.addEventListener("input", () => (fields[i].value = capAt(i, +slider.value))),
);
for (const form of all("#chooser form")) {
  form.addEventListener("input", update);
  form.addEventListener("change", writeAddress);
  form.addEventListener("submit", (event) => event.preventDefault());
  addEventListener("hashchange", readAddress);
  readAddress();
}
