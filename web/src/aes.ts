// A keystream from WebCrypto. `aes.rs` is its other half.

export class Keystream {
  readonly ready: Promise<void>;
  private bytes = new Uint8Array();

  constructor(key: Uint8Array<ArrayBuffer>, length: number) {
    this.ready = this.draw(key, length);
  }

  /** Fills `into` from this `offset` on. Bytes that it lacks would leave a message in the clear. */
  copyTo(offset: number, into: Uint8Array): void {
    if (offset + into.length > this.bytes.length) throw new Error("a keystream is too short");
    into.set(this.bytes.subarray(offset, offset + into.length));
  }

  private async draw(key: Uint8Array<ArrayBuffer>, length: number): Promise<void> {
    const cipher = await crypto.subtle.importKey("raw", key, "AES-CTR", false, ["encrypt"]);
    const mode = { name: "AES-CTR", counter: new Uint8Array(16), length: 64 };
    this.bytes = new Uint8Array(await crypto.subtle.encrypt(mode, cipher, new Uint8Array(length)));
  }
}
