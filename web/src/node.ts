// The package in Node, where a device keeps its key and state in a folder, and works on the caller's thread.

import { existsSync, readFileSync } from "node:fs";
import { mkdir, readFile, rm } from "node:fs/promises";
import { join, resolve } from "node:path";

import writeAtomically from "write-file-atomic";

import { initSync } from "../generated/pruw.js";
import { Device } from "./device.js";
import { publicKeyOn, Session } from "./session.js";
import type { Name, Shelf } from "./store.js";
import type { Credential, Listeners } from "./types.js";

export type { Device } from "./device.js";
export type * from "./types.js";

export interface Place {
  /** The folder of the device's key and state. Only one process may use it at a time. */
  folder: string;
}

initSync({ module: readFileSync(new URL("./pruw_bg.wasm", import.meta.url)) });

/** The last work that has been begun in each folder. */
const queues = new Map<string, Promise<unknown>>();

function shelfIn(place: Partial<Place> | undefined): Shelf {
  if (!place?.folder) throw new Error("in Node a device needs a `folder`");
  const folder = resolve(place.folder);
  const fileOf = (name: Name) => join(folder, `${name}.bin`);
  return {
    get: async (name) => (existsSync(fileOf(name)) ? await readFile(fileOf(name)) : undefined),
    async put(name, bytes) {
      await mkdir(folder, { recursive: true, mode: 0o700 });
      await writeAtomically(fileOf(name), Buffer.from(bytes), { mode: 0o600 });
    },
    async clear() {
      for (const name of ["memory", "secret"] as const) await rm(fileOf(name), { force: true });
    },
    alone(work) {
      const done = (queues.get(folder) ?? Promise.resolve()).then(work, work);
      queues.set(folder, done);
      return done;
    },
  };
}

/** The device with this `credential`. Nothing is sent yet. */
export async function connect(credential: Credential, options: Place & Listeners): Promise<Device> {
  return new Device(
    await Session.open(shelfIn(options), credential, (call) => options.onCall?.(call)),
    options,
  );
}

/** The device's public key, for `pruw enrol --key`. It is made at the first call. */
export async function publicKey(place: Place): Promise<string> {
  return await publicKeyOn(shelfIn(place));
}

/** Erases the device's key and state. */
export async function forget(place: Place): Promise<void> {
  const shelf = shelfIn(place);
  await shelf.alone(() => shelf.clear());
}
