import { type Compilable, sql } from 'kysely';
import { refTo } from '../table/column.js';
import { askServer, readColumns } from '../table/introspection.js';
import { type LooseDatabase, type Row, TableShape } from '../table/table-shape.js';
import type { LooseBulkOptions } from './bulk-options.js';
import { type ChunkRules, mostBytes } from './chunks.js';

export interface BulkPlan {
  readonly rules: ChunkRules;
  readonly write: (chunk: Row[]) => Promise<unknown>;
}

/** Room for the protocol's own bytes, and for what a plugin adds. */
const SPARE_BYTES = 1_024;

/** Asks the server what it takes, before any row is read. */
export async function planBulk(db: LooseDatabase, options: LooseBulkOptions): Promise<BulkPlan> {
  const { table, update = [], set, chunkRows = 1_000, chunkBytes = 2 ** 20 } = options;
  const shape = new TableShape(await readColumns(db, table, { withCollations: false }));
  const overwrites = update.map((name) => [
    name,
    sql`values(${refTo(shape.column(name, 'update'))})`,
  ]);
  const insert = db.insertInto(table);
  const statement =
    update.length > 0
      ? insert.onDuplicateKeyUpdate({ ...Object.fromEntries(overwrites), ...set })
      : insert;
  const limit = Math.min(chunkBytes, (await maxPacketBytes(db)) - SPARE_BYTES);
  return {
    rules: { shape, required: update, maxRows: chunkRows, maxBytes: limit - bytesOf(statement) },
    write: (chunk) => statement.values(chunk).execute(),
  };
}

function bytesOf(statement: Compilable): number {
  const { sql: text, parameters } = statement.compile();
  return parameters.reduce<number>(
    (sum, value) => sum + (mostBytes(value) ?? 0),
    Buffer.byteLength(text),
  );
}

async function maxPacketBytes(db: LooseDatabase): Promise<number> {
  // Not SELECT @@, after which ProxySQL stops sharing the connection.
  const rows = await askServer(db.withoutPlugins(), "show variables like 'max_allowed_packet'");
  return Number(rows[0]?.['Value'] ?? Infinity);
}
