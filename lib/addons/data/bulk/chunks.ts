import { types } from 'node:util';
import { isRecord } from '../../../config/fields.js';
import { InvalidInputError } from '../../../errors/input-errors.js';
import type { Column } from '../table/column.js';
import { writableValue } from '../table/dates.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { unknownColumn } from './row-errors.js';

export interface ChunkRules {
  readonly shape: TableShape;
  /** Columns that no row may leave out. */
  readonly required: readonly Column[];
  readonly maxRows: number;
  /** For the rows and the list of their columns. */
  readonly maxBytes: number;
}

/** A number or a date, and its comma. */
const SCALAR_BYTES = 32;
/** A time, with the SQL that adds its microseconds. */
const INSTANT_BYTES = 96;
/** `default, `, which a row has for each column that only other rows of its chunk name. */
const CELL_BYTES = 9;
/** The longest name that the server allows, quoted. */
const NAME_BYTES = 200;

/** The most that a value takes in SQL, where each byte may be escaped or written in hex. */
export function mostBytes(value: unknown): number | undefined {
  if (typeof value === 'string') return 2 * Buffer.byteLength(value) + 2;
  if (typeof value === 'bigint') return String(value).length;
  if (typeof value === 'number') return Number.isFinite(value) ? SCALAR_BYTES : undefined;
  if (typeof value === 'boolean' || value === null) return 0;
  if (types.isDate(value)) return Number.isNaN(value.getTime()) ? undefined : SCALAR_BYTES;
  return types.isUint8Array(value) ? 2 * value.byteLength + 3 : undefined;
}

function copyOf(value: unknown): unknown {
  if (types.isDate(value)) return new Date(value);
  return types.isUint8Array(value) ? Buffer.from(value) : value;
}

/** Checks a row, and copies it, since a producer may fill the same object again. */
function accept(input: unknown, number: number, rules: ChunkRules): { row: Row; bytes: number } {
  if (!isRecord(input)) throw new InvalidInputError(`Row ${number} is not an object.`);
  const row: Row = {};
  let bytes = 4;
  for (const name of Object.keys(input)) {
    const value = input[name];
    if (value === undefined) continue;
    if (!rules.shape.has(name)) throw unknownColumn(name, input, number, rules.shape);
    const size = mostBytes(value);
    if (size === undefined) {
      throw new InvalidInputError(
        `"${name}" in row ${number} must be a string, a finite number, a bigint, a boolean, a ` +
          'valid Date, a Buffer or null.',
      );
    }
    const column = rules.shape.column(name);
    const writable = writableValue(column, value);
    row[column.name] = copyOf(writable);
    bytes += writable === value ? size : INSTANT_BYTES;
  }
  const missing = rules.required.find(({ name }) => !Object.hasOwn(row, name));
  if (missing === undefined) return { row, bytes };
  throw new InvalidInputError(
    `Row ${number} lacks "${missing.rowName}", so an update would overwrite that with its default.`,
  );
}

/**
 * Groups rows into statements, and reads at most one row beyond the chunk that it hands out. A row
 * that may not fit goes alone, and the driver then refuses it or not by its exact size.
 */
export async function* chunksOf(
  source: Iterable<unknown> | AsyncIterable<unknown>,
  rules: ChunkRules,
): AsyncGenerator<Row[]> {
  // Over the whole source, so that it is never too few for one chunk.
  const columns = new Set<string>();
  let chunk: Row[] = [];
  let valueBytes = 0;
  let number = 0;
  const take = (): Row[] => {
    const full = chunk;
    [chunk, valueBytes] = [[], 0];
    return full;
  };
  for await (const input of source) {
    const { row, bytes } = accept(input, ++number, rules);
    for (const name in row) columns.add(name);
    const frameBytes = columns.size * (NAME_BYTES + CELL_BYTES * (chunk.length + 1));
    if (chunk.length > 0 && frameBytes + valueBytes + bytes > rules.maxBytes) yield take();
    valueBytes += bytes;
    if (chunk.push(row) === rules.maxRows) yield take();
  }
  if (chunk.length > 0) yield chunk;
}
