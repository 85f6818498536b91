// The model's shape at any age and sources. The page shoots the geodesic itself, so no combination is approximated.
"use strict";
{
  const combine = (a, b, weight) => Float64Array.from(a, (value, i) => value + weight * b[i]);

  /** The geodesic equations. The state is flat: `moving` coordinates of points and control points, then momenta. */
  function slope(state, size, dimension, width) {
    const moving = state.length - size, controls = moving - size, result = new Float64Array(state.length);
    for (let i = 0; i < moving; i += dimension) {
      for (let j = controls; j < moving; j += dimension) {
        let square = 0, product = 0;
        for (let k = 0; k < dimension; k++) square += (state[i + k] - state[j + k]) ** 2;
        const kernel = Math.exp(-square / width ** 2);
        for (let k = 0; k < dimension; k++) result[i + k] += kernel * state[j + size + k];
        if (i < controls) continue;
        for (let k = 0; k < dimension; k++) product += state[i + size + k] * state[j + size + k];
        for (let k = 0; k < dimension; k++) {
          result[i + size + k] += (2 / width ** 2) * kernel * product * (state[i + k] - state[j + k]);
        }
      }
    }
    return result;
  }

  /** Rows given at the content's ages, interpolated at `age`. */
  function at({ ages }, rows, age) {
    const place = ((age - ages[0]) / (ages.at(-1) - ages[0])) * (ages.length - 1) || 0;
    const row = Math.max(0, Math.min(ages.length - 2, Math.floor(place)));
    return combine(rows[row], combine(rows[row + 1], rows[row], -1), place - row);
  }

  /** The points, as an array of coordinate arrays, by RK4. */
  function shoot(content, age, sources) {
    const points = at(content, content.points, age), controls = at(content, content.controls, age);
    const add = (sum, column, source) => combine(sum, at(content, column, age), sources[source]);
    const momenta = content.columns.reduce(add, new Float64Array(controls.length));
    const dimension = content.frame.length, step = 1 / content.steps;
    const rate = (state) => slope(state, controls.length, dimension, content.width);
    let state = Float64Array.from([...points, ...controls, ...momenta]);
    for (let done = 0; done < content.steps; done++) {
      const a = rate(state), b = rate(combine(state, a, step / 2)), c = rate(combine(state, b, step / 2));
      const d = rate(combine(state, c, step));
      state = combine(state, combine(combine(a, d, 1), combine(b, c, 1), 2), step / 6);
    }
    const row = (_, point) => Array.from(state.subarray(point * dimension, (point + 1) * dimension));
    return Array.from({ length: points.length / dimension }, row);
  }

  function volume(points, cells) {
    const determinant = ([a, b, c]) =>
      c
        ? (a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0]) + a[2] * (b[0] * c[1] - b[1] * c[0])) / 6
        : (a[0] * b[1] - a[1] * b[0]) / 2;
    return Math.abs(cells.reduce((sum, cell) => sum + determinant(cell.map((corner) => points[corner])), 0));
  }

  function traces(content, points, change) {
    const axes = (rows) => Object.fromEntries(content.frame.map((_, k) => ["xyz"[k], rows.map((row) => row?.[k] ?? null)]));
    const title = { text: content.legend, side: "bottom" };
    const colorbar = { orientation: "h", y: 0, yanchor: "bottom", len: 0.6, thickness: 10, outlinewidth: 0, title };
    const colours = { colorscale: content.colours, cmin: content.range[0], cmax: content.range[1], colorbar, showscale: true };
    const shared = { type: content.frame.length === 3 ? "scatter3d" : "scatter", hoverinfo: "skip" };
    if (content.cells[0]?.length === 3) {
      const [i, j, k] = [0, 1, 2].map((corner) => content.cells.map((cell) => cell[corner]));
      const lighting = { ambient: 0.55, diffuse: 0.6, specular: 0.1, roughness: 0.6, fresnel: 0, facenormalsepsilon: 0, vertexnormalsepsilon: 0 };
      const lightposition = { x: -2e4, y: 3e4, z: 1e5 };
      return [{ ...shared, ...axes(points), ...colours, type: "mesh3d", i, j, k, intensity: change, lighting, lightposition }];
    }
    const ends = content.cells.flatMap(([a, b]) => [points[a], points[b], null]);
    const marker = { ...colours, color: change, size: 7, line: { color: "#6b7c8c", width: 0.5 } };
    return [
      { ...shared, ...axes(ends), mode: "lines", line: { color: "#6b7c8c" } },
      { ...shared, ...axes(points), mode: "markers", marker },
    ];
  }

  /** Fixed axes that hold the whole course, so that a shrinking shape is seen to shrink. */
  function layout(content) {
    const dimension = content.frame.length, everywhere = [...content.points[0], ...content.points.at(-1)];
    const bounds = content.frame.map((_, k) => everywhere.filter((_, i) => i % dimension === k).sort((a, b) => a - b));
    const reach = (dimension === 3 ? 1 : 0.75) * Math.max(...bounds.map((values) => values.at(-1) - values[0]));
    const [xaxis, yaxis, zaxis] = bounds.map((values) => {
      const middle = (values[0] + values.at(-1)) / 2;
      return { visible: false, showspikes: false, range: [middle - reach, middle + reach] };
    });
    const shared = { font: longshape.font, showlegend: false, margin: { l: 0, r: 0, t: 0, b: 8 }, uirevision: 1 };
    if (dimension === 2) return { ...shared, xaxis, yaxis: { ...yaxis, scaleanchor: "x" }, dragmode: "pan" };
    const vector = ([x, y, z], length) => ({ x: x * length, y: y * length, z: z * length });
    const camera = { eye: vector(content.frame[2], 0.85), up: vector(content.frame[1], 1) };
    return { ...shared, scene: { xaxis, yaxis, zaxis, camera, aspectmode: "cube", dragmode: "orbit" } };
  }

  longshape.explorers.shape = (plot, controls, content) => {
    if (content.frame.length === 3 && !document.createElement("canvas").getContext("webgl")) {
      const textContent = "This browser has WebGL turned off, so it cannot rotate the shape. The figures show the same model.";
      return longshape.add(plot, "p", { className: "warnings", textContent });
    }
    function slider(name, min, max, start) {
      const label = longshape.add(controls, "label", { textContent: name }), output = longshape.add(label, "output");
      const input = longshape.add(label, "input", { type: "range", min, max, step: "any", ariaLabel: name, value: start });
      return { input, output, start };
    }
    const sliders = [
      slider("Age", content.ages[0], content.ages.at(-1), content.referenceAge),
      ...content.columns.map((_, k) => slider(`Source ${k + 1}`, -content.sourceLimit, content.sourceLimit, 0)),
    ];
    const size = content.size && longshape.add(longshape.add(controls, "label", { textContent: content.size }), "output");
    const fixed = layout(content);
    let waiting = false;

    function draw() {
      waiting = false;
      const [age, ...sources] = sliders.map(({ input }) => input.valueAsNumber), points = shoot(content, age, sources);
      for (const { input, output } of sliders) output.value = input.valueAsNumber.toFixed(1).replace("-", "−");
      if (size) size.value = longshape.number(volume(points, content.cells));
      const options = { responsive: true, displaylogo: false, modeBarButtons: [["toImage"]] };
      return Plotly.react(plot, traces(content, points, Array.from(at(content, content.change, age))), fixed, options);
    }

    controls.addEventListener("input", () => (waiting ||= requestAnimationFrame(draw)));
    longshape.add(controls, "button", { type: "button", textContent: "Back to the mean" }).addEventListener("click", () => {
      for (const { input, start } of sliders) input.value = start;
      draw();
    });
    return draw();
  };
}
