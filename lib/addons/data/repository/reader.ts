import { type RawBuilder, sql } from 'kysely';
import { nested, oneOf } from '../../../config/fields.js';
import { StatementRefusedError } from '../../../errors/input-errors.js';
import { PropagationError } from '../../../errors/transaction-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { readMethodOptions } from '../checks.js';
import { isInvalidText } from '../table/charset.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable, type LooseSelect } from './bound-table.js';
import { invalidCursor } from './cursor.js';
import { lockClause } from './lock-clause.js';
import { checkPageInput, type LooseListOptions, PageQuery } from './page-query.js';
import { assertSortedWhole, ExactSorter, hasLongSortKey } from './sort-length.js';
import type { GetOptions, Page } from './types.js';

const GET_FIELDS = {
  columns: nested,
  withDeleted: nested,
  lock: oneOf(['update', 'share']),
  ifLocked: oneOf(['wait', 'fail', 'skip']),
};
const LIST_FIELDS = { ...GET_FIELDS, where: nested, orderBy: nested, limit: nested, after: nested };

/** Each further read of a page needs another change of the table, so this is only a bound. */
const MOST_READS_OF_A_PAGE = 5;

/** A repository's reads. */
export class Reader {
  readonly #table: BoundTable;
  readonly #uow: UnitOfWork;
  readonly #sorter: ExactSorter;

  constructor(table: BoundTable, uow: UnitOfWork) {
    this.#table = table;
    this.#uow = uow;
    this.#sorter = new ExactSorter(table.db);
  }

  async get(key: unknown, options: GetOptions<string>): Promise<Row | undefined> {
    this.#check(GET_FIELDS, options, 'get');
    const table = this.#table;
    return table.byKey(
      key,
      (shape, hasKey) =>
        table.select(shape, options.columns).where(allOf(this.#visible(shape, [hasKey], options))),
      async (query, shape) => table.readOne(shape, await this.#locking(query, options)),
    );
  }

  /** A page that was built from an outdated shape could miss rows, so it is read again. */
  async list(options: LooseListOptions): Promise<Page<Row>> {
    this.#check(LIST_FIELDS, options, 'list');
    checkPageInput(options);
    const table = this.#table;
    for (let reads = 0; reads < MOST_READS_OF_A_PAGE; reads++) {
      const page = await table.plan((shape) => new PageQuery(table, shape, options));
      const rows = await this.#readPage(page, options).catch(async (error: unknown) => {
        if (await table.failedOnUnstorableText(error, Object.entries(options.where ?? {})))
          return [];
        throw options.after && isInvalidText(error) ? invalidCursor() : error;
      });
      if (page.isSelfEvident(rows) || page.shape.equals(await table.currentShape())) {
        await this.#assertEndIsUnique(page, rows, options);
        return page.toPage(rows);
      }
    }
    throw new StatementRefusedError(
      `The table "${table.settings.table}" kept changing while a page was read. Try again.`,
    );
  }

  async #readPage(page: PageQuery, options: LooseListOptions): Promise<Row[]> {
    const conditions = this.#visible(page.shape, page.conditions, options);
    const select = conditions.length > 0 ? page.select.where(allOf(conditions)) : page.select;
    const query = await this.#locking(select, options);
    const { columns } = page.keyset;
    if (!hasLongSortKey(columns)) return query.execute();
    const version = await this.#table.serverVersion();
    const rows = await this.#sorter.execute(query, columns, version);
    const last = page.lastRowOf(rows);
    if (last) assertSortedWhole(columns, page.keyset.textsOf(last), version);
    return rows;
  }

  /** Without a unique index another row can tie with a page's last, and the next page would skip it. */
  async #assertEndIsUnique(page: PageQuery, rows: Row[], options: LooseListOptions): Promise<void> {
    const table = this.#table;
    const last = page.lastRowOf(rows);
    if (!last || page.shape.uniqueIndexWithin(table.settings.key)) return;
    const conditions = [...page.conditions, ...page.keyset.tiesWith(last)];
    const ties = await table.probe(allOf(this.#visible(page.shape, conditions, options))).execute();
    if (ties.length > 1) table.refuseAmbiguousKey();
  }

  #check(fields: typeof GET_FIELDS, options: GetOptions<string>, method: string): void {
    readMethodOptions(fields, options, method, {
      check: ({ ifLocked }, problems) => {
        if (ifLocked && options.lock === undefined)
          problems.add(`${method}.ifLocked`, 'needs lock');
      },
    });
    if (options.lock === undefined || this.#uow.isActive) return;
    throw new PropagationError(
      'A row lock needs a transaction, or it would end with its statement. Use @Transactional ' +
        'or UnitOfWork.run.',
    );
  }

  #visible(
    shape: TableShape,
    conditions: readonly RawBuilder<boolean>[],
    { withDeleted }: GetOptions<string>,
  ): RawBuilder<boolean>[] {
    return [...conditions, ...this.#table.is(shape, withDeleted === true ? 'any' : 'live')];
  }

  async #locking(query: LooseSelect, options: GetOptions<string>): Promise<LooseSelect> {
    if (options.lock === undefined) return query;
    const clause = await lockClause(options, () => this.#table.serverVersion());
    return query.modifyEnd(sql.raw(clause));
  }
}
