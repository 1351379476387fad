import { type Expression, expressionBuilder, type RawBuilder, sql } from 'kysely';
import { isRecord } from '../../../config/fields.js';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, isNull, refTo } from '../table/column.js';
import { equals } from '../table/equals.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { mayHideRows, typeGuards } from '../table/type-guard.js';
import type { BoundTable, LooseSelect } from './bound-table.js';
import { withExactKey } from './key-times.js';
import { Keyset } from './keyset.js';
import type { ListOptions, Page } from './types.js';

export type LooseListOptions = ListOptions<Record<string, Row>, string, string>;

const DEFAULT_PAGE_SIZE = 50;

/** These come from requests, so a bad one is an `InvalidInputError` and no mistake of configuration. */
export function checkPageInput({ where = {}, orderBy = {}, limit = 1 }: LooseListOptions): void {
  if (!Number.isSafeInteger(limit) || limit < 1) {
    throw new InvalidInputError('limit must be a whole number, 1 or more.');
  }
  if (!isRecord(orderBy)) throw new InvalidInputError('orderBy must be an object.');
  if (!isRecord(where) && typeof where !== 'function') {
    throw new InvalidInputError('where must be an object or a function.');
  }
}

function conditionsOf(
  shape: TableShape,
  where: NonNullable<LooseListOptions['where']>,
): RawBuilder<boolean>[] {
  if (typeof where === 'function') {
    // In parentheses, or an OR in raw SQL would get past the cursor and the soft delete.
    const condition: Expression<unknown> = where(expressionBuilder());
    return [sql`(${condition})`];
  }
  return Object.entries(where).flatMap(([name, value]) => {
    const column = shape.column(name, 'where');
    if (value === null) return isNull(refTo(column));
    return [...typeGuards(column, value), equals(column, value, `where.${name}`)];
  });
}

/** The query for one page, built from one shape of the table, and the meaning of its rows. */
export class PageQuery {
  readonly shape: TableShape;
  readonly keyset: Keyset;
  readonly select: LooseSelect;
  readonly conditions: RawBuilder<boolean>[];
  readonly #key: readonly Column[];
  readonly #size: number;
  readonly #fetched: number;
  readonly #isFirst: boolean;
  readonly #mayHideRows: boolean;

  constructor(table: BoundTable, shape: TableShape, options: LooseListOptions) {
    const { columns, where = {}, orderBy = {}, limit = DEFAULT_PAGE_SIZE, after, lock } = options;
    this.shape = shape;
    this.keyset = new Keyset(table.settings, shape, orderBy);
    this.#key = table.keyColumns(shape);
    this.#isFirst = after === undefined || after === null;
    this.#size = Math.min(limit, table.settings.maxPageSize);
    // One row more shows whether a page follows. Under a lock it would be taken from other workers.
    this.#fetched = lock ? this.#size : this.#size + 1;
    this.select = table
      .select(shape, columns)
      .select(this.keyset.selections)
      .orderBy(this.keyset.order)
      .limit(this.#fetched);
    this.conditions = conditionsOf(shape, where);
    this.#mayHideRows =
      isRecord(where) &&
      Object.entries(where).some(([name, value]) => mayHideRows(shape.column(name), value));
    if (!this.#isFirst) this.conditions.push(this.keyset.after(after));
  }

  /** The row that the next page follows, if there is a next page. */
  lastRowOf(rows: readonly Row[]): Row | undefined {
    return rows.length === this.#fetched ? rows[this.#size - 1] : undefined;
  }

  /** Whether the page is right even if a migration has changed the table since `shape` was read. */
  isSelfEvident(rows: readonly Row[]): boolean {
    if (rows.length === 0 && this.#mayHideRows) return false;
    const { keyset } = this;
    const last = this.lastRowOf(rows);
    if (!last) return this.#isFirst || keyset.confirmsTypes(rows);
    // If the key is no longer unique, the next row may tie with the last, and would be skipped.
    const next = rows[this.#size];
    const isDistinct = next && String(keyset.textsOf(next)) !== String(keyset.textsOf(last));
    return Boolean(isDistinct) && keyset.confirmsTypes(rows);
  }

  toPage(rows: readonly Row[]): Page<Row> {
    const last = this.lastRowOf(rows);
    return {
      rows: rows.slice(0, this.#size).map((row) => withExactKey(this.#key, this.keyset.strip(row))),
      nextCursor: last ? this.keyset.cursorOf(last) : null,
    };
  }
}
