// The packed tarball, installed outside the checkout.

import assert from "node:assert/strict";
import { mkdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { after, before, test } from "node:test";

import { build, createServer, preview } from "vite";

import { ROOT } from "../dist/shop/cluster.js";
import { Rig, run } from "./rig.js";

const WEB = join(ROOT, "web");
/** A page on a phone loads all of it. */
const MOST_BYTES = 400_000;
const PORT = 26_100;

let rig;
let app;

before(async () => {
  // The other field, so that both are tried in 32 bits.
  rig = await Rig.start(PORT, "--dimension 4 --visits 8 --cohort 5 --field p16");
  app = rig.path("app");
  mkdirSync(app);
  writeFileSync(join(app, "package.json"), '{ "type": "module" }');
  const packed = await run("npm", ["pack", "--silent", "--pack-destination", app], { cwd: WEB });
  const tarball = join(app, packed.stdout.trim());
  assert.ok(statSync(tarball).size <= MOST_BYTES, `it has ${statSync(tarball).size} bytes`);
  await run("npm", ["install", "--offline", "--no-audit", tarball], { cwd: app });
});
after(() => rig.stop());

test("it reads rows from Node", async () => {
  const program = `import { connect } from "pruw";
    const device = await connect(process.argv[1], { folder: "state" });
    console.log((await device.read(["b"])).rows.get("b").length);`;
  const words = ["--input-type=module", "--eval", program, await rig.cluster.enrol()];
  assert.equal((await run("node", words, { cwd: app })).stdout, "4\n");
});

test("the README's program has the package's types, and runs in a Vite page", async () => {
  const [, program] = /```ts\n(.*?)```/s.exec(readFileSync(join(WEB, "README.md"), "utf8"));
  const enrol = "declare function enrol(key: string): Promise<string>;";
  writeFileSync(
    join(app, "main.ts"),
    `${enrol}\n${program}\ndocument.title = "Read " + rows.size;`,
  );
  writeFileSync(join(app, "index.html"), '<script type="module" src="main.ts"></script>');
  const checks =
    "--strict --noEmit --target es2022 --module esnext --moduleResolution bundler main.ts";
  await run(join(WEB, "node_modules/.bin/tsc"), checks.split(" "), { cwd: app });

  const address = { host: "127.0.0.1", port: PORT - 1, strictPort: true };
  const config = { root: app, logLevel: "error", preview: address, server: address };
  await build(config);
  for (const start of [() => preview(config), async () => (await createServer(config)).listen()]) {
    const server = await start();
    try {
      const page = await rig.browser.newPage();
      await page.exposeFunction("enrol", (key) => rig.cluster.enrol(key));
      await page.goto(`http://127.0.0.1:${PORT - 1}`);
      await page.waitForFunction(() => document.title === "Read 2");
      await page.close();
    } finally {
      await server.close();
    }
  }
});
