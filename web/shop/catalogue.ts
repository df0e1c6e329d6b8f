// What the shop has, and what its simulated shoppers like: the bundled clothes, or the films of MovieLens.

import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { gunzipSync } from "node:zlib";

import { parse } from "csv-parse/sync";

import { ROOT } from "./cluster.js";
import { type Item, sample, VISITS } from "./taste.js";

const CLASSES = [
  "T-shirt",
  "Trousers",
  "Pullover",
  "Dress",
  "Coat",
  "Sandal",
  "Shirt",
  "Sneaker",
  "Bag",
  "Ankle boot",
];
/** Each simulated shopper likes things of one of these groups of classes. */
const GROUPS = [
  [5, 7, 9],
  [0, 1, 6],
  [2, 4],
  [3, 8],
];
const ITEMS_OF_A_CLASS = 12;
const LIKES = 16;
const PIXELS = 28 * 28;
const FILMS = 120;
const LEAST_LIKED_RATING = 4;
const LEAST_LIKES = 5;
/** Enough for the demo, and a bound on its time and memory. */
const MOST_RATINGS = 1_100_000;

/** The layouts of MovieLens 100K, of 1M and 10M, and of the later sets. */
const LAYOUTS = [
  {
    films: "u.item",
    ratings: "u.data",
    delimiter: ["|", "\t"],
    encoding: "latin1",
    quote: false,
    from: 1,
  },
  {
    films: "movies.dat",
    ratings: "ratings.dat",
    delimiter: "::",
    encoding: "latin1",
    quote: false,
    from: 1,
  },
  {
    films: "movies.csv",
    ratings: "ratings.csv",
    delimiter: ",",
    encoding: "utf8",
    quote: true,
    from: 2,
  },
] as const;

export interface Catalogue {
  items: Item[];
  /** The likes of the simulated shopper with this number. */
  likesOf(shopper: number): string[];
}

export function clothes(): Catalogue {
  const unpacked = (file: string, header: number) =>
    gunzipSync(readFileSync(join(ROOT, "datasets/fashion-mnist", file))).subarray(header);
  const pixels = unpacked("t10k-images-idx3-ubyte.gz", 16);
  const items: Item[] = [];
  const byClass = CLASSES.map((): string[] => []);
  for (const [index, label] of unpacked("t10k-labels-idx1-ubyte.gz", 8).entries()) {
    if (byClass[label].length === ITEMS_OF_A_CLASS) continue;
    const name = `${CLASSES[label]} ${byClass[label].length + 1}`;
    byClass[label].push(name);
    items.push({
      name,
      title: name,
      picture: pixels.toString("base64", index * PIXELS, (index + 1) * PIXELS),
    });
  }
  const likesOf = (shopper: number) =>
    sample(
      GROUPS[shopper % GROUPS.length].flatMap((label) => byClass[label]),
      LIKES,
    );
  return { items, likesOf };
}

/** The most liked films in a MovieLens `folder`. The simulated shoppers like what its users did. */
export function films(folder: string): Catalogue {
  const has = (file: string) => existsSync(join(folder, file));
  const layout = LAYOUTS.find(({ films, ratings }) => has(films) && has(ratings));
  if (!layout) {
    const pairs = LAYOUTS.map(({ films, ratings }) => `${films} and ${ratings}`);
    throw new Error(`${folder} is not a MovieLens folder, which has ${pairs.join(", or ")}`);
  }
  const { delimiter, encoding, quote, from } = layout;
  const table = (file: string) =>
    parse(readFileSync(join(folder, file)), {
      delimiter: [delimiter].flat(),
      encoding,
      quote,
      from,
      to: MOST_RATINGS,
      skip_empty_lines: true,
      relax_column_count: true,
    });
  const titles = new Map(table(layout.films).map(([film, title]) => [film, title]));

  const byUser = new Map<string, string[]>();
  const counts = new Map<string, number>();
  for (const [user, film, rating] of table(layout.ratings)) {
    if (!(Number(rating) > 0) || !titles.get(film)) {
      throw new Error(
        `${layout.ratings} has a line that is no rating of a film in ${layout.films}`,
      );
    }
    if (Number(rating) < LEAST_LIKED_RATING) continue;
    if (!byUser.has(user)) byUser.set(user, []);
    byUser.get(user)?.push(film);
    counts.set(film, (counts.get(film) ?? 0) + 1);
  }
  const chosen = new Set(
    [...counts]
      .sort((a, b) => b[1] - a[1])
      .slice(0, FILMS)
      .map(([film]) => film),
  );
  const nameOf = (film: string) => `film ${film}`;
  const likes = Array.from(byUser.values(), (own) =>
    own.filter((film) => chosen.has(film)).map(nameOf),
  );
  const shoppers = likes.filter((own) => own.length >= LEAST_LIKES);
  if (chosen.size < VISITS || shoppers.length === 0) {
    throw new Error(`the shop needs ${VISITS} liked films, and a user who likes ${LEAST_LIKES}`);
  }
  return {
    items: Array.from(chosen, (film) => ({ name: nameOf(film), title: titles.get(film) ?? "" })),
    likesOf: (shopper) => shoppers[shopper % shoppers.length],
  };
}
