// One subject's visits and fitted course with its interval, in front of everyone else's.
"use strict";

longshape.explorers.subjects = async (plot, controls, { subjects, label, alignable }) => {
  const { add, number, plain } = longshape;

  function menu(name, entries) {
    const select = add(add(controls, "label", { textContent: name }), "select", { ariaLabel: name });
    select.append(...entries.map((text) => new Option(text)));
    return select;
  }

  const chosen = menu("Subject", subjects.map((subject) => subject.name));
  const clock = menu("Time axis", ["Age", "Age on the common course"].slice(0, alignable ? 2 : 1));
  const scope = menu("Show", ["Whole cohort", "This subject only"]);
  const facts = add(controls, "dl");

  /** Everyone as one trace, with a gap between subjects: hundreds of traces would be slow. */
  const joined = (values) => subjects.flatMap((subject, index) => [...values(subject, index), null]);
  const everyone = ["ages", "aligned"].map((time) => ({
    x: joined((subject) => subject[time]),
    y: joined((subject) => subject.values),
    customdata: joined((subject, index) => subject.ages.map(() => index)),
    text: joined((subject) => subject.ages.map(() => plain(subject.name))),
    mode: "lines",
    line: { color: "#c5ccd3", width: 0.8 },
    hovertemplate: "%{text}<extra></extra>",
  }));

  function draw() {
    const subject = subjects[chosen.selectedIndex], aligned = clock.selectedIndex;
    const x = aligned ? subject.curveAligned : subject.curveAges, curve = { x, mode: "lines", hoverinfo: "skip" };
    const interval = ([value, low, high]) => `${number(value)} (${number(low)} to ${number(high)})`;
    const rows = { "Onset age (95 % interval)": interval(subject.onset), "Pace (95 % interval)": interval(subject.pace), Visits: subject.ages.length };
    facts.replaceChildren();
    for (const [name, value] of Object.entries(rows)) {
      add(facts, "dt", { textContent: name });
      add(facts, "dd", { textContent: value });
    }
    const visits = { x: aligned ? subject.aligned : subject.ages, y: subject.values, mode: "markers" };
    const traces = [
      { ...everyone[aligned], visible: !scope.selectedIndex },
      { ...curve, y: subject.band[0], line: { width: 0 } },
      { ...curve, y: subject.band[1], line: { width: 0 }, fill: "tonexty", fillcolor: "rgba(31,111,178,0.25)" },
      { ...curve, y: subject.curve, line: { color: "#1f6fb2", width: 2 } },
      { ...visits, marker: { color: "#d9661f", size: 7 }, hovertemplate: "%{x:.1f}: %{y:.4~r}<extra></extra>" },
    ];
    const axis = (text) => ({ title: { text, standoff: 8 }, zeroline: false, gridcolor: "#edf0f4", automargin: true });
    const layout = { font: longshape.font, showlegend: false, hovermode: "closest", uirevision: `${aligned} ${scope.selectedIndex && chosen.value}` };
    Object.assign(layout, { xaxis: axis(`${clock.value} (years)`), yaxis: axis(label), margin: { l: 70, r: 15, t: 25, b: 55 } });
    const options = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "autoScale2d", "toImage"]] };
    return Plotly.react(plot, traces, layout, options);
  }

  controls.addEventListener("change", draw);
  await draw();
  plot.on("plotly_click", ({ points: [point] }) => {
    chosen.selectedIndex = point.customdata ?? chosen.selectedIndex;
    draw();
  });
};
