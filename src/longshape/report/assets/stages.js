// All structures together, at the stage of a slider.
"use strict";

longshape.explorers.stages = (plot, controls, { stages, structures, colours, range, legend }) => {
  const { add } = longshape, solid = structures[0].points[0].length === 3;
  if (solid && !document.createElement("canvas").getContext("webgl")) {
    return add(plot, "p", { className: "warnings", textContent: "This browser has WebGL turned off, so it cannot show the structures." });
  }
  const label = add(controls, "label", { textContent: "Stage (years of disease)" }), shown = add(label, "output");
  const limits = { min: stages[0], max: stages.at(-1), step: "any", value: 0.7 * stages.at(-1) };
  const slider = add(label, "input", { type: "range", ariaLabel: "Stage", ...limits });
  const sizes = structures.map(({ name }) => add(add(controls, "label", { textContent: name }), "output"));

  /** Nested lists, one for each of `stages`, interpolated at the slider. */
  function now(frames) {
    const place = ((slider.valueAsNumber - stages[0]) / (stages.at(-1) - stages[0])) * (stages.length - 1);
    const frame = Math.max(0, Math.min(stages.length - 2, Math.floor(place)));
    const mix = (a, b) => (Array.isArray(a) ? a.map((value, i) => mix(value, b[i])) : a + (place - frame) * (b - a));
    return mix(frames[frame], frames[frame + 1]);
  }

  function traces({ cells, points, moved }, index) {
    const [x, y, z] = now(points), type = solid ? "scatter3d" : "scatter";
    const colorbar = { orientation: "h", y: 0, yanchor: "bottom", len: 0.6, thickness: 10, outlinewidth: 0, title: { text: legend, side: "bottom" } };
    const scale = { colorscale: colours, cmin: range[0], cmax: range[1], colorbar, showscale: index === 0 };
    if (cells[0]?.length === 3) {
      const [i, j, k] = [0, 1, 2].map((corner) => cells.map((cell) => cell[corner]));
      const lighting = { ambient: 0.55, diffuse: 0.55, specular: 0.1, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
      return [{ type: "mesh3d", x, y, z, i, j, k, intensity: now(moved), ...scale, lighting, hoverinfo: "skip" }];
    }
    const ends = (axis) => axis && cells.flatMap(([a, b]) => [axis[a], axis[b], null]);
    return [
      { type, x: ends(x), y: ends(y), z: ends(z), mode: "lines", line: { color: "#6b7c8c" }, hoverinfo: "skip" },
      { type, x, y, z, mode: "markers", marker: { ...scale, color: now(moved), size: 6 }, hoverinfo: "skip" },
    ];
  }

  // Fixed axes of one length, so that a shrinking structure is seen to shrink.
  const bounds = structures[0].points[0].map((_, axis) => {
    const values = structures.flatMap(({ points }) => [...points[0][axis], ...points.at(-1)[axis]]).sort((a, b) => a - b);
    return [values[0], values.at(-1)];
  });
  const reach = 0.6 * Math.max(...bounds.map(([low, high]) => high - low));
  const [xaxis, yaxis, zaxis] = bounds.map(([low, high]) => ({ visible: false, showspikes: false, range: [(low + high) / 2 - reach, (low + high) / 2 + reach] }));
  const scene = { xaxis, yaxis, zaxis, aspectmode: "cube", camera: { eye: { x: -1.15, y: 0.65, z: 0.3 } } };
  const frame = solid ? { scene } : { xaxis, yaxis: { ...yaxis, scaleanchor: "x" } };
  const layout = { ...frame, font: longshape.font, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 8 }, uirevision: 1 };
  let waiting = false;

  function draw() {
    waiting = false;
    shown.value = slider.valueAsNumber.toFixed(1).replace("-", "−");
    structures.forEach(({ percent }, index) => {
      const change = Math.round(now(percent));
      sizes[index].value = percent[0] === null ? "" : `${change > 0 ? "+" : ""}${change} %`.replace("-", "−");
    });
    return Plotly.react(plot, structures.flatMap(traces), layout, { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] });
  }

  slider.addEventListener("input", () => (waiting ||= requestAnimationFrame(draw)));
  return draw();
};
