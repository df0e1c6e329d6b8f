// What a device keeps: its secrets, and its memory of its state and of the rows that it has written.

const FORMAT = 1;
const SECRET_BYTES = 32;

export type Name = "secret" | "memory";

/** A place for bytes that outlasts a crash. */
export interface Shelf {
  get(name: Name): Promise<Uint8Array | undefined>;
  put(name: Name, bytes: Uint8Array): Promise<void>;
  clear(): Promise<void>;
  /** Does the `work` while nobody else who has this shelf does. */
  alone<T>(work: () => Promise<T>): Promise<T>;
}

export async function load(shelf: Shelf, name: Name): Promise<Uint8Array | undefined> {
  const stored = await shelf.get(name);
  if (stored && stored[0] !== FORMAT) {
    throw new Error(`the device's ${name} is damaged, or of a later release`);
  }
  return stored?.subarray(1);
}

export function keep(shelf: Shelf, name: Name, bytes: Uint8Array): Promise<void> {
  const stored = new Uint8Array(1 + bytes.length);
  stored[0] = FORMAT;
  stored.set(bytes, 1);
  return shelf.put(name, stored);
}

/** The secrets of its key and of its draws. They are made at the first call. */
export function secretsOn(shelf: Shelf): Promise<{ key: Uint8Array; draws: Uint8Array }> {
  return shelf.alone(async () => {
    let secret = await load(shelf, "secret");
    if (!secret) {
      secret = crypto.getRandomValues(new Uint8Array(2 * SECRET_BYTES));
      await keep(shelf, "secret", secret);
    }
    return { key: secret.subarray(0, SECRET_BYTES), draws: secret.subarray(SECRET_BYTES) };
  });
}
