// SVG pictures. Text from the daemon only ever goes through textContent.

const colour = (name) => `var(--${name})`;
const rem = () => parseFloat(getComputedStyle(document.documentElement).fontSize);

// Empties a picture, and returns its size in pixels and ways to draw on it.
function canvas(svg) {
  const { width, height } = svg.getBoundingClientRect();
  svg.replaceChildren();
  const add = (tag, attributes, style = {}) => {
    const node = svg.appendChild(document.createElementNS("http://www.w3.org/2000/svg", tag));
    for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
    Object.assign(node.style, style);
    return node;
  };
  const text = (x, y, content, style) => { add("text", { x, y }, style).textContent = content; };
  const line = (points, name, style) => add("polyline", { points: points.join(" ") }, { fill: "none", stroke: colour(name), ...style });
  return { width, height, add, text, line };
}

export function drawNote(svg, note) {
  const { width, height, text } = canvas(svg);
  text(width / 2, height / 2, note);
}

// bloch[3][4] is the channel's map of Bloch vectors, with its offset first.
export function drawSphere(svg, bloch) {
  const { width, height, add, text, line } = canvas(svg);
  const radius = Math.min(width, height) / 2 - 1.2 * rem();
  const [turn, tilt] = [0.55, 0.35];
  const depth = ([x, y, z]) => (x * Math.cos(turn) + y * Math.sin(turn)) * Math.cos(tilt) + z * Math.sin(tilt);
  const place = ([x, y, z]) => [
    width / 2 + radius * (y * Math.cos(turn) - x * Math.sin(turn)),
    height / 2 - radius * (z * Math.cos(tilt) - (x * Math.cos(turn) + y * Math.sin(turn)) * Math.sin(tilt)),
  ];
  const image = (v) => bloch.map((row) => row[0] + row[1] * v[0] + row[2] * v[1] + row[3] * v[2]);
  const point = (polar, around) => [Math.sin(polar) * Math.cos(around), Math.sin(polar) * Math.sin(around), Math.cos(polar)];
  const ring = (at) => Array.from({ length: 49 }, (_, i) => at((i * Math.PI) / 24));
  add("circle", { cx: width / 2, cy: height / 2, r: radius }, { fill: "none", stroke: colour("soft"), opacity: 0.6 });
  line(ring((a) => place(point(Math.PI / 2, a))), "soft", { opacity: 0.4 });
  for (let k = 0; k < 6; k++) {
    for (const points of [ring((a) => point(a, (k * Math.PI) / 6)), ring((a) => point((k * Math.PI) / 6, a))]) {
      line(points.map((v) => place(image(v))), "a", { opacity: 0.3, fill: colour("a"), fillOpacity: 0.05 });
    }
  }
  for (const [name, pole, shade] of [["H", [0, 0, 1], "a"], ["D", [1, 0, 0], "b"], ["R", [0, 1, 0], "c"]]) {
    line([place([0, 0, 0]), place(pole)], shade, { strokeDasharray: "3 4", opacity: 0.8 });
    text(...place(pole.map((x) => 1.14 * x)), name, { fill: colour(shade) });
    const [tip, behind] = [place(image(pole)), depth(image(pole)) < 0];
    line([place(image([0, 0, 0])), tip], shade, { strokeWidth: 2.5, opacity: behind ? 0.55 : 1 });
    add("circle", { cx: tip[0], cy: tip[1], r: 0.7 * rem() }, { fill: colour(shade), opacity: behind ? 0.7 : 1 });
    text(...tip, `${name}′`, { fill: colour("card"), fontWeight: 700, fontSize: "0.75rem" });
  }
}

// Matrices side by side, coloured by sign and size.
export function drawMatrices(svg, matrices, { rows, columns, limit, format }) {
  const { width, height, add, text } = canvas(svg);
  const margin = 1.7 * rem();
  const size = Math.min((width / matrices.length - margin) / columns.length, (height - margin) / rows.length);
  matrices.forEach((matrix, k) => {
    const left = (width / matrices.length) * (k + 0.5) - (size * columns.length - margin) / 2;
    const top = (height - size * rows.length + margin) / 2;
    if (size > 1.3 * rem()) {
      rows.forEach((name, i) => text(left - margin / 2, top + size * (i + 0.5), name.slice(0, 3)));
      columns.forEach((name, j) => text(left + size * (j + 0.5), top - margin / 2, name.slice(0, 4)));
    }
    matrix.forEach((row, i) => row.forEach((value, j) => {
      const [share, gap] = [Math.min(1, Math.abs(value) / limit), size > 12 ? 2 : 0];
      const box = { x: left + size * j, y: top + size * i, width: size - gap, height: size - gap, rx: gap * 1.5 };
      add("rect", box, { fill: `color-mix(in srgb, ${colour(value < 0 ? "b" : "a")} ${100 * share}%, ${colour("page")})` });
      if (size > 1.9 * rem()) {
        const style = { fill: colour(share > 0.6 ? "card" : "ink"), fontSize: `${Math.min(size / 3.3, rem())}px` };
        text(box.x + box.width / 2, box.y + box.height / 2, format(value), style);
      }
    }));
  });
}

export function drawPlates(svg, { waveplates, axis, degrees }) {
  const { width, height, add, text, line } = canvas(svg);
  const [radius, y] = [Math.min(width / 7.5, height / 5), height * 0.36];
  waveplates.forEach((angle, i) => {
    const x = (width * (i + 0.5)) / 3;
    const [dx, dy] = [radius * Math.cos((angle * Math.PI) / 180), -radius * Math.sin((angle * Math.PI) / 180)];
    add("circle", { cx: x, cy: y, r: radius }, { fill: colour("page"), stroke: colour("line"), strokeWidth: 2 });
    line([[x - radius, y], [x + radius, y]], "soft", { strokeDasharray: "2 4" });
    line([[x - dx, y - dy], [x + dx, y + dy]], "a", { strokeWidth: 4, strokeLinecap: "round" });
    text(x, y - radius - rem(), i === 1 ? "λ/2" : "λ/4");
    text(x, y + radius + 1.3 * rem(), `${(((angle % 180) + 180) % 180).toFixed(1)}°`, { fill: colour("ink"), fontSize: "1.25rem" });
  });
  text(width / 2, height * 0.82, `turn ${degrees.toFixed(1)}° about`, { fill: colour("ink"), fontSize: "1rem" });
  text(width / 2, height * 0.82 + 1.4 * rem(), axis.map((x, i) => `${"XYZ"[i]} ${x.toFixed(2)}`).join(" · "));
}

// A row for each stage. A plate that turns for ever is shown within one turn.
export function drawDrives(svg, actuator) {
  const { width, height, add, text, line } = canvas(svg);
  const rows = ["before", "after"].flatMap((name) => (actuator[name]?.stages ?? []).map((stage, k) => [name, k, stage]));
  const step = Math.min(height / rows.length, 4.5 * rem());
  const [left, right, roomy] = [2.2 * rem(), width - 2.2 * rem(), step > 2 * rem()];
  rows.forEach(([name, k, { state, gain, gain_error: error }], i) => {
    const [low, high] = actuator[name].range ?? [0, 360];
    const given = actuator[name].drive?.[k];
    const drive = actuator[name].range || given === undefined ? given : ((given % 360) + 360) % 360;
    const y = height / 2 + step * (i + 0.5 - rows.length / 2) + (roomy ? 0.55 * rem() : 0);
    const shade = { ok: "a", at_limit: "warn" }[state] ?? "bad";
    line([[left, y], [right, y]], "line", { strokeWidth: 5, strokeLinecap: "round" });
    text(left - 0.6 * rem(), y, `${low}`, { textAnchor: "end" });
    text(right + 0.6 * rem(), y, `${high}`, { textAnchor: "start" });
    if (drive !== undefined) {
      add("circle", { cx: left + ((right - left) * (drive - low)) / (high - low), cy: y, r: 0.4 * rem() }, { fill: colour(shade) });
    }
    if (!roomy) return;
    text(0, y - 1.1 * rem(), `${name}[${k}]  ${drive?.toPrecision(4) ?? "–"}`, { textAnchor: "start", fill: colour("ink") });
    const learnt = gain === null ? "not learnt" : `× ${gain.toFixed(3)} ± ${error.toFixed(3)}`;
    text(width, y - 1.1 * rem(), state === "ok" ? learnt : state.replace("_", " "), { textAnchor: "end", fill: colour(state === "ok" ? "soft" : shade) });
  });
}

// Each curve has a name, a shade, and a function from a row to [value, low, high].
export function drawChart(svg, rows, now, curves, { ceiling, format, mark }) {
  const { width, height, add, text, line } = canvas(svg);
  const [left, right, top, bottom] = [3.2 * rem(), width - 1.2 * rem(), 1.9 * rem(), height - 1.5 * rem()];
  const span = [30, 60, 120, 300].find((seconds) => now - (rows[0]?.time ?? now) <= seconds) ?? 300;
  rows = rows.filter((row) => row.time >= now - span);
  const values = curves.flatMap((curve) => rows.map((row) => curve.read(row)[0] ?? 0)).sort((a, b) => a - b);
  const wanted = 1.25 * values[Math.floor(0.97 * values.length)]; // a brief spike must not flatten the rest
  const highest = ceiling.find((limit) => limit >= wanted) ?? ceiling.at(-1);
  const x = (time) => right - ((right - left) * (now - time)) / span;
  const y = (value) => bottom - (bottom - top) * Math.min(1, Math.max(0, value / highest));
  for (let k = 0; k <= 4; k++) {
    line([[left, y((highest * k) / 4)], [right, y((highest * k) / 4)]], "line");
    text(left - 0.5 * rem(), y((highest * k) / 4), format((highest * k) / 4), { textAnchor: "end" });
  }
  for (let k = 0; k <= 3; k++) text(x(now - (span * k) / 3), bottom + rem(), k ? `−${(span * k) / 3} s` : "now");
  if (mark && mark < highest) line([[left, y(mark)], [right, y(mark)]], "bad", { strokeDasharray: "8 5" });

  const stretches = []; // no line is drawn across a silence
  const steps = rows.slice(1).map((row, i) => row.time - rows[i].time).sort((a, b) => a - b);
  rows.forEach((row, i) => {
    if (i === 0 || row.time - rows[i - 1].time > Math.max(3, 3 * steps[steps.length >> 1])) stretches.push([]);
    stretches.at(-1).push(row);
    if (i > 0 && row.jumps > rows[i - 1].jumps) {
      line([[x(row.time), top], [x(row.time), bottom]], "warn", { strokeDasharray: "2 3" }).classList.add("jump");
      text(x(row.time), top - 0.3 * rem(), "▼", { fill: colour("warn"), fontSize: "0.7rem" });
    }
  });
  let legend = left;
  for (const { name, shade, read } of curves.filter((curve) => rows.some((row) => curve.read(row)[0] !== null))) {
    for (const stretch of stretches.map((part) => part.filter((row) => read(row)[0] !== null))) {
      const edge = (k) => stretch.map((row) => [x(row.time), y(read(row)[k] ?? read(row)[0])]);
      add("polygon", { points: [...edge(1), ...edge(2).reverse()].join(" ") }, { fill: colour(shade), opacity: 0.17 });
      line(edge(0), shade, { strokeWidth: 2, strokeLinejoin: "round" });
    }
    text(legend, 0.6 * rem(), `● ${name}`, { fill: colour(shade), textAnchor: "start" });
    legend += svg.lastChild.getComputedTextLength() + 1.2 * rem();
  }
  text(right, 0.6 * rem(), "▼ jump", { fill: colour("warn"), textAnchor: "end" });
}
