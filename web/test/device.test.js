// The package in Chromium, on a guarded cluster whose steps wait for one team of five.

import assert from "node:assert/strict";
import { mkdirSync, writeFileSync } from "node:fs";
import { after, before, test } from "node:test";

import * as inNode from "../dist/node.js";
import { peer, Rig, until } from "./rig.js";

const ROWS = ["a", "<i>c</i>"];

let rig;
let visitor;
let fromNode;
let natives;

before(async () => {
  rig = await Rig.start(26_000, "--dimension 4 --visits 8 --cohort 5");
  visitor = await rig.visitor();
  fromNode = await inNode.connect(await rig.cluster.enrol(), { folder: rig.path("node") });
  natives = await Promise.all([0, 1, 2].map((n) => rig.credentialFile(`native-${n}.json`)));
});
after(() => rig.stop());

function turnOf(page, rows = ROWS, change = 0.5) {
  return page.evaluate(
    ([rows, change]) => window.device.takeTurn(window.adding(rows, change)),
    [rows, change],
  );
}

/** The visitor's teammates take their turns, and the round lands. */
async function finish(round) {
  await Promise.all(
    natives.map((file, n) => peer("device", file, `${file}.state`, (n + 1) / 8, ...ROWS)),
  );
  await fromNode.takeTurn({
    wanted: () => ({ rows: ROWS, samples: 1 }),
    train: ({ rows }) =>
      rows.forEach((row) => row.forEach((value, at) => (row[at] = value - 0.25))),
  });
  await until(() => rig.cluster.rounds().length === round);
}

function rowsIn(page) {
  return page.evaluate(async (names) => {
    const { rows } = await window.device.read(names);
    return names.map((name) => [...rows.get(name)]);
  }, ROWS);
}

function stateIn(page) {
  return page.evaluate(async () => {
    await window.device.standing();
    return window.device.state();
  });
}

test("a browser, Node and native devices land in one step, as in a simulation", async () => {
  const first = await rowsIn(visitor.page);
  assert.equal((await turnOf(visitor.page)).round, 1);
  assert.equal(await stateIn(visitor.page), undefined);
  await finish(1);
  const changes = [0.5, 0.125, 0.25, 0.375, -0.25];
  const simulated = JSON.parse(
    await peer("simulate", JSON.stringify(first), JSON.stringify(changes)),
  );
  const trained = await rowsIn(visitor.page);
  // Each user rounds its change at random, by a secret of its own. The coordinator sets the biases.
  const traits = (rows) => rows.flatMap((row) => row.slice(1));
  traits(trained).forEach((value, at) => assert.ok(Math.abs(value - traits(simulated)[at]) < 1e-5));
  assert.ok(Math.abs(trained[1][3] - first[1][3] - 0.2) < 1e-3);
});

test("a reload keeps the key and the state", async () => {
  await visitor.page.close();
  visitor.page = await rig.connect(await rig.tab(visitor.context), visitor.credential);
  assert.equal(await stateIn(visitor.page), 1);
});

test("a device that goes offline in the middle of a turn writes once", async () => {
  const { page, context } = visitor;
  const first = await rowsIn(page);
  let cuts = 0;
  await page.exposeFunction(
    "cut",
    async () => void (cuts++ === 0 && (await context.setOffline(true))),
  );
  const taken = page.evaluate(
    (rows) => window.device.takeTurn(window.adding(rows, 0.5, window.cut)),
    ROWS,
  );
  const failures = () =>
    page.evaluate(() => window.calls.filter(([, , status]) => status === 0).length);
  await until(async () => (await failures()) > 4);
  await context.setOffline(false);
  assert.equal((await taken).round, 2);
  await finish(2);
  assert.equal(await stateIn(page), 2);
  assert.ok(Math.abs((await rowsIn(page))[0][1] - first[0][1] - 0.2) < 1e-3);
});

test("two tabs never take a turn at once", async () => {
  const other = await rig.connect(await rig.tab(visitor.context), visitor.credential);
  const slowly = (rows) => {
    const rest = () => new Promise((resolve) => setTimeout(resolve, 1000));
    return window.device.takeTurn(window.adding(rows, 0.5, rest), { wait: 3 });
  };
  const turns = await Promise.all([visitor.page, other].map((page) => page.evaluate(slowly, ROWS)));
  assert.equal(turns.filter(Boolean).length, 1);
  const calls = await Promise.all(
    [visitor.page, other].map((page) => page.evaluate(() => window.calls.splice(0))),
  );
  const sinceLastRound = calls[0].slice(calls[0].findLastIndex(([name]) => name === "look"));
  assert.equal([...sinceLastRound, ...calls[1]].filter(([name]) => name === "read").length, 1);
  await finish(3);
  assert.equal(await stateIn(other), 3);
});

test("requests and their sizes do not depend on the rows", async () => {
  const seen = [];
  for (const rows of [[], ["b"], ["item 1", "item 50", "item 96", "no such name"]]) {
    const { page, context } = await rig.visitor();
    await turnOf(page, rows);
    await page.evaluate((rows) => window.device.read(rows), rows);
    seen.push(await page.evaluate(() => window.calls));
    await context.close();
  }
  assert.deepEqual(
    seen[0].slice(0, 4).map(([name]) => name),
    ["card", "check-in", "read", "write"],
  );
  assert.deepEqual(seen[1], seen[0]);
  assert.deepEqual(seen[2], seen[0]);
});

test("a page of an origin that is not listed cannot call", async () => {
  const page = await rig.tab(
    await rig.browser.newContext(),
    rig.origin.replace("127.0.0.1", "localhost"),
  );
  await rig.connect(page, await rig.cluster.enrol());
  await assert.rejects(
    page.evaluate(() => window.device.names(undefined, { wait: 0 })),
    /origins/,
  );
});

test("mistakes are named", async () => {
  const folder = rig.path("mistaken");
  await assert.rejects(inNode.connect("{ secret", { folder }), /not a credential/);
  await assert.rejects(inNode.connect(visitor.credential, { folder }), /for another key/);
  await assert.rejects(inNode.connect(visitor.credential), /needs a `folder`/);
  await assert.rejects(fromNode.read([1.5]), /name or its number/);
  await assert.rejects(fromNode.read([10_000]), /out of range/);
  await assert.rejects(fromNode.read({ other: ["a"] }), /other/);
  await assert.rejects(fromNode.names("other"), /no table `other`/);
  assert.deepEqual((await fromNode.read(["a", "unknown"])).skipped, ["unknown"]);

  const newcomer = await inNode.connect(await rig.cluster.enrol(), { folder });
  const task = {
    wanted: () => ({ rows: ["a"], samples: 1 }),
    train: () => assert.fail("my own fault"),
  };
  await assert.rejects(newcomer.takeTurn(task), /my own fault/);
  assert.equal((await newcomer.standing()).isWaiting, false);
  task.train = ({ rows }) => void rows.get("a").fill(NaN);
  assert.equal((await newcomer.takeTurn(task)).hasDiverged, true);
});

test("what version 1 has stored still opens", async () => {
  const folder = rig.path("stored");
  mkdirSync(folder);
  writeFileSync(`${folder}/secret.bin`, Buffer.alloc(65, 1));
  writeFileSync(
    `${folder}/memory.bin`,
    Buffer.from(
      "01ba549df7157a8a381f7fd6ff20ab06e80121ff7072757720726f7773207772697474656eff090100000190a785c50c0102013300",
      "hex",
    ),
  );
  assert.equal(
    await inNode.publicKey({ folder }),
    "8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c",
  );
  assert.equal(await (await inNode.connect(await rig.cluster.enrol(), { folder })).state(), 3);
});

test("a revoked credential is denied, and a forgotten device stops", async () => {
  const { page } = visitor;
  await rig.cluster.run("revoke --cluster c 0");
  const ask = () => page.evaluate(() => window.device.standing().catch((error) => `${error}`));
  await until(async () => (await ask()) === "Denied: the credential has been revoked");
  await page.evaluate(() => window.pruw.forget());
  assert.equal(await page.evaluate(() => window.device.state()), undefined);
  assert.match(await ask(), /forgotten/);
});
