// The Web Worker in which a page's devices do their work, with their shelves in IndexedDB.

import { expose, proxy } from "comlink";
import { openDB } from "idb";

import load from "../generated/pruw.js";
import { publicKeyOn, Session } from "./session.js";
import type { Shelf } from "./store.js";
import type { Call, Credential } from "./types.js";

const STORE = "device";

const loaded = load({ module_or_path: new URL("./pruw_bg.wasm", import.meta.url) });

async function shelfOf(device: string): Promise<Shelf> {
  await loaded;
  const name = `pruw:${device}`;
  const database = await openDB(name, 1, { upgrade: (empty) => empty.createObjectStore(STORE) });
  return {
    get: (key) => database.get(STORE, key) as Promise<Uint8Array | undefined>,
    async put(key, bytes) {
      // The memory must be on the disk before its write leaves.
      const transaction = database.transaction(STORE, "readwrite", { durability: "strict" });
      await Promise.all([transaction.store.put(bytes, key), transaction.done]);
    },
    clear: () => database.clear(STORE),
    // All tabs of an origin share this lock.
    alone: async (work) => await navigator.locks.request(name, work),
  };
}

const jobs = {
  async open(device: string, credential: Credential, onCall: (call: Call) => void) {
    return proxy(await Session.open(await shelfOf(device), credential, onCall));
  },
  async publicKey(device: string) {
    return publicKeyOn(await shelfOf(device));
  },
  async forget(device: string) {
    const shelf = await shelfOf(device);
    await shelf.alone(() => shelf.clear());
  },
};

export type Jobs = typeof jobs;

expose(jobs);
