// One subject on the timeline: a panel for each measure, with its visits, fit and forecast.
"use strict";

longshape.explorers.people = (plot, controls, { measures, risks, subjects }) => {
  const { add, number, plain } = longshape, blue = "#1f6fb2";
  const chosen = add(add(controls, "label", { textContent: "Subject" }), "select", { ariaLabel: "Subject" });
  chosen.append(...subjects.map((subject) => new Option(subject.name)));
  // It opens on the subject whose fate is most open, and among equals on one who is ill.
  const rise = (values) => (risks ? values.at(-1) - values[0] : 0);
  const openness = subjects.map(({ future, begun }) => rise(future.at(-1)[1]) + 0.2 * begun);
  chosen.selectedIndex = openness.indexOf(Math.max(...openness));
  const facts = add(controls, "dl");
  const columns = measures.length > 6 ? 3 : Math.min(2, measures.length), rows = Math.ceil(measures.length / columns);
  plot.style.height = `${Math.max(28, 10 * rows)}rem`;

  function panel(subject, index) {
    const past = subject.past[index], future = subject.future[index];
    const [x, value, low, high] = future.map((values, column) => [...past[column], ...values]), seen = past[0].length;
    const axes = { xaxis: `x${index + 1}`, yaxis: `y${index + 1}` }, curve = { ...axes, x, mode: "lines", hoverinfo: "skip" };
    const hovertemplate = "%{x:.1f}: %{y:.3~r}<extra></extra>", from = Math.max(seen - 1, 0);
    const marker = { color: "#d9661f", size: 6, symbol: past[5].map((outlier) => (outlier ? "x" : "circle")) };
    return [
      { ...curve, y: low, line: { width: 0 } },
      { ...curve, y: high, line: { width: 0 }, fill: "tonexty", fillcolor: "rgba(31,111,178,0.18)" },
      { ...curve, y: value.slice(0, seen), line: { color: blue, width: 2 } },
      { ...axes, x: x.slice(from), y: value.slice(from), mode: x.length > 1 ? "lines" : "markers", line: { color: blue, width: 2, dash: "dot" }, hovertemplate },
      { ...axes, x: past[0], y: past[4], mode: "markers", marker, hovertemplate },
    ];
  }

  function draw() {
    const subject = subjects[chosen.selectedIndex];
    const interval = ([value, low, high]) => `${number(value)} (${number(low)} to ${number(high)})`;
    const begun = subject.begun > 0.95 ? "very likely" : subject.begun < 0.05 ? "very unlikely" : "uncertain";
    const lines = {
      "Disease begun": `${begun} (${Math.round(100 * subject.begun)} %)`,
      "Stage at the last visit": interval(subject.stage),
      "Onset age": subject.onset_age[1] < 0 || subject.onset_age[2] > 120 ? "undetermined" : interval(subject.onset_age),
      Pace: interval(subject.acceleration),
      ...(subject.subtype && { "Likeliest subtype": subject.subtype }),
    };
    facts.replaceChildren();
    for (const [name, value] of Object.entries(lines)) {
      add(facts, "dt", { textContent: name });
      add(facts, "dd", { textContent: value });
    }
    const grid = { rows, columns, pattern: "independent", xgap: 0.22, ygap: 0.36 };
    const layout = { grid, font: { ...longshape.font, size: 11 }, showlegend: false, annotations: [], margin: { l: 50, r: 15, t: 35, b: 45 } };
    measures.forEach((name, index) => {
      const axis = { zeroline: false, gridcolor: "#edf0f4" }, key = index ? index + 1 : "", risk = index >= measures.length - risks;
      const title = index + columns >= measures.length ? { text: "Age", standoff: 4 } : undefined;
      layout[`xaxis${key}`] = { ...axis, title, ...(index && { matches: "x" }) };
      layout[`yaxis${key}`] = { ...axis, ...(risk && { range: [-0.03, 1.03], tickformat: ".0%" }) };
      const place = { xref: `x${key} domain`, yref: `y${key} domain`, x: 0.5, y: 1, yanchor: "bottom", showarrow: false };
      layout.annotations.push({ ...place, text: (risk ? "risk of " : "") + plain(name) });
    });
    const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
    return Plotly.react(plot, measures.flatMap((_, index) => panel(subject, index)), layout, options);
  }

  chosen.addEventListener("change", draw);
  return draw();
};
