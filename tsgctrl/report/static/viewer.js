// The 3-D view: plays the scenes that viewer.py wrote into the page. Without WebGL the still picture stays.
(function () {
  "use strict";
  const byId = (id) => document.getElementById(id);
  const probe = document.createElement("canvas").getContext("webgl");
  if (!probe) return;

  const data = JSON.parse(byId("view-data").textContent);
  const plot = byId("view-plot");
  const [choose, play, scrub, magnify] = ["choose", "play", "scrub", "magnify"].map((id) => byId("view-" + id));
  const decoded = (text, Type) => new Type(Uint8Array.from(atob(text), (c) => c.charCodeAt(0)).buffer);
  const positions = decoded(data.positions, Float64Array);
  const [nodes, members, pairs, groupOf] = ["nodes", "members", "pairs", "groupOf"].map((key) =>
    decoded(data[key], Int32Array),
  );

  const CYCLE = 60; // frames in one cycle of a mode
  const FULL = 32767; // the packed value of a peak
  const AXES = data.planar ? [0, 2, 1] : [0, 1, 2]; // a planar model stands upright
  const few = members.length <= 2000;
  const fineness = Math.min(1, Math.max(0.2, (80 / members.length) ** 0.3));
  const everyMember = Array.from(members.keys());
  const ofKind = (kind) => everyMember.filter((m) => data.groups[groupOf[m]].kind === kind);
  const kinds = [
    { own: ofKind("bar"), width: 10 * fineness },
    { own: ofKind("string"), width: Math.max(1, 4.5 * fineness) },
  ].filter((kind) => kind.own.length);

  // Plotly reads some HTML in its labels, so names are escaped.
  const asText = (name) => name.replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
  const memberNames = everyMember.map((m) => {
    const group = data.groups[groupOf[m]];
    return `${group.kind === "bar" ? "Bar" : "String"} ${members[m]} (${asText(group.name)})`;
  });
  const nodeNames = Array.from(nodes, (node) => `Node ${node}`);

  let scene, moves, forces, layout, floor;
  let playing = false;
  let dragging = false;
  let request = 0;
  let place = 0; // the frame, with its fraction

  const frameCount = () => (scene.kind === "mode" ? CYCLE : scene.kind === "run" ? scene.captions.length : 1);
  const factor = () => Number(((scene.magnify || 1) * 10 ** Number(magnify.value)).toPrecision(2));

  function stateAt(frame) {
    const swing = scene.kind === "mode" ? Math.cos((2 * Math.PI * frame) / CYCLE) : 1;
    const row = scene.kind === "run" ? frame : 0;
    const move = (swing * factor() * scene.moves.peak) / FULL;
    const force = (swing * scene.forces.peak) / FULL;
    return {
      at: positions.map((x, k) => x + move * moves[row * positions.length + k]),
      load: everyMember.map((m) => force * forces[row * members.length + m]),
    };
  }

  function coordinates(along) {
    const [x, y, z] = AXES.map(along);
    return { type: "scatter3d", x, y, z };
  }

  const ends = (at, m, axis) => [at[3 * pairs[2 * m] + axis], at[3 * pairs[2 * m + 1] + axis]];
  const lines = (at, own) => coordinates((axis) => own.flatMap((m) => [...ends(at, m, axis), null]));
  const points = (at, own) => coordinates((axis) => own.map((node) => at[3 * node + axis]));

  function traces(frame) {
    const { at, load } = stateAt(frame);
    const limit = scene.forces.peak || 1;
    const colours = {
      colorscale: data.colours.map((colour, k) => [k / (data.colours.length - 1), colour]),
      cmin: -limit,
      cmax: limit,
    };
    const title = { text: scene.legend, side: "right" };
    const colorbar = { title, len: 0.7, thickness: 14, outlinewidth: 0, exponentformat: "SI" };
    const hovertemplate = `%{text}<br>%{customdata:${scene.kind === "mode" ? ".2f}" : ",.4~r} N"}<extra></extra>`;
    const all = kinds.map(({ own, width }, k) => {
      const atEnds = (values) => own.flatMap((m) => [values[m], values[m], values[m]]);
      const color = atEnds(load);
      return {
        ...lines(at, own),
        mode: "lines",
        text: atEnds(memberNames),
        customdata: color,
        hovertemplate,
        line: { ...colours, width, color, colorbar, showscale: k === 0 },
      };
    });
    if (data.dampers.length) {
      const own = data.dampers.map((_, k) => members.length + k);
      const text = data.dampers.flatMap((name) => Array(3).fill(asText(name)));
      const line = { color: "#1a7f56", width: 7 * fineness };
      all.push({ ...lines(at, own), mode: "lines", text, hoverinfo: "text", line });
    }
    const dots = (own, marker) => ({
      ...points(at, own),
      mode: "markers",
      text: own.map((node) => nodeNames[node]),
      hoverinfo: "text",
      marker: { color: "#1f2933", ...marker },
    });
    all.push(dots(data.held, { symbol: "diamond", size: 6 * fineness }));
    if (data.pulleys.length) all.push(dots(data.pulleys, { symbol: "circle-open", size: 9 * fineness }));
    if (floor) all.push(floor);
    if (few) all.push(dots(Array.from(nodes.keys()), { size: 4.5 * fineness }));
    if (few && scene.kind !== "rest") {
      const line = { color: "#d5dae0", width: 2 };
      all.push({ ...lines(positions, everyMember), mode: "lines", hoverinfo: "skip", line });
    }
    return all;
  }

  // One box for the whole scene, so that the axes keep still while it plays.
  function fit() {
    const [low, high] = [Infinity, -Infinity].map((bound) => [bound, bound, bound]);
    const move = (factor() * scene.moves.peak) / FULL;
    moves.forEach((share, k) => {
      const rest = positions[k % positions.length];
      const other = scene.kind === "mode" ? rest - move * share : rest;
      low[k % 3] = Math.min(low[k % 3], rest + move * share, other);
      high[k % 3] = Math.max(high[k % 3], rest + move * share, other);
    });
    if (data.floor !== null) {
      low[AXES[2]] = Math.min(low[AXES[2]], data.floor);
      high[AXES[2]] = Math.max(high[AXES[2]], data.floor);
    }
    const pad = 0.04 * Math.max(...high.map((top, axis) => top - low[axis]));
    const spans = AXES.map((axis) => high[axis] - low[axis] + 2 * pad);
    if (data.floor !== null) {
      const [[x0, x1], [y0, y1]] = AXES.map((axis) => [low[axis] - 0.99 * pad, high[axis] + 0.99 * pad]);
      const corners = { x: [x0, x1, x1, x0], y: [y0, y0, y1, y1], z: Array(4).fill(data.floor) };
      const look = { color: "#cdbf9f", opacity: 0.45, hoverinfo: "skip" };
      floor = { type: "mesh3d", ...corners, i: [0, 0], j: [1, 2], k: [2, 3], ...look };
    }
    const size = Math.max(Math.hypot(...spans) / 2.5, (spans[2] + 0.4 * spans[1]) / 1.7, spans[1] / 1.45);
    const [x, y, z] = spans.map((span) => span / size);
    const box = { aspectmode: "manual", aspectratio: { x, y, z }, dragmode: "turntable" };
    AXES.forEach((axis, k) => {
      box["xyz"[k] + "axis"] = {
        title: { text: `${"xyz"[axis]} (m)` },
        range: [low[axis] - pad, high[axis] + pad],
        nticks: Math.max(3, Math.round((8 * spans[k]) / Math.max(...spans))),
        visible: !(data.planar && axis === 2),
        showspikes: false,
        tickangle: 0,
        zeroline: false,
        gridcolor: "#e3e7eb",
      };
    });
    const eye = data.planar ? { x: 0.05, y: -2.4, z: 0.25 } : { x: 1.25, y: -2.05, z: 0.85 };
    layout = {
      scene: { ...box, camera: plot.layout ? plot.layout.scene.camera : { eye } },
      uirevision: "kept",
      showlegend: false,
      margin: { l: 0, r: 0, t: 0, b: 0 },
      font: { family: "system-ui, sans-serif", size: 12, color: "#1f2933" },
      hoverlabel: { bgcolor: "white" },
    };
    byId("view-factor").textContent = `× ${factor()}`;
  }

  function draw() {
    const frame = Math.floor(place);
    scrub.value = frame;
    const phase = scene.kind === "mode" ? `phase ${(360 * frame) / CYCLE}°` : "";
    byId("view-time").textContent = scene.kind === "run" ? scene.captions[frame] : phase;
    const modeBarButtons = [["zoom3d", "pan3d", "tableRotation", "resetCameraLastSave3d"]];
    return Plotly.react(plot, traces(frame), layout, {
      modeBarButtons,
      displaylogo: false,
      responsive: true,
      scrollZoom: false,
    });
  }

  function setPlaying(on) {
    playing = on;
    play.textContent = on ? "Pause" : "Play";
    cancelAnimationFrame(request);
    let last = null;
    function step(now) {
      const elapsed = last === null ? 0 : Math.min((now - last) / 1000, 0.25);
      const before = Math.floor(place);
      last = now;
      // Plotly holds the camera for half a second after each redraw, so the motion waits during a drag.
      if (!dragging) place = (place + (elapsed * frameCount()) / (scene.seconds || 2)) % frameCount();
      if (Math.floor(place) !== before) draw();
      request = requestAnimationFrame(step);
    }
    if (on) request = requestAnimationFrame(step);
  }

  function open() {
    scene = data.scenes[choose.selectedIndex];
    moves = decoded(scene.moves.shares, Int16Array);
    forces = decoded(scene.forces.shares, Int16Array);
    place = scene.start || 0;
    scrub.max = frameCount() - 1;
    // The slider is logarithmic, and for a run it reaches down to the true size.
    magnify.min = scene.kind === "run" ? -Math.log10(scene.magnify) : -1;
    magnify.value = 0;
    play.disabled = scrub.disabled = magnify.disabled = scene.kind === "rest";
    if (play.disabled) setPlaying(false);
    fit();
    return draw();
  }

  choose.addEventListener("change", open);
  play.addEventListener("click", () => setPlaying(!playing));
  scrub.addEventListener("input", () => {
    setPlaying(false);
    place = Number(scrub.value);
    draw();
  });
  magnify.addEventListener("input", () => {
    fit();
    draw();
  });
  plot.addEventListener("pointerdown", () => (dragging = true), true);
  for (const end of ["pointerup", "pointercancel"]) {
    window.addEventListener(end, () => setTimeout(() => (dragging = false)), true);
  }

  byId("view").classList.add("live");
  open().then(() => byId("view").classList.add("ready"));
})();
