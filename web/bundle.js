// Bundles the package into dist, and the demo into dist/shop.

import { copyFile, rm } from "node:fs/promises";

import { build } from "esbuild";

const common = { bundle: true, minify: true, format: "esm", target: "es2022", logLevel: "warning" };
// Some of Node's libraries are CommonJS, and expect these two.
const banner = {
  js: `import { createRequire } from "node:module";
const require = createRequire(import.meta.url), __filename = import.meta.url;`,
};

await rm("dist", { recursive: true, force: true });
for (const [outdir, inBrowser, inNode] of [
  ["dist", ["src/index.ts"], ["src/node.ts"]],
  ["dist/shop", ["shop/page.ts"], ["shop/server.ts", "shop/cluster.ts", "shop/catalogue.ts"]],
]) {
  const each = { ...common, outdir, entryNames: "[name]" };
  await build({ ...each, entryPoints: [...inBrowser, "src/worker.ts"] });
  await build({ ...each, entryPoints: inNode, platform: "node", banner });
  await copyFile("generated/pruw_bg.wasm", `${outdir}/pruw_bg.wasm`);
}
for (const file of ["index.html", "style.css"]) await copyFile(`shop/${file}`, `dist/shop/${file}`);
