import { type RawBuilder, sql } from 'kysely';
import { nested, oneOf } from '../../../config/fields.js';
import { StatementRefusedError } from '../../../errors/input-errors.js';
import { PropagationError } from '../../../errors/transaction-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { readMethodOptions } from '../checks.js';
import type { Row } from '../table/table-shape.js';
import { allOf, type BoundTable, type LooseSelect } from './bound-table.js';
import { lockClause } from './lock-clause.js';
import { checkPageInput, type LooseListOptions, PageQuery } from './page-query.js';
import { assertSortedWhole, hasLongSortKey, withWholeSortKeys } from './sort-length.js';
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

  constructor(table: BoundTable, uow: UnitOfWork) {
    this.#table = table;
    this.#uow = uow;
  }

  async get(key: unknown, options: GetOptions<string>): Promise<Row | undefined> {
    this.#check(GET_FIELDS, options, 'get');
    const table = this.#table;
    const values = table.keyValues(key);
    const { select, hasKey } = await table.plan((shape) => ({
      select: table.select(shape, options.columns),
      hasKey: table.hasKey(shape, values),
    }));
    const query = await this.#complete(select, [hasKey], options);
    return table.atMostOne(await query.execute());
  }

  /** A page that was built from an outdated shape could miss rows, so it is read again. */
  async list(options: LooseListOptions): Promise<Page<Row>> {
    this.#check(LIST_FIELDS, options, 'list');
    checkPageInput(options);
    const table = this.#table;
    for (let reads = 0; reads < MOST_READS_OF_A_PAGE; reads++) {
      const page = await table.plan((shape) => new PageQuery(table, shape, options));
      const rows = await this.#readPage(page, options);
      if (page.isSelfEvident(rows) || page.shape.equals(await table.currentShape())) {
        return page.toPage(rows);
      }
    }
    throw new StatementRefusedError(
      `The table "${table.settings.table}" kept changing while a page was read. Try again.`,
    );
  }

  async #readPage(page: PageQuery, options: LooseListOptions): Promise<Row[]> {
    const query = await this.#complete(page.select, page.conditions, options);
    const { columns } = page.keyset;
    if (!hasLongSortKey(columns)) return query.execute();
    const version = await this.#table.serverVersion();
    const { rows } = await this.#table.db.executeQuery(withWholeSortKeys(query, columns, version));
    const last = page.lastRowOf(rows);
    if (last) assertSortedWhole(columns, page.keyset.positionOf(last), version);
    return rows;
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

  async #complete(
    select: LooseSelect,
    conditions: readonly RawBuilder<boolean>[],
    options: GetOptions<string>,
  ): Promise<LooseSelect> {
    const all = [...conditions, ...this.#table.is(options.withDeleted === true ? 'any' : 'live')];
    const query = all.length > 0 ? select.where(allOf(all)) : select;
    if (options.lock === undefined) return query;
    const clause = await lockClause(options, () => this.#table.serverVersion());
    return query.modifyEnd(sql.raw(clause));
  }
}
