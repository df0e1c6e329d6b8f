// A device as programs use it. It waits, backs off and tries again.

import { rowsIn, type TableLayout, wishFor } from "./rows.js";
import type { Train } from "./session.js";
import type { Listeners, Patience, Reading, Standing, Task, TurnTaken, Wanted } from "./types.js";

/** These are in seconds. */
const USUAL_WAIT = 30;
const FIRST_PAUSE = 0.1;
const LONGEST_PAUSE = 300;
const DAY = 86_400;

/** A `Session`, here or in a worker. */
export interface Tries {
  askedPause(): Promise<number>;
  names(table: string | undefined): Promise<string[]>;
  state(): Promise<string | undefined>;
  read(wish: string): Promise<[string, Float32Array]>;
  standing(): Promise<Standing>;
  tryTurn(wish: () => Promise<string>, train: Train): Promise<TurnTaken | number>;
}

interface TurnFacts {
  tables: TableLayout[];
  round: number;
  learningRate: number;
  state: string | null;
}

function now(): number {
  return performance.now() / 1000;
}

function rest(seconds: number, signal: AbortSignal | undefined): Promise<void> {
  signal?.throwIfAborted();
  return new Promise((resolve, reject) => {
    const abort = () => {
      clearTimeout(timer);
      reject(signal?.reason as Error);
    };
    const timer = setTimeout(() => {
      signal?.removeEventListener("abort", abort);
      resolve();
    }, 1000 * seconds);
    signal?.addEventListener("abort", abort, { once: true });
  });
}

/**
 * One user with its own data, which is online when it likes.
 *
 * An error with the name `Denied` says that its credential is no longer good, and one with the name `Unavailable`
 * that it could not get through within its `wait`.
 */
export class Device {
  /** When it has been told to come back for a turn. */
  private due = 0;

  /** @internal */
  constructor(
    private readonly tries: Tries,
    private readonly listeners: Listeners,
  ) {}

  /** The names that the rows of a `table`, or of the first, have now. */
  names(table?: string, patience: Patience = {}): Promise<string[]> {
    return this.patiently(() => this.tries.names(table), patience);
  }

  /** Reads any number of rows. Servers can tell about how many, but not which. */
  async read(rows: Wanted, patience: Patience = {}): Promise<Reading> {
    const [json, values] = await this.patiently(() => this.tries.read(wishFor(rows, 0)), patience);
    const facts = JSON.parse(json) as Omit<Reading, "tables"> & { tables: TableLayout[] };
    return { ...facts, ...rowsIn(facts.tables, values) };
  }

  /** Checks in as it is told until it has taken one turn. It gives nothing if it was not needed within the `wait`. */
  async takeTurn<State>(
    task: Task<State>,
    { wait = Infinity, signal }: Patience = {},
  ): Promise<TurnTaken | undefined> {
    const end = now() + wait;
    const wish = () => {
      const { rows, samples } = task.wanted();
      return Promise.resolve(wishFor(rows, samples));
    };
    const train: Train = async (json, values) => {
      const facts = JSON.parse(json) as TurnFacts;
      const state = facts.state === null ? undefined : (JSON.parse(facts.state) as State);
      const kept = await task.train({ ...facts, ...rowsIn(facts.tables, values), state });
      signal?.throwIfAborted();
      return [values, kept === undefined ? undefined : JSON.stringify(kept)];
    };
    while (this.due <= end) {
      await rest(Math.max(this.due - now(), 0), signal);
      const outcome = await this.patiently(() => this.tries.tryTurn(wish, train), {
        wait: end - now(),
        signal,
      });
      if (typeof outcome !== "number") return outcome;
      this.due = now() + Math.min(outcome, DAY);
    }
    return undefined;
  }

  /** Asks what has become of its writes. */
  standing(patience: Patience = {}): Promise<Standing> {
    return this.patiently(() => this.tries.standing(), patience);
  }

  /** What its task has kept in the last turn that it knows to have been summed. */
  async state(): Promise<unknown> {
    const json = await this.tries.state();
    return json === undefined ? undefined : JSON.parse(json);
  }

  /** Does the `work` again at growing intervals, while it fails for a reason that may pass. */
  private async patiently<T>(
    work: () => Promise<T>,
    { wait = USUAL_WAIT, signal }: Patience,
  ): Promise<T> {
    const end = now() + wait;
    for (let backoff = FIRST_PAUSE; ;) {
      try {
        signal?.throwIfAborted();
        return await work();
      } catch (error) {
        if (!(error instanceof Error) || !["Unavailable", "StepEnded"].includes(error.name))
          throw error;
        let pause = FIRST_PAUSE;
        // A call that has met a commit says nothing against the servers.
        if (error.name === "Unavailable") {
          this.listeners.onTrouble?.(error.message);
          pause = Math.max(backoff * (1 + Math.random()), await this.tries.askedPause());
          backoff = Math.min(2 * backoff, LONGEST_PAUSE);
        }
        if (now() + pause > end) throw Object.assign(error, { name: "Unavailable" });
        await rest(pause, signal);
      }
    }
  }
}
