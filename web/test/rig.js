// A browser, and a cluster with a bare page that has the package.

import { execFile, execFileSync } from "node:child_process";
import { once } from "node:events";
import { readFileSync, writeFileSync } from "node:fs";
import { createServer } from "node:http";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { promisify } from "node:util";

import { chromium } from "playwright-core";

import { Cluster, ROOT } from "../dist/shop/cluster.js";

const TYPES = { js: "text/javascript", wasm: "application/wasm" };

export const run = promisify(execFile);
export const NAMES = ["a", "b", "<i>c</i>", ...Array.from({ length: 97 }, (_, n) => `item ${n}`)];

export function launch() {
  const executablePath =
    process.env.CHROMIUM ?? execFileSync("which", ["chromium"]).toString().trim();
  return chromium.launch({ executablePath, args: ["--disable-quic"] });
}

export async function until(condition, seconds = 90) {
  for (const end = Date.now() + 1000 * seconds; !(await condition()); await sleep(100)) {
    if (Date.now() > end) throw new Error(`this never held: ${condition}`);
  }
}

/** The native device of `benches/peer.rs`. */
export async function peer(...words) {
  return (await run(join(ROOT, "target/release/examples/peer"), words.map(String))).stdout;
}

export class Rig {
  /** The page is at this `port`, and the cluster takes the next ones. The port before is allowed to call too. */
  static async start(port, flags, policy = "", databases) {
    const rig = new Rig();
    rig.origin = `http://127.0.0.1:${port}`;
    rig.cluster = new Cluster(port + 1, databases);
    rig.site = createServer(({ url }, response) => {
      const type = TYPES[/^\/\w+\.(\w+)$/.exec(url)?.[1]];
      response.writeHead(200, { "content-type": type ?? "text/html" });
      response.end(
        type ? readFileSync(join(ROOT, "web/dist", url)) : "<!doctype html><title>Test</title>",
      );
    });
    await once(rig.site.listen(port, "127.0.0.1"), "listening");
    const origins = JSON.stringify([rig.origin, `http://127.0.0.1:${port - 1}`]);
    await rig.cluster.start(NAMES, `origins = ${origins}\n${policy}`, flags);
    rig.browser = await launch();
    return rig;
  }

  async stop() {
    await this.browser.close();
    this.site.close();
    this.cluster.stop();
  }

  path(name) {
    return join(this.cluster.folder, name);
  }

  /** The path of a new credential. */
  async credentialFile(name) {
    writeFileSync(this.path(name), await this.cluster.enrol());
    return this.path(name);
  }

  /** A tab with the package as `pruw`. */
  async tab(context, origin = this.origin) {
    const page = await context.newPage();
    await page.goto(origin);
    await page.evaluate(async () => (window.pruw = await import("/index.js")));
    return page;
  }

  /** Gives a `page` its `device`, its `calls`, and `adding`, whose task adds a number and counts its turns. */
  async connect(page, credential) {
    await page.evaluate(async (credential) => {
      window.calls = [];
      const onCall = (call) =>
        window.calls.push([call.name, call.sent.length, call.status, call.received]);
      window.device = await window.pruw.connect(credential, { onCall });
      window.adding = (rows, change, meanwhile) => ({
        wanted: () => ({ rows, samples: rows.length }),
        async train({ rows, state = 0 }) {
          await meanwhile?.();
          for (const row of rows.values()) row.forEach((value, at) => (row[at] = value + change));
          return state + 1;
        },
      });
    }, credential);
    return page;
  }

  /** A new browser profile, whose device has made its own key. */
  async visitor() {
    const context = await this.browser.newContext();
    const page = await this.tab(context);
    const credential = await this.cluster.enrol(await page.evaluate(() => window.pruw.publicKey()));
    return { context, credential, page: await this.connect(page, credential) };
  }
}
