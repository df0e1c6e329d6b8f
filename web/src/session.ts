// One try at each of a device's jobs. In a browser this runs in a worker. `lib.rs` is its other half.

import * as native from "../generated/pruw.js";
import { type CredentialFile, hexOf, parseCredential } from "./credential.js";
import { Gateway, type Reply } from "./gateway.js";
import { keep, load, secretsOn, type Shelf } from "./store.js";
import type { Call, Credential, Standing, TurnTaken } from "./types.js";

const FIRST_REPEAT_SECONDS = 0.25;

/** Takes a turn's facts as JSON and its values, and gives them trained, with any state as JSON. */
export type Train = (
  facts: string,
  values: Float32Array,
) => Promise<[Float32Array, string | undefined]>;

/** This mirrors `Host` in `host.rs`. */
interface Host {
  /** The milliseconds that the module has waited for it. */
  waited: number;
  post(name: string, body: Uint8Array<ArrayBuffer>): Promise<Reply>;
  store(memory: Uint8Array): Promise<void>;
  mayRepeat(failures: number): Promise<boolean>;
  train: Train | undefined;
}

interface Answer extends Standing {
  later: number;
  invitation: number[] | null;
}

export async function publicKeyOn(shelf: Shelf): Promise<string> {
  return hexOf(native.publicKey((await secretsOn(shelf)).key));
}

export class Session {
  private client: native.Client | undefined;

  private constructor(
    private readonly shelf: Shelf,
    private readonly file: CredentialFile,
    private readonly secrets: { key: Uint8Array; draws: Uint8Array },
    private readonly gateway: Gateway,
  ) {}

  static async open(
    shelf: Shelf,
    credential: Credential,
    onCall: (call: Call) => void,
  ): Promise<Session> {
    const file = parseCredential(credential);
    const own = await secretsOn(shelf);
    const key = file.secret ?? own.key;
    const gateway = new Gateway(file.gateway, native.token(file.credential, key), onCall);
    return new Session(shelf, file, { key, draws: own.draws }, gateway);
  }

  askedPause(): Promise<number> {
    return Promise.resolve(this.gateway.askedPause);
  }

  async names(table: string | undefined): Promise<string[]> {
    return (await this.refreshed()).names(table);
  }

  async state(): Promise<string | undefined> {
    return native.stateIn(await load(this.shelf, "memory"));
  }

  async read(wish: string): Promise<[string, Float32Array]> {
    const client = await this.refreshed();
    return (await client.read(this.host(), wish)) as [string, Float32Array];
  }

  standing(): Promise<Standing> {
    return this.shelf.alone(async () => {
      const [, { lastSummed, isWaiting }] = await this.checkIn(false);
      return { lastSummed, isWaiting };
    });
  }

  /** Checks in, and takes the turn if it gets one. Otherwise it gives the seconds to stay away. */
  tryTurn(wish: () => Promise<string>, train: Train): Promise<TurnTaken | number> {
    return this.shelf.alone(async () => {
      const [client, { invitation, later }] = await this.checkIn(true);
      if (!invitation) return later;
      const wanted = await wish();
      const memory = await load(this.shelf, "memory");
      const host = this.host(train);
      const start = performance.now();
      const taken = await client.takeTurn(host, Uint8Array.from(invitation), wanted, memory);
      return {
        ...(JSON.parse(taken) as TurnTaken),
        milliseconds: performance.now() - start - host.waited,
      };
    });
  }

  private async checkIn(wantsTurn: boolean): Promise<[native.Client, Answer]> {
    // Another tab may have had it forgotten.
    const secret = await load(this.shelf, "secret");
    if (!secret || !hexOf(secret).endsWith(hexOf(this.secrets.draws)))
      throw new Error("this device has been forgotten");
    const client = this.client ?? (await this.refreshed());
    const answer = await client.checkIn(this.host(), wantsTurn, await load(this.shelf, "memory"));
    if (answer !== undefined) return [client, JSON.parse(answer) as Answer];
    if ((await this.refreshed()) !== client) return this.checkIn(wantsTurn);
    throw native.refusal(0, "its card is not yet the coordinator's");
  }

  /** Its client, with the card that the gateway has now. */
  private async refreshed(): Promise<native.Client> {
    const [status, body] = await this.gateway.card(this.client?.id());
    if (status === 200) {
      const { cluster, credential } = this.file;
      this.client = new native.Client(
        body,
        cluster,
        credential,
        this.secrets.key,
        this.secrets.draws,
      );
    }
    if (!this.client || (status !== 200 && status !== 304)) {
      throw native.refusal(status, new TextDecoder().decode(body));
    }
    return this.client;
  }

  private host(train?: Train): Host {
    const timed = async <T>(work: () => Promise<T>): Promise<T> => {
      const start = performance.now();
      const result = await work();
      host.waited += performance.now() - start;
      return result;
    };
    const host: Host = {
      waited: 0,
      post: (name, body) => timed(() => this.gateway.post(name, body)),
      store: (memory) => timed(() => keep(this.shelf, "memory", memory)),
      mayRepeat: (failures) => timed(() => this.restBeforeRepeat(failures)),
      train: train && ((facts, values) => timed(() => train(facts, values))),
    };
    return host;
  }

  /** A longer pause is for the caller to keep, who may have a deadline. */
  private async restBeforeRepeat(failures: number): Promise<boolean> {
    const pause = FIRST_REPEAT_SECONDS * 2 ** failures;
    const asked = this.gateway.askedPause;
    if (asked > 2 * pause) return false;
    await new Promise((resolve) => setTimeout(resolve, 1000 * Math.max(pause, asked)));
    return true;
  }
}
