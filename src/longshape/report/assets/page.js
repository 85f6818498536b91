// Sortable tables, the table of contents, and the start of each explorer when it comes into view.
"use strict";

const longshape = {
  explorers: {},

  /** A new element inside `parent`. Text goes in as `textContent`, never as HTML. */
  add(parent, tag, properties = {}) {
    return parent.appendChild(Object.assign(document.createElement(tag), properties));
  },

  /** Plotly reads tags in its labels, so the data's own text is escaped. */
  plain(text) {
    return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  },

  number(value) {
    const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 };
    return value.toLocaleString("en-US", digits).replace("-", "−");
  },

  font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1f2a36" },
};

{
  const collator = new Intl.Collator("en", { numeric: true });

  function sortBy(header) {
    const body = header.closest("table").tBodies[0];
    const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
    const compare = header.classList.contains("number")
      ? (a, b) => a.dataset.key - b.dataset.key
      : (a, b) => collator.compare(a.textContent, b.textContent);
    const cells = Array.from(body.rows, (row) => row.cells[header.cellIndex]);
    cells.sort((a, b) => !a.textContent - !b.textContent || sign * compare(a, b) || 0); // empty cells go last
    body.append(...cells.map((cell) => cell.parentNode));
    for (const other of header.parentNode.cells) other.removeAttribute("aria-sort");
    header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  }

  function filterBy(input) {
    const wanted = input.value.toLowerCase().split(/\s+/);
    for (const row of input.parentNode.querySelector("tbody").rows) {
      const text = Array.from(row.cells, (cell) => cell.textContent.toLowerCase()).join(" ");
      row.hidden = !wanted.every((word) => text.includes(word));
    }
  }

  async function start(element) {
    if (!window.Plotly) {
      longshape.add(document.head, "script", { textContent: document.getElementById("plotly").textContent });
    }
    const content = JSON.parse(element.querySelector("script").textContent);
    const plot = longshape.add(element, "div", { className: "plot" });
    const controls = longshape.add(element, "div", { className: "controls" });
    await longshape.explorers[element.dataset.kind](plot, controls, content);
    element.dataset.ready = "";
  }

  function watch(selector, rootMargin, action) {
    const observer = new IntersectionObserver(
      (entries) => entries.filter((entry) => entry.isIntersecting).forEach((entry) => action(entry.target, observer)),
      { rootMargin },
    );
    document.querySelectorAll(selector).forEach((element) => observer.observe(element));
  }

  document.addEventListener("DOMContentLoaded", () => {
    document.querySelectorAll("th").forEach((header) => header.addEventListener("click", () => sortBy(header)));
    document.querySelectorAll(".filter").forEach((input) => input.addEventListener("input", () => filterBy(input)));
    watch(".explorer", "200px", (element, observer) => {
      observer.unobserve(element);
      start(element);
    });
    watch("section", "-20% 0px -79% 0px", (section) => {
      for (const link of document.querySelectorAll("nav a")) {
        link.ariaCurrent = link.hash === `#${section.id}` ? "true" : null;
      }
    });
  });
}
