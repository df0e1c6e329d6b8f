// A device's HTTP calls.

import type { Call } from "./types.js";

/** A call may take so long, and one more second for each 2 kB that it sends. */
const MILLISECONDS = 600_000;
const LONGEST_ASKED_PAUSE = 3600;

/** The status, which is 0 without a reply, and the body. */
export type Reply = [number, Uint8Array];

export class Gateway {
  /** For how many seconds it has asked the device to stay away. */
  askedPause = 0;

  constructor(
    private readonly url: string,
    private readonly token: Uint8Array,
    private readonly onCall: (call: Call) => void,
  ) {}

  /** The card, unless it is the `known` one. */
  card(known: string | undefined): Promise<Reply> {
    return this.call(
      "card",
      undefined,
      known === undefined ? {} : { "if-none-match": `"${known}"` },
    );
  }

  post(name: string, body: Uint8Array<ArrayBuffer>): Promise<Reply> {
    return this.call(name, body, { "content-type": "application/octet-stream" });
  }

  private async call(
    name: string,
    body: Uint8Array<ArrayBuffer> | undefined,
    headers: object,
  ): Promise<Reply> {
    const sent = body ?? new Uint8Array();
    try {
      const response = await fetch(`${this.url}/v1/${name}`, {
        method: body ? "POST" : "GET",
        headers: {
          ...headers,
          authorization: `Bearer ${btoa(String.fromCharCode(...this.token))}`,
        },
        body,
        cache: "no-store",
        credentials: "omit",
        redirect: "error",
        referrerPolicy: "no-referrer",
        signal: AbortSignal.timeout(MILLISECONDS + Math.ceil(sent.length / 2)),
      });
      const received = new Uint8Array(await response.arrayBuffer());
      this.askedPause = Math.min(
        Number(response.headers.get("retry-after")) || 0,
        LONGEST_ASKED_PAUSE,
      );
      this.onCall({ name, sent, status: response.status, received: received.length });
      return [response.status, received];
    } catch {
      this.onCall({ name, sent, status: 0, received: 0 });
      // A browser does not tell a page which of these it is.
      const problem = `${this.url} cannot be reached, or its certificate or its \`origins\` do not suit`;
      return [0, new TextEncoder().encode(problem)];
    }
  }
}
