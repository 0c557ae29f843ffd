// Links into folds, printing, and pictures on a phone.
"use strict";

function add(parent, tag, properties = {}) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

for (const link of document.querySelectorAll("a")) {
  link.onclick = () => {
    const fold = document.getElementById(link.hash.slice(1)).closest("details");
    if (fold) fold.open = true;
  };
}

window.addEventListener("beforeprint", () => {
  const closed = document.querySelectorAll("details:not([open])");
  closed.forEach((fold) => (fold.open = true));
  window.onafterprint = () => closed.forEach((fold) => (fold.open = false));
});

// Each panel is the same picture, cropped, so the file holds it once.
window.addEventListener("load", () => {
  for (const figure of document.querySelectorAll("figure:not([data-cuts='[]'])")) {
    const edges = [0, ...JSON.parse(figure.dataset.cuts), 1];
    const { src, alt, naturalWidth, naturalHeight } = figure.querySelector("img");
    const panels = add(figure, "div", { className: "panels" });
    figure.firstChild.after(panels);
    edges.slice(1).forEach((end, k) => {
      const share = end - edges[k];
      add(panels, "img", { src, alt }).style.cssText = `--width: ${share};
        aspect-ratio: ${(share * naturalWidth) / naturalHeight};
        object-position: ${(100 * edges[k]) / (1 - share)}% 0`;
    });
  }
});
