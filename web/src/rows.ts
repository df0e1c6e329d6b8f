// Rows as the WebAssembly module takes and gives them.

import type { Row, Rows, Wanted } from "./types.js";

/** This mirrors `layout` in `learner.rs`. */
export interface TableLayout {
  name: string;
  numbers: number[];
  named: [string, number][];
  values: number;
}

export function wishFor(wanted: Wanted, samples: number): string {
  const tables = Array.isArray(wanted) ? [[null, wanted]] : Object.entries(wanted);
  return JSON.stringify({ tables, samples });
}

/** Views of the `values`, which are each table's and then the shared ones. */
export function rowsIn(layouts: TableLayout[], values: Float32Array): Rows {
  const tables = new Map<string, Map<Row, Float32Array>>();
  let start = 0;
  for (const layout of layouts) {
    const names = new Map(layout.named.map(([name, number]) => [number, name]));
    const length = layout.values / layout.numbers.length;
    const rows = new Map<Row, Float32Array>();
    for (const number of layout.numbers) {
      rows.set(names.get(number) ?? number, values.subarray(start, start + length));
      start += length;
    }
    tables.set(layout.name, rows);
  }
  const [rows = new Map<Row, Float32Array>()] = tables.values();
  return { rows, tables, shared: values.subarray(start) };
}
