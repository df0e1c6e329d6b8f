// The protocol's work for a turn with 200 of a million rows, in Chromium and in native code: `node web/test/bench.js`.

import { peer, Rig } from "./rig.js";

const TURNS = 9;
const ROWS = 1_000_000;
// Another storage can be given, such as `0.7x8`.
const STORAGE = process.argv[2] ?? "1x10";

const median = (times) => times.toSorted((a, b) => a - b)[Math.floor(times.length / 2)];

// Each turn is a step, so that one device can take many.
const rig = await Rig.start(
  26_400,
  `--submodels ${ROWS} --dimension 32 --visits 200 --cohort 1 --team-size 1 --min-writers 1 --capacities ${STORAGE}`,
  "min_team_size = 1\nmin_writers = 1",
  Number(STORAGE.split("x")[1]),
);
const { page } = await rig.visitor();
const inBrowser = [];
for (let turn = 0; turn < TURNS; turn++) {
  const rows = Array.from(
    { length: 200 },
    (_, n) => (n * ROWS) / 200 + Math.floor((Math.random() * ROWS) / 200),
  );
  const taken = await page.evaluate(
    (rows) => window.device.takeTurn(window.adding(rows, 0.01)),
    rows,
  );
  inBrowser.push(taken.milliseconds);
}
const native = median(
  JSON.parse(await peer("time", await rig.credentialFile("native.json"), TURNS)),
);
const chromium = median(inBrowser);
console.log(
  `native ${native.toFixed(1)} ms, Chromium ${chromium.toFixed(1)} ms: ${(chromium / native).toFixed(1)} ×`,
);
console.log(`Chromium's first turn took ${inBrowser[0].toFixed(0)} ms`);
await rig.stop();
