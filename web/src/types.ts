// What a program gives a device, and what it gets back.

/** A row's name, or its number. */
export type Row = string | number;

/** Rows of the model's only table, or else those of each table. */
export type Wanted = readonly Row[] | Readonly<Record<string, readonly Row[]>>;

/** The file that `pruw enrol` has written, as its text or parsed. */
export type Credential = string | object;

/** Some rows of the model, all of one round. Names that the model lacks are left out. */
export interface Rows {
  /** The rows of the first table, each under the name or number by which it was asked for. */
  rows: Map<Row, Float32Array>;
  /** The same for each table. */
  tables: Map<string, Map<Row, Float32Array>>;
  /** The part of the model that every device has. */
  shared: Float32Array;
}

export interface Reading extends Rows {
  /** The model is as it was after this round. */
  round: number;
  bytes: number;
  /** The names that the model does not have yet. */
  skipped: string[];
}

/** What a device trains. Change the arrays in place. */
export interface Turn<State> extends Rows {
  round: number;
  learningRate: number;
  /** What it kept in its last turn that was summed. */
  state: State | undefined;
}

export interface Task<State> {
  /** The rows for this turn, up to the run's `visits`, and its number of samples. With none it does not train. */
  wanted(): { rows: Wanted; samples: number };
  /** It may return a new state, which must survive `JSON.stringify`. That counts once the write is summed. */
  train(turn: Turn<State>): State | void | Promise<State | void>;
}

/** A turn that a device has taken. Its write now waits for the end of the step. */
export interface TurnTaken {
  round: number;
  /** It has not if the step was one in which devices measure. */
  hasTrained: boolean;
  /** If training gave a value that is not finite, the device has written no change. */
  hasDiverged: boolean;
  bytes: number;
  /** The time of the protocol's own work, without waiting and training. */
  milliseconds: number;
}

export interface Standing {
  /** The last round in which its training was summed. */
  lastSummed: number | null;
  /** Whether a write of it waits for the end of its step. */
  isWaiting: boolean;
}

/** One request to the gateway. Its `status` is 0 if there was no reply. */
export interface Call {
  name: string;
  sent: Uint8Array;
  status: number;
  received: number;
}

export interface Listeners {
  /** Hears of every request, with the very bytes of its body. */
  onCall?: (call: Call) => void;
  /** Hears why a call has failed, before the device tries again. */
  onTrouble?: (message: string) => void;
}

export interface Patience {
  /** For so many seconds it tries. That is 30 by default, and for a turn for ever. */
  wait?: number;
  /** Ends the wait with its reason. A write that has left still counts. */
  signal?: AbortSignal;
}
