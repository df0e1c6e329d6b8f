// The demo, as its visitors use it.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { after, before, describe, test } from "node:test";

import { films } from "../dist/shop/catalogue.js";
import { ROOT } from "../dist/shop/cluster.js";
import { launch, until } from "./rig.js";

const SHOES = /Sandal|Sneaker|Ankle boot/;

let browser;
before(async () => (browser = await launch()));
after(() => browser.close());

async function open(port, ...flags) {
  const words = ["--port", port, ...flags];
  const server = spawn(join(ROOT, "web/demo"), words, { stdio: ["ignore", "pipe", "inherit"] });
  const [line] = await Promise.race([once(server.stdout, "data"), once(server, "exit")]);
  const [, origin, folder] = /at (\S+)\. .* in (\S+)/.exec(line.toString());
  const close = () => server.kill() && once(server, "exit");
  return { origin, folder, close };
}

/** A new visitor's page, with each kind of request that it has made, by its size. */
async function visit(shop, likes, viewport) {
  const context = await browser.newContext({ viewport });
  const requests = new Set();
  context.on("requestfinished", async (request) => {
    const path = new URL(request.url()).pathname.replace(/[0-9a-f]{64}/, "KEY");
    requests.add(`${request.method()} ${path} ${request.postDataBuffer()?.length ?? 0}`);
  });
  const page = await context.newPage();
  await page.goto(shop.origin);
  for (const name of likes) await page.getByRole("button", { name, exact: true }).click();
  return { page, context, requests };
}

/** A late write is sent again with its queries, which depends on the time and not on the likes. */
function withoutResends(requests) {
  const writes = [...requests].filter((request) => request.startsWith("POST /v1/write"));
  const size = (request) => Number(request.split(" ")[2]);
  const [, resend] = writes.sort((a, b) => size(a) - size(b));
  return [...requests].filter((request) => request !== resend).sort();
}

const textOf = (page, id) => page.locator(`#${id}`).innerText();
const hasTaught = (page) =>
  until(async () => /taught the model: [1-9]/.test(await textOf(page, "standing")));

describe("the shop of clothes", () => {
  let shop;
  let first;
  before(async () => (shop = await open(26_200)));
  after(() => shop.close());

  test("a visitor who likes shoes is offered shoes, and teaches the model", async () => {
    first = await visit(shop, ["Sandal 1", "Sneaker 2", "Ankle boot 1"]);
    const { page } = first;
    await until(async () => /Round (2\d|[3-9]\d)/.test(await textOf(page, "rounds")));
    const offered = await page.locator("#suggestions li").allInnerTexts();
    assert.ok(offered.filter((title) => SHOES.test(title)).length >= 6, `${offered}`);
    await hasTaught(page);
    assert.match(await textOf(page, "plain"), /Sneaker 2/);
    assert.match(await textOf(page, "bytes"), /^([0-9a-f]{2} ){71}/);
  });

  test("another with other likes makes the same requests, by keyboard and on a phone", async () => {
    const { page, context, requests } = await visit(shop, [], { width: 360, height: 740 });
    await page.locator("#catalogue button").first().waitFor();
    for (const key of ["Tab", "Tab", "Tab", "Tab", "Enter"]) await page.keyboard.press(key);
    assert.equal(await textOf(page, "did"), "You like Pullover 1.");
    assert.equal(await page.evaluate(() => document.documentElement.scrollWidth), 360);
    await hasTaught(page);
    assert.ok([...requests].some((request) => request.startsWith("POST /v1/write")));
    assert.deepEqual(withoutResends(requests), withoutResends(first.requests));
    await context.close();
  });

  test("the switch stops training, a reload keeps all, and the button forgets it", async () => {
    const { page, requests } = first;
    await page.getByRole("switch").uncheck();
    await page.reload();
    requests.clear();
    await hasTaught(page);
    assert.match(await textOf(page, "did"), /Sandal 1, Sneaker 2/);
    await page.waitForTimeout(5000);
    assert.ok(![...requests].some((request) => /v1\/(read|write)/.test(request)));

    const credential = await page.evaluate(() => localStorage.getItem("credential"));
    await Promise.all([page.waitForEvent("load"), page.getByText("Forget everything").click()]);
    await until(async () => (await textOf(page, "did")) === "You like nothing yet.");
    await until(() =>
      page.evaluate((old) => (localStorage.getItem("credential") ?? old) !== old, credential),
    );
  });

  test("it says when the gateway is away, and when the device is shut out", async () => {
    const { page, context } = first;
    await context.setOffline(true);
    await until(async () => /gateway is away/.test(await textOf(page, "trouble")));
    await context.setOffline(false);
    await until(async () => (await textOf(page, "trouble")) === "");

    // A credential begins with its length, and then has its device's number.
    const { credential } = JSON.parse(
      await page.evaluate(() => localStorage.getItem("credential")),
    );
    const number = parseInt(credential.slice(2, 4), 16);
    execFileSync(join(ROOT, "target/release/pruw"), ["revoke", "--cluster", "c", `${number}`], {
      cwd: shop.folder,
    });
    await until(async () => /shut out: .* revoked/.test(await textOf(page, "trouble")));
    await context.close();
  });

  test("no other site may enrol", async () => {
    const enrol = (headers) =>
      fetch(`${shop.origin}/enrol/${"0".repeat(64)}`, { method: "POST", headers });
    assert.equal((await enrol({ origin: "http://other.example" })).status, 403);
  });
});

describe("the shop of films", () => {
  const folder = mkdtempSync(join(tmpdir(), "pruw-films-"));
  const titles = [
    '<img src=x> "Quoted", The (1999)',
    "Café (2001)",
    ...Array.from({ length: 58 }, (_, n) => `Film ${n}`),
  ];
  const ratings = titles.flatMap((_, film) =>
    [1, 2, 3].map((user) => [user, film + 1, 3 + ((user + film) % 3), 0]),
  );
  const write = (file, rows, between, encoding) =>
    writeFileSync(
      join(folder, file),
      rows.map((row) => `${row.join(between)}\r\n`).join(""),
      encoding,
    );
  after(() => rmSync(folder, { recursive: true }));

  test("every layout gives the same films", () => {
    assert.throws(() => films(folder), /not a MovieLens folder/);
    const quoted = titles.map((title, film) => [
      film + 1,
      `"${title.replaceAll('"', '""')}"`,
      "Drama",
    ]);
    write("movies.csv", [["movieId", "title", "genres"], ...quoted], ",", "utf8");
    write("ratings.csv", [["userId", "movieId", "rating", "timestamp"], ...ratings], ",");
    const { items } = films(folder);
    assert.deepEqual(
      items.map(({ title }) => title),
      titles,
    );

    const plain = titles.map((title, film) => [film + 1, title, "A|B"]);
    write("movies.dat", plain, "::", "latin1");
    write("ratings.dat", ratings, "::");
    assert.deepEqual(films(folder).items, items);
    write("u.item", plain, "|", "latin1");
    write("u.data", ratings, ";");
    assert.throws(() => films(folder), /no rating/);
    write("u.data", ratings, "\t");
    assert.deepEqual(films(folder).items, items);
  });

  test("their titles stay text", async () => {
    const shop = await open(26_300, "--data", folder);
    try {
      const { page } = await visit(shop, titles.slice(0, 2));
      await hasTaught(page);
      assert.ok((await textOf(page, "plain")).includes(titles[0]));
      assert.equal(await page.locator("img").count(), 0);
    } finally {
      await shop.close();
    }
  });
});
