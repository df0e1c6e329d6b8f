// The package in a browser.

import { proxy, type Remote, wrap } from "comlink";

import { Device } from "./device.js";
import type { Call, Credential, Listeners } from "./types.js";
import type { Jobs } from "./worker.js";

export type { Device } from "./device.js";
export type * from "./types.js";

export interface Place {
  /** The name of the device's key and state in IndexedDB. A page needs one only if it has several devices. */
  name?: string;
}

const USUAL_NAME = "device";

let started: { jobs: Remote<Jobs>; failed: Promise<never> } | undefined;

/** All devices of a page share one worker. */
function inWorker<T>(job: (jobs: Remote<Jobs>) => Promise<T>): Promise<T> {
  if (!isSecureContext)
    return Promise.reject(new Error("a device needs a page from HTTPS or from loopback"));
  if (!started) {
    const worker = new Worker(new URL("./worker.js", import.meta.url), { type: "module" });
    const failed = new Promise<never>((_, reject) => {
      worker.addEventListener("error", () => {
        started = undefined;
        reject(new Error("pruw's worker.js could not be loaded"));
      });
    });
    started = { jobs: wrap<Jobs>(worker), failed };
  }
  return Promise.race([job(started.jobs), started.failed]);
}

/** The device with this `credential`. Nothing is sent yet. */
export async function connect(
  credential: Credential,
  options: Place & Listeners = {},
): Promise<Device> {
  const onCall = proxy((call: Call) => void options.onCall?.(call));
  const session = await inWorker((jobs) =>
    jobs.open(options.name ?? USUAL_NAME, credential, onCall),
  );
  return new Device(
    {
      askedPause: () => session.askedPause(),
      names: (table) => session.names(table),
      state: () => session.state(),
      read: (wish) => session.read(wish),
      standing: () => session.standing(),
      tryTurn: (wish, train) => session.tryTurn(proxy(wish), proxy(train)),
    },
    options,
  );
}

/** The device's public key, for `pruw enrol --key`. It is made at the first call. */
export function publicKey({ name = USUAL_NAME }: Place = {}): Promise<string> {
  return inWorker((jobs) => jobs.publicKey(name));
}

/** Erases the device's key and state. */
export function forget({ name = USUAL_NAME }: Place = {}): Promise<void> {
  return inWorker((jobs) => jobs.forget(name));
}
