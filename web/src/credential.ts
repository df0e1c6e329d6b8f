// The file that a device is given when it is enrolled.

import type { Credential } from "./types.js";

const FORMAT = 1;
const LOOPBACK = /^(localhost|127\.\d+\.\d+\.\d+|\[::1\])$/;

export interface CredentialFile {
  gateway: string;
  cluster: Uint8Array;
  credential: Uint8Array;
  /** It has none if the device has made its own key. */
  secret: Uint8Array | undefined;
}

function unfit(): Error {
  return new Error("this is not a credential from `pruw enrol`");
}

function bytesOf(hex: unknown): Uint8Array {
  if (typeof hex !== "string" || !/^([0-9a-f]{2})+$/i.test(hex)) throw unfit();
  return Uint8Array.from(hex.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

export function hexOf(bytes: Uint8Array): string {
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, "0")).join("");
}

export function parseCredential(given: Credential): CredentialFile {
  let file: Record<string, unknown>;
  let url: URL;
  try {
    file = (typeof given === "string" ? JSON.parse(given.trim()) : given) as typeof file;
    url = new URL(String(file.gateway));
  } catch {
    // The parser's own message may quote the text, which has a secret.
    throw unfit();
  }
  if (file.format !== FORMAT) throw new Error(`this release reads credentials of format ${FORMAT}`);
  if (url.protocol !== "https:" && !LOOPBACK.test(url.hostname)) {
    throw new Error("a gateway needs HTTPS unless it is on loopback");
  }
  return {
    gateway: url.href.replace(/\/$/, ""),
    cluster: bytesOf(file.cluster),
    credential: bytesOf(file.credential),
    secret: file.secret === undefined ? undefined : bytesOf(file.secret),
  };
}
