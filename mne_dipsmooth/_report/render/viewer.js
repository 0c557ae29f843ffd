// Three slices that can be scrolled. viewer.py describes the image and the layout.
const PLANES = [[1, 2], [0, 2], [0, 1]];
const VIEW_NAMES = ["Sagittal", "Coronal", "Axial"];
const SIZE = 640; // pixels of a view

function readVoxels(image, { shape, columns }) {
  const { naturalWidth: width, naturalHeight: height } = image;
  const context = Object.assign(document.createElement("canvas"), { width, height })
    .getContext("2d");
  context.drawImage(image, 0, 0);
  const pixels = context.getImageData(0, 0, width, height).data;
  return ([x, y, z]) => {
    const row = Math.floor(z / columns) * shape[1] + y;
    return pixels[4 * (row * width + (z % columns) * shape[0] + x)];
  };
}

// Return a slice's picture, with each source's region tinted.
function makeSlice(voxel, { shape, sources }, view, cut) {
  const [a, b] = PLANES[view];
  const slice = new ImageData(shape[a], shape[b]);
  const at = [...cut];
  const holds = (source) => source.inside.has((at[0] * shape[1] + at[1]) * shape[2] + at[2]);
  for (at[b] = 0; at[b] < shape[b]; at[b]++) {
    for (at[a] = 0; at[a] < shape[a]; at[a]++) {
      const grey = voxel(at);
      const tint = sources.find(holds)?.rgb ?? [grey, grey, grey];
      slice.data.set([...tint.map((x) => (x + grey) / 2), 255], 4 * (at[b] * shape[a] + at[a]));
    }
  }
  const canvas = Object.assign(document.createElement("canvas"), { width: shape[a], height: shape[b] });
  canvas.getContext("2d").putImageData(slice, 0, 0);
  return canvas;
}

// Return the transform from a view's voxels to its pixels.
function toPixels({ shape, radiological }, view) {
  const [a, b] = PLANES[view];
  const scale = SIZE / Math.max(...shape);
  return new DOMMatrix()
    .translate(SIZE / 2, SIZE / 2)
    .scale(radiological && view > 0 ? -scale : scale, -scale)
    .translate(0.5 - shape[a] / 2, 0.5 - shape[b] / 2);
}

function drawView(context, voxel, layout, view, cut) {
  const transform = toPixels(layout, view);
  const place = (at) => transform.transformPoint(new DOMPoint(...PLANES[view].map((k) => at[k])));
  context.fillStyle = "#000";
  context.fillRect(0, 0, SIZE, SIZE);
  context.setTransform(transform);
  context.drawImage(makeSlice(voxel, layout, view, cut), -0.5, -0.5);
  context.resetTransform();
  const centre = place(cut);
  context.fillStyle = "#ffffff55";
  context.fillRect(centre.x - 1, 0, 2, SIZE);
  context.fillRect(0, centre.y - 1, SIZE, 2);
  context.font = "bold 26px sans-serif";
  for (const { name, color, position, tip } of layout.sources) {
    if (Math.abs(position[view] - cut[view]) > 2) continue;
    const [dot, end] = [place(position), place(tip)];
    const path = new Path2D(`M${end.x} ${end.y}L${dot.x} ${dot.y}m7 0`);
    path.arc(dot.x, dot.y, 7, 0, 2 * Math.PI);
    for (const [lineWidth, strokeStyle] of [[8, "#fff"], [4, color]]) {
      Object.assign(context, { lineWidth, strokeStyle }).stroke(path);
    }
    Object.assign(context, { fillStyle: color }).fill(path);
    context.fillStyle = "#fff";
    context.fillText(name, dot.x + (end.x > dot.x ? -55 : 20), dot.y - 16);
  }
  const sides = view === 0 ? "PA" : layout.radiological ? "RL" : "LR";
  context.fillStyle = "#fff";
  context.fillText(sides[0], 14, 36);
  context.fillText(sides[1], SIZE - 34, 36);
}

function startViewer(viewer) {
  const layout = JSON.parse(viewer.dataset.layout);
  const voxel = readVoxels(viewer.querySelector("img"), layout);
  const buttons = add(viewer, "div");
  const row = add(viewer, "div", { className: "views" });
  const readout = add(viewer, "output", { className: "small" });
  let cut;
  const views = VIEW_NAMES.map((name, view) => {
    const column = add(row, "div");
    const canvas = add(column, "canvas", { width: SIZE, height: SIZE });
    const max = layout.shape[view] - 1;
    const slider = add(column, "input", { type: "range", max, ariaLabel: `${name} slice` });
    slider.oninput = () => move({ [view]: Number(slider.value) });
    // A plain wheel and a swipe are left to scroll the page.
    canvas.onwheel = (event) => {
      if (!event.shiftKey) return;
      event.preventDefault();
      move({ [view]: cut[view] - Math.sign(event.deltaY || event.deltaX) });
    };
    canvas.onpointermove = (event) => event.buttons && event.pointerType === "mouse" && canvas.onclick(event);
    canvas.onclick = (event) => {
      const zoom = SIZE / canvas.clientWidth;
      const { x, y } = toPixels(layout, view).inverse()
        .transformPoint(new DOMPoint(zoom * event.offsetX, zoom * event.offsetY));
      move({ [PLANES[view][0]]: x, [PLANES[view][1]]: y });
    };
    return { context: canvas.getContext("2d"), slider };
  });

  function move(changes) {
    cut = layout.shape.map((n, k) => Math.min(Math.max(Math.round(changes[k] ?? cut[k]), 0), n - 1));
    views.forEach(({ context, slider }, view) => {
      slider.value = cut[view];
      drawView(context, voxel, layout, view, cut);
    });
    const position = cut.map((x, k) => Math.round(layout.origin[k] + layout.step * x));
    readout.value = `x, y, z = ${position.join(", ")} mm (${layout.frame})`;
  }

  for (const source of layout.sources) {
    source.inside = new Set(source.runs.flatMap(([first, n]) => Array.from({ length: n }, (_, k) => first + k)));
    source.rgb = [1, 3, 5].map((k) => parseInt(source.color.slice(k, k + 2), 16));
    const button = add(buttons, "button", { textContent: `Source ${source.name}` });
    button.style.borderColor = source.color;
    button.onclick = () => move(source.position);
  }
  move(layout.sources[0].position);
}

window.addEventListener("load", () => document.querySelectorAll(".viewer").forEach(startViewer));
