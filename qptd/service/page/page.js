// Polls /status, and fills the page.

import { drawChart, drawDrives, drawMatrices, drawNote, drawPlates, drawSphere } from "./draw.js";

const POLL_MS = 500;
const BB84_THRESHOLD = 0.11;
const element = (id) => document.getElementById(id);
const known = (value, format) => (value === null || value === undefined ? "–" : format(value));
const percent = (value) => known(value, (x) => `${(100 * x).toFixed(2)}%`);
const fixed = (value, digits) => known(value, (x) => (Math.abs(x) < 0.5 * 10 ** -digits ? 0 : x).toFixed(digits));
const seconds = (value) => known(value, (x) => (x < 100 ? `${x.toPrecision(2)} s` : `${Math.round(x / 60)} min`));
const meanQber = (rates) => (rates && rates.Z !== null && rates.X !== null ? (rates.Z + rates.X) / 2 : null);
const words = (status) => status.replaceAll("_", " ");
const lacksKey = (link) => link.status === "ok" && link.key?.made === false; // any other status is a warning already

let selected = new URLSearchParams(location.hash.slice(1)).get("link");
let history = { link: null, rows: [] };
let lastHeard = null;

function node(tag, text, children = []) {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  made.append(...children);
  return made;
}

function showLinks(links) {
  const list = element("links");
  if (links.length !== list.children.length || links.some((link, i) => link.link !== list.children[i].title)) {
    list.replaceChildren(...links.map(({ link }) => {
      const button = Object.assign(node("button", "", [node("b", link), node("span", ""), node("small", "")]), { title: link });
      button.onclick = () => { location.hash = new URLSearchParams({ link: (selected = link) }); };
      return button;
    }));
  }
  links.forEach((link, i) => {
    const [, status, figure] = list.children[i].children;
    list.children[i].setAttribute("aria-current", link.link === selected);
    Object.assign(status.dataset, { status: link.status, key: lacksKey(link) ? "none" : "" });
    status.textContent = lacksKey(link) ? "✕ no key" : words(link.status);
    const rate = meanQber(link.qber_applied);
    const text = rate === null ? known(link.fidelity_corrected, (x) => `fidelity ${x.toFixed(3)}`) : `QBER ${percent(rate)}`;
    figure.textContent = link.status === "stale" ? link.reason : `${text}${lacksKey(link) && link.key.restorable ? " · correctable" : ""}`;
  });
  const keyless = links.filter(lacksKey).length;
  element("summary").textContent = `${links.filter((link) => link.status === "ok").length} of ${links.length} ok${keyless ? `\n${keyless} no key` : ""}`;
}

// `key` is null where the daemon cannot say, as for a link that is stale or is no qubit's.
function showKey({ key, bb84_applied: bb84 }) {
  const made = bb84 ? "✓ making key" : "✓ six-state key only";
  Object.assign(element("key"), { hidden: !key, textContent: key?.made ? made : "✕ no key", title: key?.words ?? "" });
  element("key").dataset.key = key ? (key.made ? "made" : "none") : "";
  Object.assign(element("remedy"), { hidden: !key || key.made, textContent: key ? `No key: ${key.words}.` : "" });
}

function showTiles(estimate, key) {
  const bb84 = estimate.key_fraction?.bb84;
  const probing = estimate.probe ? ` · probes ${(100 * meanQber(estimate.probe.qber)).toFixed(2)}%` : "";
  const qubit = [
    ["QBER now", percent(meanQber(estimate.qber_applied)), `bare ${percent(meanQber(estimate.qber))}${probing}`],
    ["BB84 key fraction", fixed(bb84?.applied, 3), `after correction ${fixed(bb84?.value, 3)}`],
  ];
  const tiles = [
    ...(estimate.chi && !estimate.qber ? [] : qubit),
    ["Fidelity, corrected", fixed(estimate.fidelity_corrected, 4), `bare ${fixed(estimate.fidelity, 4)}`],
    ["Loss", known(estimate.transmittance || null, (x) => `${(-10 * Math.log10(x)).toFixed(1)} dB`), `${estimate.batches.toLocaleString("en")} batches`],
    ["Drift", known(estimate.drift, (x) => `${x.degrees_per_second.toFixed(1)}°/s`), `${estimate.jumps} jump${estimate.jumps === 1 ? "" : "s"}`],
    ["Error of chi, 95%", known(estimate.error_95, (x) => x.toPrecision(2)), `memory ${seconds(estimate.memory?.rotation)}`],
  ];
  element("tiles").replaceChildren(...tiles.map((tile) => {
    const made = node("div", "", [node("span", tile[0]), node("b", tile[1]), node("small", tile[2])]);
    if (qubit.includes(tile) && key?.made === false) made.dataset.key = "none";
    return made;
  }));
}

function showPictures({ estimate, bloch, residuals, prepare, measure }) {
  const { actuator } = estimate;
  element("correction-title").textContent = actuator ? "Drives" : "Correction";
  element("correction-note").textContent = actuator ? `and gains learnt${actuator.unwinding ? " · unwinding" : ""}` : "before the channel";
  if (actuator) drawDrives(element("correction"), actuator);
  if (!estimate.chi) {
    for (const id of ["sphere", "chi", "residuals", ...(actuator ? [] : ["correction"])]) drawNote(element(id), "no estimate yet");
    return;
  }
  const d = Math.sqrt(estimate.chi.re.length);
  const levels = Array.from({ length: d }, (_, i) => `${i}`);
  const pairs = levels.flatMap((i) => levels.map((j) => i + j));
  const style = { limit: 1, format: (x) => fixed(x, 2) };
  drawMatrices(element("chi"), [estimate.chi.re, estimate.chi.im], { rows: pairs, columns: pairs, ...style });
  if (bloch) {
    drawSphere(element("sphere"), bloch);
    if (!actuator) drawPlates(element("correction"), estimate.correction);
  } else {
    drawNote(element("sphere"), `only for qubits; d = ${d}`);
    const { re, im } = estimate.correction.unitary;
    drawMatrices(element("correction"), [re, im], { rows: levels, columns: levels, ...style });
  }
  if (residuals) drawMatrices(element("residuals"), [residuals], { rows: prepare, columns: measure, limit: 0.1, format: (x) => fixed(100 * x, 1) });
}

function showCharts({ estimate }, now) {
  const band = (key) => (row) => [row[key], row[key] - 2 * row[`${key}_error`], row[key] + 2 * row[`${key}_error`]];
  const chart = (id, title, curves, options) => {
    element(`${id}-title`).textContent = title;
    drawChart(element(id), history.rows, now, curves.map(([name, shade, read]) => ({ name, shade, read })), options);
  };
  const whole = { ceiling: [1], format: (x) => x.toFixed(2) };
  if (estimate.chi && !estimate.qber) {
    chart("upper", "Fidelity, bare", [["±2σ", "a", band("fidelity")]], whole);
    chart("lower", "Fidelity after correction", [["±2σ", "good", band("corrected")]], whole);
    return;
  }
  const percents = { ceiling: [0.02, 0.04, 0.08, 0.12, 0.2, 0.4, 0.6, 1], format: (x) => `${+(100 * x).toFixed(1)}%`, mark: BB84_THRESHOLD };
  chart("upper", "QBER as now applied, ±2σ", [["Z", "a", band("Z")], ["X", "b", band("X")], ["Y", "c", band("Y")]], percents);
  const reachable = (row) => [row.key, row.key_cautious, row.key];
  chart("lower", "BB84 key fraction", [["after correction, down to cautious", "good", reachable], ["as now applied", "a", (row) => [row.key_applied]]], whole);
}

function show(status) {
  if (!status.links.some((link) => link.link === selected)) selected = status.links[0].link;
  showLinks(status.links);
  element("about").textContent = `version ${status.version} · ${(status.storage.bytes / 1e6).toFixed(1)} MB stored`;
  element("clock").textContent = `${new Date(1000 * status.now).toISOString().slice(11, 19)} UTC`;
  if (status.detail?.estimate.link !== selected) return;
  const { estimate, history: { columns, rows } } = status.detail;
  const fresh = rows.map((row) => Object.fromEntries(columns.map((name, i) => [name, row[i]])));
  history = { link: selected, rows: [...(history.link === selected && estimate.chi ? history.rows : []), ...fresh].slice(-600) };
  const brief = status.links.find((link) => link.link === selected);
  const { optics, key } = brief;
  document.title = `${estimate.link}: ${lacksKey(brief) ? "no key" : words(estimate.status)} · qptd`;
  document.body.classList.toggle("old", ["stale", "catching_up", "solver_failed"].includes(estimate.status));
  element("name").textContent = estimate.link;
  element("status").textContent = words((element("status").dataset.status = estimate.status));
  const partial = estimate.partial && `${estimate.partial.determined} of ${estimate.partial.parameters} parameters are determined${estimate.drift ? " at a time, and the whole rotation is known" : ""}`;
  element("reason").textContent = estimate.reason ?? partial ?? "";
  element("reason").classList.toggle("trouble", estimate.status === "ok" && !!estimate.reason);
  element("optics").hidden = !optics.length;
  element("optics").replaceChildren(...optics.map((flaw) => node("span", flaw)));
  showKey(brief);
  showTiles(estimate, key);
  showPictures(status.detail);
  showCharts(status.detail, status.now);
}

function alarm(text, lost) {
  Object.assign(element("alarm"), { textContent: text ?? "", hidden: !text });
  document.body.classList.toggle("lost", lost);
  if (!lost) return;
  document.title = "No contact · qptd";
  element("status").textContent = element("status").dataset.status = "unknown";
  element("summary").textContent = element("reason").textContent = "";
  showKey({});
}

async function poll() {
  const since = history.link === selected ? history.rows.at(-1)?.time ?? 0 : 0;
  let status = null;
  try {
    const response = await fetch(`status?${new URLSearchParams({ link: selected ?? "", since })}`, { signal: AbortSignal.timeout(3000) });
    if (response.ok) status = await response.json();
  } catch {
    // reported below
  }
  setTimeout(poll, status && !status.detail ? 50 : POLL_MS);
  if (!status) {
    alarm(lastHeard ? `No contact with the daemon since ${lastHeard} UTC. What is shown is out of date.` : "No contact with the daemon yet.", true);
    return;
  }
  lastHeard = new Date().toISOString().slice(11, 19);
  const doubted = status.links.find((link) => link.warning);
  const troubles = [
    status.storage.failure && `Batches are not being stored: ${status.storage.failure}.`,
    status.reload_failed && "The last reload was refused, so the old configuration is still in force. The log says why.",
    doubted && `Link ${doubted.link}: ${doubted.warning}.`,
  ];
  alarm(troubles.filter(Boolean).join(" "), false);
  show(status);
}

const theme = document.documentElement.dataset;
theme.theme = new URLSearchParams(location.search).get("theme") ?? "";
element("theme").onclick = () => {
  const dark = theme.theme ? theme.theme === "dark" : matchMedia("(prefers-color-scheme: dark)").matches;
  theme.theme = dark ? "light" : "dark";
};
addEventListener("hashchange", () => { selected = new URLSearchParams(location.hash.slice(1)).get("link"); });
poll();
