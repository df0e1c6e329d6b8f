// The shop's own server. It has the page and the catalogue, enrols visitors, and never hears of a like.

import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, type IncomingMessage } from "node:http";
import { parseArgs } from "node:util";

import { clothes, films } from "./catalogue.js";
import { Cluster } from "./cluster.js";
import { Shoppers } from "./shoppers.js";
import { DIMENSION, VISITS } from "./taste.js";

const FILES = new Map([
  ["/", ["index.html", "text/html; charset=utf-8"]],
  ["/style.css", ["style.css", "text/css"]],
  ["/page.js", ["page.js", "text/javascript"]],
  ["/worker.js", ["worker.js", "text/javascript"]],
  ["/pruw_bg.wasm", ["pruw_bg.wasm", "application/wasm"]],
]);
const ROUNDS_SHOWN = 5;
const JSON_TYPE = "application/json";

function fail(error: unknown): never {
  console.error(`error: ${error instanceof Error ? error.message : String(error)}`);
  process.exit(1);
}

async function main(): Promise<void> {
  const { values } = parseArgs({
    options: { data: { type: "string" }, port: { type: "string", default: "8700" } },
  });
  const port = Number(values.port);
  if (!Number.isInteger(port) || port < 1 || port > 65_000)
    throw new Error("--port must be a number up to 65000");
  const origin = `http://127.0.0.1:${port}`;
  const catalogue = values.data === undefined ? clothes() : films(values.data);
  const cluster = new Cluster(port + 1);
  for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => process.exit(0));

  async function answer({
    method,
    url = "",
    headers,
  }: IncomingMessage): Promise<[number, string, string | Buffer]> {
    // Anyone who reaches it may enrol, so no other site's page may.
    if (`http://${headers.host}` !== origin || (headers.origin ?? origin) !== origin) {
      return [403, "text/plain", `The shop is at ${origin}`];
    }
    const [file, type = ""] = FILES.get(url) ?? [];
    if (file) return [200, type, readFileSync(new URL(file, import.meta.url))];
    if (url === "/catalogue") return [200, JSON_TYPE, JSON.stringify(catalogue.items)];
    if (url === "/rounds")
      return [200, JSON_TYPE, JSON.stringify(cluster.rounds().slice(-ROUNDS_SHOWN))];
    const key = /^\/enrol\/([0-9a-f]{64})$/.exec(url)?.[1];
    if (key && method === "POST") return [200, JSON_TYPE, await cluster.enrol(key)];
    return [404, "text/plain", "There is no such page"];
  }

  const server = createServer((request, response) => {
    const policy =
      "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; img-src data:; connect-src http://127.0.0.1:*";
    answer(request).then(
      ([status, type, body]) =>
        response
          .writeHead(status, {
            "content-type": type,
            "content-security-policy": policy,
            "cache-control": "no-store",
          })
          .end(body),
      (error: unknown) =>
        response.writeHead(500, { "content-type": "text/plain" }).end(String(error)),
    );
  });
  await cluster.start(
    catalogue.items.map(({ name }) => name),
    `origins = ["${origin}"]\ndevice_visits_per_hour = 100000`,
    `--dimension ${DIMENSION} --visits ${VISITS} --cohort 30 --round-seconds 2 --over-selection 2`,
  );
  await once(server.listen(port, "127.0.0.1"), "listening");
  new Shoppers(cluster, catalogue, fail).start();
  console.log(
    `The shop is open at ${origin}. Ctrl-C closes it, and deletes its cluster in ${cluster.folder}`,
  );
}

main().catch(fail);
