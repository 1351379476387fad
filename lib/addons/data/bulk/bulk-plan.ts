import { type Compilable, sql } from 'kysely';
import { refTo } from '../table/column.js';
import { readColumns, readVariable } from '../table/introspection.js';
import { type LooseDatabase, type Row, TableShape } from '../table/table-shape.js';
import type { LooseBulkOptions } from './bulk-options.js';
import { type ChunkRules, mostBytes } from './chunks.js';
import { countFromSource } from './row-errors.js';

export interface BulkPlan {
  readonly rules: ChunkRules;
  readonly write: (chunk: Row[], rowsBefore: number) => Promise<unknown>;
}

/** Room for the protocol's own bytes, and for what a plugin adds. */
const SPARE_BYTES = 1_024;

export async function maxPacketBytes(db: LooseDatabase): Promise<number> {
  return (await readVariable(db, 'max_allowed_packet')) ?? Infinity;
}

/** Asks the server for the table's columns, and builds the statement for each chunk. */
export async function planBulk(
  db: LooseDatabase,
  options: LooseBulkOptions,
  packetBytes: number,
): Promise<BulkPlan> {
  const { table, update = [], set, chunkRows = 1_000, chunkBytes = 2 ** 20 } = options;
  const shape = new TableShape(await readColumns(db, table, { withCollations: false }));
  const required = update.map((name) => shape.column(name, 'update'));
  const changes = [
    ...required.map((column) => [column.name, sql`values(${refTo(column)})`]),
    ...Object.entries(set ?? {}).map(([name, value]) => [
      shape.has(name) ? shape.column(name).name : name,
      value,
    ]),
  ];
  const insert = db.insertInto(table);
  const statement =
    update.length > 0 ? insert.onDuplicateKeyUpdate(Object.fromEntries(changes)) : insert;
  const limit = Math.min(chunkBytes, packetBytes - SPARE_BYTES);
  return {
    rules: { shape, required, maxRows: chunkRows, maxBytes: limit - bytesOf(statement) },
    write: (chunk, rowsBefore) =>
      statement
        .values(chunk)
        .execute()
        .catch((error: unknown) => {
          throw countFromSource(error, rowsBefore);
        }),
  };
}

function bytesOf(statement: Compilable): number {
  const { sql: text, parameters } = statement.compile();
  return parameters.reduce<number>(
    (sum, value) => sum + (mostBytes(value) ?? 0),
    Buffer.byteLength(text),
  );
}
