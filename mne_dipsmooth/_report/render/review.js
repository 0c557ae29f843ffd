// The review of single discharges. review.py and signals.py describe its data.

const SIDE_COLORS = { "-1": "#1f4e9c", 0: "#222", 1: "#a32a2a" };
const NONE = "n/a"; // an empty cell of spikes.tsv
const ASIDE = ["outlier", "skipped"]; // statuses that stand for a group here
const ROW = 21; // pixels between traces

// Return the rows of the table after the edits. An edit is [row numbers, verb, group].
function applyEdits({ columns, rows }, edits) {
  const marks = rows.map((row, id) => {
    const mark = Object.fromEntries(columns.map((name, k) => [name, row[k]]));
    const group = ASIDE.includes(mark.status) ? mark.status : mark.group;
    return { ...mark, id, group, rejected: mark.status === "rejected" };
  });
  for (const [ids, verb, group] of edits) {
    for (const mark of ids.map((id) => marks[id])) {
      Object.assign(mark, { rejected: verb === "reject", group: group ?? mark.group, decided: true });
    }
  }
  return marks;
}

function writeTable({ columns }, marks) {
  const rows = marks.map((mark) => {
    const isAside = ASIDE.includes(mark.group);
    const status = mark.rejected ? "rejected" : isAside ? mark.group : "used";
    const isKept = mark.origin === "candidate" && mark.decided && !mark.rejected;
    const group = isAside ? NONE : mark.group;
    const row = { ...mark, status, group, origin: isKept ? "detected" : mark.origin };
    return columns.map((name) => row[name]);
  });
  return [columns, ...rows].map((row) => `${row.join("\t")}\n`).join("");
}

// Return a piece's rows, of which the last is the map.
function unpack({ size: [nRows, nTimes, nPixels] }, line) {
  const { buffer } = Uint8Array.from(atob(line), (letter) => letter.charCodeAt(0));
  return Array.from(new Float32Array(buffer, 0, nRows + 1), (top, k) => {
    const values = new Int8Array(buffer, 4 * (nRows + 1) + k * nTimes, k < nRows ? nTimes : nPixels ** 2);
    return Array.from(values, (x) => (x === -128 ? NaN : (top * x * Math.abs(x)) / 127 ** 2));
  });
}

function deriveLines(montage, rows) {
  return montage.lines.map(([, , , [a, b]]) => rows[a].map((x, t) => x - (rows[b]?.[t] ?? 0)));
}

function largest(values) {
  return values.reduce((top, x) => (Math.abs(x) > top ? Math.abs(x) : top), 0);
}

// Return the size of a row that suits most discharges: one scale serves for all.
function usualScale(montage, pieces) {
  const tops = pieces.map((rows) =>
    largest(deriveLines(montage, rows).filter((_, k) => !montage.lines[k][4]).map(largest)));
  return tops.sort((a, b) => a - b)[tops.length >> 1] / 1.7 || 1;
}

function clear(canvas, width, height) {
  const ratio = Math.max(devicePixelRatio, 2);
  Object.assign(canvas, { width: ratio * width, height: ratio * height });
  const context = canvas.getContext("2d");
  context.scale(ratio, ratio);
  return Object.assign(context, { font: "11px sans-serif", textBaseline: "middle", lineJoin: "round" });
}

function drawTraces(canvas, { span: [start, stop] }, montage, rows, scale) {
  let bottom = ROW / 2;
  const levels = montage.lines.map(([, , isFirst]) => (bottom += ROW * (isFirst ? 1.5 : 1)));
  const width = canvas.clientWidth || 700;
  const context = clear(canvas, width, (bottom += 2 * ROW) + ROW);
  if (!rows) return context.fillText("There is no signal to show.", 20, bottom / 2);
  const left = 8 + Math.max(...montage.lines.map(([name]) => context.measureText(name).width));
  const across = (time) => left + ((width - left - 12) * (time - start)) / (stop - start);
  context.textAlign = "center";
  for (let k = Math.ceil(5 * start); k <= 5 * stop; k++) {
    context.fillStyle = k ? (k % 5 ? "#eee" : "#bbb") : "#e69f00";
    context.fillRect(across(k / 5) - 0.5, 0, 1, bottom);
    context.fillStyle = "#555";
    if (k % 5 === 0 || stop - start < 2) context.fillText(`${k / 5} s`, across(k / 5), bottom + 9);
  }
  context.textAlign = "right";
  deriveLines(montage, rows).forEach((values, k) => {
    const [name, side, , , isExtra] = montage.lines[k];
    // The ECG and a faulty electrode may have any size, so each just fills its row.
    const gain = isExtra ? (0.7 * ROW) / largest(values) : ((montage.unit === "µV" ? 1 : -1) * ROW) / scale;
    context.fillStyle = context.strokeStyle = isExtra ? "#777" : SIDE_COLORS[side];
    context.fillText(name, left - 5, levels[k]);
    context.beginPath();
    values.forEach((x, t) => context[isNaN(values[t - 1]) ? "moveTo" : "lineTo"](
      across(start + ((stop - start) * t) / (values.length - 1)), levels[k] + gain * x));
    context.stroke();
  });
  const bar = Number(scale.toPrecision(1));
  context.fillStyle = "#222";
  context.fillRect(width - 4, bottom, 1.5, (-ROW * bar) / scale);
  context.fillText(`${bar} ${montage.unit}${montage.unit === "µV" ? ", negative up" : ""}`, width - 9, bottom - 6);
}

function drawMap(canvas, { size: [, , n], sensors, mapUnit }, values) {
  const context = clear(canvas, 176, 200);
  const top = values ? largest(values) : 0;
  if (!top) return;
  const colours = values.flatMap((x) =>
    [...(x > 0 ? [178, 24, 43] : [33, 102, 172]).map((c) => 255 + ((c - 255) * Math.abs(x)) / top), 255]);
  const pixels = Object.assign(document.createElement("canvas"), { width: n, height: n });
  pixels.getContext("2d").putImageData(new ImageData(Uint8ClampedArray.from(colours), n), 0, 0);
  const head = new Path2D("M78 13L88 1L98 13M168 92A80 80 0 0 0 8 92A80 80 0 0 0 168 92");
  context.save();
  context.clip(head);
  context.drawImage(pixels, 8, 12, 160, 160);
  context.restore();
  context.stroke(head);
  for (const [x, y] of sensors) context.fillRect(87 + 80 * x, 91 - 80 * y, 2, 2);
  context.textAlign = "center";
  const range = `At 0 s: ±${Number(top.toPrecision(2))} ${mapUnit}, blue negative`;
  for (const label of [["L", 10, 22], ["R", 166, 22], [range, 88, 188]]) context.fillText(...label);
}

function describe(mark, layout, nameOf) {
  const seconds = Number(mark.time_s);
  const elapsed = isNaN(seconds) || seconds < 0 ? "" : new Date(1e3 * seconds).toISOString().slice(14, 19);
  const facts = [
    mark.spike !== NONE && `No. ${mark.spike}`,
    elapsed && `${seconds.toFixed(3)} s (${Math.floor(seconds / 3600)}:${elapsed} into the recording)`,
    mark.time_of_day !== NONE && `time of day ${mark.time_of_day}`,
    !["spike", NONE].includes(mark.label) && `label ${mark.label}`,
    mark.score !== NONE && `score ${Number(mark.score).toFixed(1)}`,
  ];
  const open = mark.origin === "candidate" ? "unreviewed candidate" : mark.origin;
  const verdict = mark.rejected ? "rejected" : mark.decided ? "kept" : open;
  const reason = layout.reasons[mark.id] ? `\nThe analysis set it aside: ${layout.reasons[mark.id]}.` : "";
  return `${nameOf(mark.group)}: ${verdict}\n${facts.filter(Boolean).join(", ")}${reason}`;
}

function startReview(root) {
  const layout = JSON.parse(root.firstChild.content.textContent);
  const lines = document.getElementById("signals").textContent.split("\n").filter(Boolean);
  const pieces = new Map(lines.map((line, k) => [layout.shown[k], line]));
  const some = lines.slice(0, 15).map((line) => unpack(layout, line));
  const scales = layout.montages.map((montage) => usualScale(montage, some));
  const names = new Map([...layout.kinds, ["outlier", "Outliers"], ["skipped", "Skipped"], [NONE, "No group"]]);
  const nameOf = (group) => names.get(group) ?? `New group ${group}`;
  const shortcuts = {};
  let [edits, marks, kinds, at, notice] = [[], [], [], 0, ""];

  const bar = (title) => {
    const row = add(root, "div", { className: "controls" });
    add(row, "span", { textContent: title });
    return row;
  };
  const button = (row, textContent, key, action) => {
    shortcuts[key] = () => (action(), show());
    add(add(row, "button", { textContent, onclick: shortcuts[key] }), "kbd", { textContent: key.replace("Arrow", "") });
  };
  const menu = (row, ariaLabel, action) =>
    add(row, "select", { ariaLabel, onchange: ({ target }) => (action(target.value), show()) });
  const fill = (select, entries, value) => {
    select.replaceChildren(...entries.map(([key, text]) => new Option(text, key)));
    select.value = value;
  };
  const inView = () => marks.filter((mark) => pieces.has(mark.id) && [mark.group, ""].includes(filter.value)).map((mark) => mark.id);
  const step = (way) => (at = (way > 0 ? inView().find((id) => id > at) : inView().findLast((id) => id < at)) ?? at);
  const newGroup = () => String(1 + Math.max(kinds.length, ...kinds.map((x) => Number(x) || 0)));
  // Those that were rejected one by one stay so, unless the whole kind was.
  const wholeKind = () => {
    const members = marks.filter((mark) => mark.group === marks[at].group);
    return (members.every((x) => x.rejected) ? members : members.filter((x) => !x.rejected)).map((x) => x.id);
  };
  const decide = (verb, group) => (save([...edits, [[at], verb, group]]), step(1));
  const decideKind = (verb, group) => save([...edits, [wholeKind(), verb, group]]);

  const view = bar("Show");
  button(view, "Previous", "ArrowLeft", () => step(-1));
  button(view, "Next", "ArrowRight", () => step(1));
  const filter = menu(view, "Kind to show", () => (at = inView()[0] ?? at));
  const montage = menu(view, "Montage", () => {});
  fill(montage, layout.montages.map(({ name }, k) => [k, name]), 0);
  shortcuts.m = () => ((montage.value = (montage.selectedIndex + 1) % montage.length), show());
  button(view, "Larger", "+", () => (scales[montage.value] /= 1.4));
  button(view, "Smaller", "-", () => (scales[montage.value] *= 1.4));
  const one = bar("This one");
  button(one, "Keep", "k", () => decide("keep"));
  button(one, "Reject", "x", () => decide("reject"));
  const moveOne = menu(one, "Move this one", (group) => decide("keep", group));
  button(one, "Undo", "u", () => ((at = edits.at(-1)?.[0].length === 1 ? edits.at(-1)[0][0] : at), save(edits.slice(0, -1))));
  const all = bar("Its whole kind");
  button(all, "Keep all", "Shift+k", () => decideKind("keep"));
  button(all, "Reject all", "Shift+x", () => decideKind("reject"));
  const moveAll = menu(all, "Move its whole kind", (group) => decideKind("keep", group));
  const about = add(root, "output", { className: "about" });
  const stage = add(root, "div", { className: "stage" });
  const traces = add(stage, "canvas", { className: "traces" });
  const map = add(add(stage, "div", { className: "map" }), "canvas");
  const slider = add(root, "input", { type: "range", ariaLabel: "Discharge" });
  slider.oninput = () => ((at = inView()[slider.value] ?? at), show());
  const totals = add(root, "output", { className: "totals" });
  if (layout.command) {
    button(bar("When done"), "Download spikes.tsv", "d", () => {
      const href = URL.createObjectURL(new Blob([writeTable(layout, marks)], { type: "text/tab-separated-values" }));
      Object.assign(document.createElement("a"), { href, download: "spikes.tsv" }).click();
    });
    add(root, "p", { textContent: "The sources above change only when you run this. Put your own files for RECORDING and the like." });
    add(root, "code", { textContent: layout.command });
  }
  const limit = `This page shows ${lines.length} of the ${layout.rows.length} discharges, spread over each kind. The others stay in the table, and go with their kind. `;
  const hint = "Keys 1 to 9 move one to that group, n to a new group and o to the outliers; m changes the montage. Grey traces have their own scales.";
  add(root, "p", { className: "small", textContent: (lines.length < layout.rows.length ? limit : "") + hint });

  function use(next) {
    [edits, marks] = [next, applyEdits(layout, next)];
    const isKind = (group) => ![...ASIDE, NONE].includes(group);
    kinds = [...new Set([...names.keys(), ...marks.map((mark) => mark.group)])].filter(isKind);
  }

  function save(next) {
    use(next);
    try {
      localStorage.setItem(layout.key, JSON.stringify(edits));
    } catch {
      notice = " This browser does not keep the review: download it before you leave.";
      window.onbeforeunload = (event) => event.preventDefault();
    }
  }

  function show() {
    const groups = [...new Set([...kinds, ...marks.map((mark) => mark.group)])];
    fill(filter, [["", "All"], ...groups.map((x) => [x, nameOf(x)])], groups.includes(filter.value) ? filter.value : "");
    const targets = [...kinds, newGroup(), "outlier"].map((x) => [x, nameOf(x)]);
    for (const select of [moveOne, moveAll]) fill(select, [["", "Move to…"], ...targets], "");
    const ids = inView();
    Object.assign(slider, { max: ids.length - 1, value: ids.indexOf(at) });
    const place = ids.includes(at) ? `${ids.indexOf(at) + 1} of ${ids.length}. ` : "";
    about.value = place + describe(marks[at], layout, nameOf);
    const left = marks.filter((mark) => !mark.rejected);
    const counts = groups.map((x) => `${nameOf(x)}: ${left.filter((mark) => mark.group === x).length}`);
    const nDecided = marks.filter((mark) => mark.decided).length;
    totals.value = `${counts.join("; ")}; rejected: ${marks.length - left.length}. You have decided ${nDecided} of ${marks.length}.${notice}`;
    const rows = pieces.has(at) ? unpack(layout, pieces.get(at)) : undefined;
    drawTraces(traces, layout, layout.montages[montage.value], rows, scales[montage.value]);
    drawMap(map, layout, rows?.at(-1));
    // A reload comes back to this discharge.
    try {
      sessionStorage.setItem(layout.key, at);
    } catch {}
  }

  root.onkeydown = (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const isLetter = /^[a-z]$/i.test(event.key);
    const key = isLetter ? (event.shiftKey ? "Shift+" : "") + event.key.toLowerCase() : event.key;
    const group = { n: newGroup(), o: "outlier" }[key] ?? kinds[key - 1];
    if (!group && !shortcuts[key]) return;
    event.preventDefault();
    group ? (decide("keep", group), show()) : shortcuts[key]();
  };
  // Another tab may have the same page open.
  window.addEventListener("storage", ({ key, newValue }) => key === layout.key && (use(JSON.parse(newValue) ?? []), show()));
  window.addEventListener("resize", show);
  const fold = root.closest("details");
  fold.ontoggle = () => fold.open && (show(), root.focus({ preventScroll: true }));
  try {
    use(JSON.parse(localStorage.getItem(layout.key)) ?? []);
    at = Number(sessionStorage.getItem(layout.key));
  } catch {
    use([]);
  }
  fold.open = edits.length > 0;
  show();
}

window.addEventListener("load", () => document.querySelectorAll(".review").forEach(startReview));
