// Sortable tables, the table of contents, the choice of a structure, and the start of each explorer when it comes into view.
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

  const all = (selector) => Array.from(document.querySelectorAll(selector));

  function choose(name) {
    for (const element of all("[data-structure]")) element.classList.toggle("chosen", element.dataset.structure === name);
    for (const button of all(".choice button")) button.ariaPressed = button.value === name;
    document.getElementById("structure").value = name;
  }

  /** Change the structure, and go to the topic that was being read, or else to its first. */
  function turnTo(name) {
    const topic = all("section.chosen").findLast((section) => section.getBoundingClientRect().top < innerHeight / 3)?.dataset.topic;
    choose(name);
    const shown = all("section.chosen");
    (shown.find((section) => section.dataset.topic === topic) ?? shown[0]).scrollIntoView();
  }

  /** Make a link's section visible, before the browser goes there. */
  function reveal(hash) {
    const section = document.getElementById(hash.slice(1));
    if (section?.dataset.structure) choose(section.dataset.structure);
    section?.querySelector(".rest")?.setAttribute("open", "");
    return section;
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
    all(selector).forEach((element) => observer.observe(element));
  }

  document.addEventListener("DOMContentLoaded", () => {
    const structure = document.getElementById("structure");
    if (structure) choose(structure.value);
    structure?.addEventListener("change", () => turnTo(structure.value));
    all(".choice button").forEach((button) => button.addEventListener("click", () => turnTo(button.value)));
    all('a[href^="#"]').forEach((link) => link.addEventListener("click", () => reveal(link.hash)));
    addEventListener("hashchange", () => reveal(location.hash)?.scrollIntoView());
    reveal(location.hash)?.scrollIntoView();
    all("th:has(button)").forEach((header) => header.addEventListener("click", () => sortBy(header)));
    all(".filter").forEach((input) => input.addEventListener("input", () => filterBy(input)));
    watch(".explorer", "200px", (element, observer) => {
      observer.unobserve(element);
      start(element);
    });
    watch("section", "-20% 0px -79% 0px", (section) => {
      for (const link of all("nav a")) {
        link.ariaCurrent = link.hash === `#${section.id}` ? "true" : null;
      }
    });
  });
}
