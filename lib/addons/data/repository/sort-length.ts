import { type CompiledQuery, sql } from 'kysely';
import { DatabaseError } from '../../../errors/database-error.js';
import { StatementRefusedError } from '../../../errors/input-errors.js';
import { readVariable } from '../table/introspection.js';
import type { LooseDatabase, Row } from '../table/table-shape.js';
import type { LooseSelect } from './bound-table.js';
import { parseVersion } from './server-version.js';
import type { SortColumn } from './sort-column.js';

// Without an index the server sorts by the first `max_sort_length` bytes of each value's sort key,
// but compares whole values. A page must be sorted as it is compared, or rows are lost and doubled.

const DEFAULT_MAX_SORT_LENGTH = 1_024;
const ER_OUT_OF_SORTMEMORY = 1038;
/** The server fails a sort whose buffer holds fewer than 15 rows. */
const ROWS_IN_SORT_BUFFER = 32;
/** A character can have eight weights of two bytes. */
const BYTES_PER_LEVEL = 16;
/** Collations that sort by letter, then by accent, then by case. */
const MULTI_LEVEL = /_as_|_cs|_w2/;
/** The longest string that is taken to fit the default, where that cannot be raised. */
const SURELY_SORTED = 255;

function sortKeyBytes({ column: { family, collation = '' }, length }: SortColumn): number {
  if (family !== 'text') return length + 2;
  return length * BYTES_PER_LEVEL * (MULTI_LEVEL.test(collation) ? 3 : 1);
}

export function hasLongSortKey(columns: readonly SortColumn[]): boolean {
  return columns.some((column) => sortKeyBytes(column) > DEFAULT_MAX_SORT_LENGTH);
}

/** Raises the limit for this statement alone. MySQL 5.7 cannot, and ignores the hint. */
function withWholeSortKeys(
  query: LooseSelect,
  columns: readonly SortColumn[],
  version: string,
  serverBufferBytes: number,
): CompiledQuery<Row> {
  const sizes = columns.map(sortKeyBytes);
  const bufferBytes = ROWS_IN_SORT_BUFFER * sizes.reduce((sum, size) => sum + size);
  const settings = [`max_sort_length = ${Math.max(...sizes)}`];
  if (bufferBytes > serverBufferBytes) settings.push(`sort_buffer_size = ${bufferBytes}`);
  if (!parseVersion(version).isMariaDb) {
    const hints = settings.map((setting) => `set_var(${setting})`).join(' ');
    return query.modifyFront(sql.raw(`/*+ ${hints} */`)).compile();
  }
  const compiled = query.compile();
  // First, or the server reports a change of state, and the connection is reset for nothing.
  const list = ['session_track_state_change = 0', ...settings].join(', ');
  return { ...compiled, sql: `set statement ${list} for ${compiled.sql}` };
}

/** Runs queries that sort by whole values. It raises `sort_buffer_size` if they need that, and never lowers it. */
export class ExactSorter {
  readonly #db: LooseDatabase;
  #bufferBytes: number | undefined;

  constructor(db: LooseDatabase) {
    this.#db = db;
  }

  async execute(
    query: LooseSelect,
    columns: readonly SortColumn[],
    version: string,
  ): Promise<Row[]> {
    const run = async (bufferBytes: number): Promise<Row[]> =>
      (await this.#db.executeQuery(withWholeSortKeys(query, columns, version, bufferBytes))).rows;
    const assumed = this.#bufferBytes ?? (await this.#askBufferBytes());
    try {
      return await run(assumed);
    } catch (error) {
      if (!(error instanceof DatabaseError) || error.errno !== ER_OUT_OF_SORTMEMORY) throw error;
      // The setting may have been changed since it was read, often because of this very error.
      const present = await this.#askBufferBytes();
      if (present === assumed) throw error;
      return run(present);
    }
  }

  async #askBufferBytes(): Promise<number> {
    return (this.#bufferBytes = (await readVariable(this.#db, 'sort_buffer_size')) ?? Infinity);
  }
}

/** On MySQL 5.7, a page can be cut in the wrong place only if its last row has a long value. */
export function assertSortedWhole(
  columns: readonly SortColumn[],
  last: readonly (string | null)[],
  version: string,
): void {
  const { isMariaDb, release } = parseVersion(version);
  if (isMariaDb || release >= 8_00) return;
  const tooLong = columns.find(({ column }, at) => {
    const limit = column.family === 'binary' ? 2 * (DEFAULT_MAX_SORT_LENGTH - 3) : SURELY_SORTED;
    return Array.from(last[at] ?? '').length > limit;
  });
  if (!tooLong) return;
  throw new StatementRefusedError(
    `A value of "${tooLong.column.name}" is too long for this server to sort exactly. Pages ` +
      `ordered by more than ${SURELY_SORTED} characters need MySQL 8 or MariaDB.`,
  );
}
