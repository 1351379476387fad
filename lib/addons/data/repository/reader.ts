import { type Expression, expressionBuilder, type RawBuilder, sql } from 'kysely';
import { isRecord } from '../../../config/fields.js';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { PropagationError } from '../../../errors/transaction-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { checkOptions, isCount } from '../checks.js';
import { equals, refTo } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable, chosenNames, type LooseSelect } from './bound-table.js';
import { Keyset } from './keyset.js';
import { checkLockOptions, lockClause } from './lock-clause.js';
import type { GetOptions, ListOptions, Page } from './types.js';

export type LooseListOptions = ListOptions<Record<string, Row>, string, string>;

const GET_OPTIONS = ['columns', 'withDeleted', 'lock', 'ifLocked'];
const LIST_OPTIONS = [...GET_OPTIONS, 'where', 'orderBy', 'limit', 'after'];
const DEFAULT_PAGE_SIZE = 50;
const DEFAULT_MAX_PAGE_SIZE = 100;

function conditionsOf(
  shape: TableShape,
  where: NonNullable<LooseListOptions['where']>,
): RawBuilder<boolean>[] {
  if (typeof where === 'function') {
    // In parentheses, or an OR in raw SQL would get past the cursor and the soft delete.
    const condition: Expression<unknown> = where(expressionBuilder());
    return [sql`(${condition})`];
  }
  return Object.entries(where).map(([name, value]) => {
    const column = shape.column(name, 'where');
    return value === null ? sql`${refTo(column)} is null` : equals(column, value, `where.${name}`);
  });
}

/** A repository's reads. */
export class Reader {
  readonly #table: BoundTable;
  readonly #uow: UnitOfWork;
  #serverVersion: string | undefined;

  constructor(table: BoundTable, uow: UnitOfWork) {
    this.#table = table;
    this.#uow = uow;
  }

  async get(key: unknown, options: GetOptions<string>): Promise<Row | undefined> {
    this.#check(options, GET_OPTIONS, 'get');
    const shape = await this.#table.shapeWith(chosenNames(options.columns));
    const query = this.#table.select(shape, options.columns);
    return (await this.#execute(query, [this.#table.hasKey(shape, key)], options))[0];
  }

  async list(options: LooseListOptions): Promise<Page<Row>> {
    this.#check(options, LIST_OPTIONS, 'list');
    const { columns, where = {}, orderBy = {}, limit = DEFAULT_PAGE_SIZE, after, lock } = options;
    if (!isCount(limit)) throw new InvalidInputError('limit must be a whole number, 1 or more.');
    if (!isRecord(orderBy)) throw new InvalidInputError('orderBy must be an object.');
    if (!isRecord(where) && typeof where !== 'function') {
      throw new InvalidInputError('where must be an object or a function.');
    }
    const { table, key, maxPageSize = DEFAULT_MAX_PAGE_SIZE } = this.#table.options;
    const names = [...chosenNames(columns), ...Object.keys(where), ...Object.keys(orderBy)];
    const shape = await this.#table.shapeWith(names);
    const keyset = new Keyset(table, shape, key, orderBy);
    const conditions = conditionsOf(shape, where);
    if (after !== undefined && after !== null) conditions.push(keyset.after(after));

    const size = Math.min(limit, maxPageSize);
    // One row more shows whether a page follows. Under a lock it would be taken from other workers.
    const fetched = lock ? size : size + 1;
    const query = this.#table.select(shape, columns).select(keyset.selections);
    const rows = await this.#execute(
      query.orderBy(keyset.order).limit(fetched),
      conditions,
      options,
    );
    return {
      rows: rows.slice(0, size).map((row) => keyset.strip(row)),
      nextCursor: rows.length === fetched ? keyset.cursorOf(rows[size - 1]!) : null,
    };
  }

  #check(options: GetOptions<string>, known: readonly string[], method: string): void {
    checkOptions(options, known, method);
    checkLockOptions(options);
    if (options.lock === undefined || this.#uow.isActive) return;
    throw new PropagationError(
      'A row lock needs a unit of work, or it would end with its statement. Use @Transactional ' +
        'or UnitOfWork.run.',
    );
  }

  async #execute(
    select: LooseSelect,
    conditions: readonly RawBuilder<boolean>[],
    options: GetOptions<string>,
  ): Promise<Row[]> {
    const all = [...conditions, ...this.#table.is(options.withDeleted === true ? 'any' : 'live')];
    const query = all.length > 0 ? select.where(allOf(all)) : select;
    if (options.lock === undefined) return query.execute();
    return query.modifyEnd(sql.raw(await lockClause(options, () => this.#version()))).execute();
  }

  async #version(): Promise<string> {
    const ask = sql<{ version: string }>`select version() as version`;
    const { db } = this.#table;
    return (this.#serverVersion ??= (await ask.execute(db.withoutPlugins())).rows[0]!.version);
  }
}
