import type { Insertable, UpdateObject } from 'kysely';
import type { Database } from '../../../dialect/database.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { checkPairing } from '../checks.js';
import type { LooseDatabase } from '../table/table-shape.js';
import { BoundTable } from './bound-table.js';
import type { LooseListOptions } from './page-query.js';
import { Reader } from './reader.js';
import { readRepositorySettings } from './settings.js';
import type {
  ColumnChoice,
  ColumnOf,
  DeleteOptions,
  GetOptions,
  KeyOf,
  KeyValue,
  ListOptions,
  Page,
  RepositoryOptions,
  RowOf,
  UpdateOptions,
} from './types.js';
import { Writer } from './writer.js';

/**
 * Everyday reads and writes of one table, by its key. They join the current transaction. Name the
 * key as the third type argument where it is not `id`: `'code'`, or `['tenantId', 'id']`.
 *
 * @example
 * \@Injectable()
 * class Accounts extends Repository<Schema, 'account'> {
 *   constructor(db: Database<Schema>, uow: UnitOfWork) {
 *     super(db, uow, { table: 'account', key: 'id', version: 'version' });
 *   }
 * }
 */
export class Repository<
  DB,
  Table extends keyof DB & string,
  const Key extends KeyOf<DB, Table> = Extract<ColumnOf<DB, Table>, 'id'>,
> {
  readonly #reader: Reader;
  readonly #writer: Writer;

  /** `db` and `uow` must be those of the same database. */
  constructor(db: Database<DB>, uow: UnitOfWork, options: RepositoryOptions<DB, Table, Key>) {
    const table = new BoundTable(db as unknown as LooseDatabase, readRepositorySettings(options));
    checkPairing(table.db, uow);
    this.#reader = new Reader(table, uow);
    this.#writer = new Writer(table, uow);
  }

  /**
   * The row with this key, if there is one.
   *
   * @example
   * await accounts.get(id, { columns: ['cents'], lock: 'update', ifLocked: 'fail' });
   */
  get<Chosen extends ColumnOf<DB, Table> = ColumnOf<DB, Table>>(
    key: KeyValue<DB, Table, Key>,
    options: GetOptions<Chosen> = {},
  ): Promise<RowOf<DB, Table, NoInfer<Chosen>> | undefined> {
    return this.#reader.get(key, options) as Promise<never>;
  }

  /**
   * One page of rows. Pass its `nextCursor` as `after`, with the same `orderBy`, for the next.
   *
   * @example
   * await accounts.list({ where: { ownerId }, orderBy: { createdAt: 'desc' }, limit: 20, after });
   */
  list<Chosen extends ColumnOf<DB, Table> = ColumnOf<DB, Table>>(
    options: ListOptions<DB, Table, Chosen> = {},
  ): Promise<Page<RowOf<DB, Table, NoInfer<Chosen>>>> {
    return this.#reader.list(options as LooseListOptions) as Promise<never>;
  }

  /** Inserts a row and gives it back as stored, with its generated key and defaults. */
  create<Chosen extends ColumnOf<DB, Table> = ColumnOf<DB, Table>>(
    values: Insertable<DB[Table]>,
    options: ColumnChoice<Chosen> = {},
  ): Promise<RowOf<DB, Table, NoInfer<Chosen>>> {
    return this.#writer.create(values, options) as Promise<never>;
  }

  /**
   * Changes a row and gives it back as stored, or gives undefined if there is none.
   *
   * @example
   * await accounts.update(id, { name }, { version: body.version });
   */
  update<Chosen extends ColumnOf<DB, Table> = ColumnOf<DB, Table>>(
    key: KeyValue<DB, Table, Key>,
    changes: UpdateObject<DB, Table>,
    options: UpdateOptions<Chosen> = {},
  ): Promise<RowOf<DB, Table, NoInfer<Chosen>> | undefined> {
    return this.#writer.update(key, changes, options) as Promise<never>;
  }

  /** Deletes a row, softly where the repository has `softDelete`. False if there is none. */
  delete(key: KeyValue<DB, Table, Key>, options: DeleteOptions = {}): Promise<boolean> {
    return this.#writer.delete(key, options);
  }

  /** Brings a soft-deleted row back, or gives undefined if no deleted row has this key. */
  restore<Chosen extends ColumnOf<DB, Table> = ColumnOf<DB, Table>>(
    key: KeyValue<DB, Table, Key>,
    options: UpdateOptions<Chosen> = {},
  ): Promise<RowOf<DB, Table, NoInfer<Chosen>> | undefined> {
    return this.#writer.restore(key, options) as Promise<never>;
  }
}
