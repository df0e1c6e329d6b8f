// The shop's model. Each item has a row, and rows of items that are liked together come to point the same way.

import type { Row, Task } from "../src/types.js";

/** The rows of one turn. At most half are of liked items, and the others are drawn at random. */
export const VISITS = 48;
export const DIMENSION = 16;
const STEP = 1;
const TASTE_LENGTH = 2;

export interface Item {
  /** The name of its row. */
  name: string;
  title: string;
  /** 28 by 28 shades, in base64. */
  picture?: string;
}

type Table = Map<Row, Float32Array>;

/** The first value of a row is its item's popularity, which the coordinator keeps. */
function traitsIn(rows: Table): Table {
  return new Map(Array.from(rows, ([name, row]) => [name, row.subarray(1)]));
}

function dot(a: Float32Array, b: Float32Array): number {
  return a.reduce((sum, value, at) => sum + value * b[at], 0);
}

function lengthOf(vector: Float32Array): number {
  return Math.sqrt(dot(vector, vector)) || 1;
}

/** So many of the `choices`, drawn at random. */
export function sample<T>(choices: Iterable<T>, count: number): T[] {
  const left = [...choices];
  const draws = crypto.getRandomValues(new Uint32Array(Math.min(count, left.length)));
  return Array.from(draws, (draw) => left.splice(draw % left.length, 1)[0]);
}

/** The direction of the liked rows. It never leaves the device. */
function tasteOf(rows: Table, likes: ReadonlySet<string>): Float32Array {
  const taste = new Float32Array(DIMENSION - 1);
  for (const name of likes) {
    rows.get(name)?.forEach((value, at) => (taste[at] += value));
  }
  const scale = TASTE_LENGTH / lengthOf(taste);
  return taste.map((value) => scale * value);
}

/** A turn pulls the liked rows towards the taste, and pushes the others away. Its state counts its turns. */
export function shopping(
  names: string[],
  likes: ReadonlySet<string>,
  onWanted?: (liked: string[], others: string[]) => void,
): Task<number> {
  return {
    wanted() {
      const liked = sample(likes, VISITS / 2);
      const others = sample(
        names.filter((name) => !likes.has(name)),
        VISITS - liked.length,
      );
      onWanted?.(liked, others);
      return { rows: [...liked, ...others], samples: liked.length };
    },
    train({ rows, state = 0 }) {
      const traits = traitsIn(rows);
      const taste = tasteOf(traits, likes);
      for (const [name, row] of traits) {
        const error = Number(likes.has(String(name))) - 1 / (1 + Math.exp(-dot(row, taste)));
        taste.forEach((value, at) => (row[at] += STEP * error * value));
      }
      return state + 1;
    },
  };
}

/** The names of the items that are not liked yet, with those first that are most like the liked ones. */
export function ranked(rows: Table, likes: ReadonlySet<string>): string[] {
  const traits = traitsIn(rows);
  const taste = tasteOf(traits, likes);
  const scored = Array.from(traits, ([name, row]) => ({
    name: String(name),
    score: dot(row, taste) / lengthOf(row),
  }));
  return scored
    .filter(({ name }) => !likes.has(name))
    .sort((a, b) => b.score - a.score)
    .map(({ name }) => name);
}
