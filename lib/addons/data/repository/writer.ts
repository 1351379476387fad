import type { RawBuilder, UpdateQueryBuilder, UpdateResult } from 'kysely';
import { isRecord, nested } from '../../../config/fields.js';
import { readOptions } from '../../../config/section.js';
import { DirectExecutor } from '../../../dialect/executor.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { writableValue } from '../table/dates.js';
import { equals } from '../table/equals.js';
import { askServer } from '../table/introspection.js';
import type { LooseDatabase, Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable, type LooseSelect, type Presence } from './bound-table.js';
import { generatedColumn, newRowFinder } from './new-row.js';
import { StaleVersionError } from './stale-version-error.js';
import { assertNotManaged, nowFor, stampsFor } from './stamps.js';
import type { ColumnChoice, DeleteOptions, UpdateOptions, VersionCheck } from './types.js';

// A misspelt `version` would switch a safeguard off. The values are checked against the table.
const CREATE_FIELDS = { columns: nested };
const UPDATE_FIELDS = { columns: nested, version: nested };
const DELETE_FIELDS = { version: nested, permanently: nested };

type LooseUpdate = UpdateQueryBuilder<Record<string, Row>, string, string, UpdateResult>;

/** The row that a write is aimed at. */
interface Target {
  readonly shape: TableShape;
  readonly hasKey: RawBuilder<boolean>;
  /** Its key, and whether it is to be live or deleted. */
  readonly exists: RawBuilder<boolean>;
  /** That, and the version that the caller expects. */
  readonly isWritable: RawBuilder<boolean>;
  readonly checksVersion: boolean;
}

/** An update, and how to read its row back. */
interface Change {
  readonly target: Target;
  readonly values: Row;
  readonly select: LooseSelect;
}

/** With the flag `-FOUND_ROWS`, an UPDATE does not count a row that it leaves unchanged. */
function countsUnchangedRows(db: LooseDatabase): boolean {
  const executor = db.getExecutor();
  if (!(executor instanceof DirectExecutor)) return true;
  return !executor.runtime.settings.endpoints[0].flags?.includes('-FOUND_ROWS');
}

function writableRow(shape: TableShape, values: Row): Row {
  return Object.fromEntries(
    Object.entries(values).map(([name, value]) => [name, writableValue(shape.column(name), value)]),
  );
}

/** A repository's writes. */
export class Writer {
  readonly #table: BoundTable;
  readonly #uow: UnitOfWork;

  constructor(table: BoundTable, uow: UnitOfWork) {
    this.#table = table;
    this.#uow = uow;
  }

  async create(input: unknown, options: ColumnChoice<string>): Promise<Row> {
    readOptions(CREATE_FIELDS, options, 'create');
    const table = this.#table;
    const { db, settings } = table;
    const time = await this.#timeForKey(input);
    const { shape, insert, select, findBy } = await table.plan((shape) => {
      const given = this.#accept(shape, input);
      const stamps = stampsFor('create', settings, shape, time);
      return {
        shape,
        findBy: newRowFinder(table, shape, given, stamps),
        select: table.select(shape, options.columns),
        insert: db.insertInto(settings.table).values({ ...writableRow(shape, given), ...stamps }),
      };
    });
    return this.#inTransaction(async () => {
      const { insertId } = await insert.executeTakeFirstOrThrow();
      return this.#orUndo(() => this.#readBack(shape, select.where(findBy(insertId))));
    });
  }

  async update(
    key: unknown,
    input: unknown,
    options: UpdateOptions<string>,
  ): Promise<Row | undefined> {
    readOptions(UPDATE_FIELDS, options, 'update');
    const table = this.#table;
    const plan = (shape: TableShape, hasKey: RawBuilder<boolean>): Change => {
      const values = writableRow(shape, this.#accept(shape, input));
      const keyPart = table.keyColumns(shape).find(({ name }) => Object.hasOwn(values, name));
      if (keyPart) {
        throw new InvalidInputError(`"${keyPart.rowName}" is the key, and cannot be changed.`);
      }
      const target = this.#target(shape, hasKey, 'live', options);
      return { target, values, select: table.select(shape, options.columns) };
    };
    return table.byKey(key, plan, (change) => this.#apply(change));
  }

  async restore(key: unknown, options: UpdateOptions<string>): Promise<Row | undefined> {
    readOptions(UPDATE_FIELDS, options, 'restore');
    const { softDelete } = this.#table.settings;
    if (softDelete === undefined) {
      throw new DatabaseConfigError(["restore needs the repository's softDelete option"]);
    }
    const plan = (shape: TableShape, hasKey: RawBuilder<boolean>): Change => ({
      target: this.#target(shape, hasKey, 'deleted', options),
      values: { [shape.column(softDelete).name]: null },
      select: this.#table.select(shape, options.columns),
    });
    return this.#table.byKey(key, plan, (change) => this.#apply(change));
  }

  async delete(key: unknown, options: DeleteOptions): Promise<boolean> {
    readOptions(DELETE_FIELDS, options, 'delete');
    const softDelete = options.permanently === true ? undefined : this.#table.settings.softDelete;
    const wasDeleted = await this.#table.byKey(
      key,
      (shape, hasKey) => this.#target(shape, hasKey, softDelete ? 'live' : 'any', options),
      (target) => this.#remove(target, softDelete),
    );
    return wasDeleted ?? false;
  }

  #remove(target: Target, softDelete: string | undefined): Promise<boolean> {
    const { db, settings } = this.#table;
    const { shape, isWritable } = target;
    const column = softDelete === undefined ? undefined : shape.column(softDelete);
    const statement = column
      ? db
          .updateTable(settings.table)
          .set({ [column.name]: nowFor(column), ...stampsFor('update', settings, shape) })
          .where(isWritable)
      : db.deleteFrom(settings.table).where(isWritable);
    // In a transaction, so that it can be undone if it hits several rows.
    return this.#inTransaction(async () => {
      const { numAffectedRows = 0n } = await db.executeQuery(statement.compile());
      return this.#wroteOneRow(Number(numAffectedRows), target);
    });
  }

  /** A caller's values, under the names that a query needs. */
  #accept(shape: TableShape, input: unknown): Row {
    if (!isRecord(input)) throw new InvalidInputError('The values must be an object.');
    const entries = Object.entries(input).filter(([, value]) => value !== undefined);
    return Object.fromEntries(
      entries.map(([name, value]) => {
        const column = shape.column(name, 'A value');
        assertNotManaged(column, this.#table.settings, shape);
        return [column.name, value];
      }),
    );
  }

  /** The server's time, if a new row can be found only by the time that is stamped into its key. */
  async #timeForKey(input: unknown): Promise<string | undefined> {
    const table = this.#table;
    const { key, audit } = table.settings;
    if (!key.some((name) => name === audit.createdAt)) return undefined;
    const generated = await table.plan((shape) =>
      generatedColumn(table.keyColumns(shape), this.#accept(shape, input)),
    );
    if (generated) return undefined;
    const [row] = await askServer(table.db.withoutPlugins(), 'select concat(now(6)) as time');
    return String(row!['time']);
  }

  #target(
    shape: TableShape,
    hasKey: RawBuilder<boolean>,
    presence: Presence,
    check: VersionCheck,
  ): Target {
    const exists = allOf([hasKey, ...this.#table.is(shape, presence)]);
    const unchecked = { shape, hasKey, exists, isWritable: exists, checksVersion: false };
    // Present but undefined is a request that left its version out, not a wish to skip the check.
    if (!('version' in check)) return unchecked;
    const { version } = this.#table.settings;
    if (version === undefined) {
      throw new DatabaseConfigError(["version needs the repository's version option"]);
    }
    const hasVersion = equals(shape.column(version), check.version, 'The version');
    return { ...unchecked, isWritable: allOf([exists, hasVersion]), checksVersion: true };
  }

  async #apply({ target, values, select }: Change): Promise<Row | undefined> {
    const { db, settings } = this.#table;
    // A locking read sees the row as it is. The transaction's snapshot may hold an older one.
    const current = select.forUpdate();
    const changes = { ...values, ...stampsFor('update', settings, target.shape) };
    if (Object.keys(changes).length === 0) {
      return this.#table.readOne(target.shape, current.where(target.exists));
    }
    const update = db.updateTable(settings.table).set(changes).where(target.isWritable);

    return this.#inTransaction(async () => {
      const count = await this.#countingMatches(update, target);
      if (!(await this.#wroteOneRow(count, target))) return undefined;
      return this.#orUndo(() => this.#readBack(target.shape, current.where(target.hasKey)));
    });
  }

  /** Runs the update, and gives the number of rows that it matched, changed or not. */
  async #countingMatches(update: LooseUpdate, { isWritable }: Target): Promise<number> {
    if (countsUnchangedRows(this.#table.db)) {
      return Number((await update.executeTakeFirstOrThrow()).numUpdatedRows);
    }
    const matches = await this.#table.probe(isWritable).forUpdate().execute();
    if (matches.length > 0) await update.execute();
    return matches.length;
  }

  /** False if there is no such row. It throws if the row has another version, or is not the only one. */
  async #wroteOneRow(count: number, { exists, checksVersion }: Target): Promise<boolean> {
    if (count > 1) return this.#orUndo(() => this.#table.refuseAmbiguousKey());
    if (count === 1 || !checksVersion) return count === 1;
    const row = await this.#table.probe(exists).forUpdate().executeTakeFirst();
    if (row) throw new StaleVersionError(this.#table.settings.table);
    return false;
  }

  async #readBack(shape: TableShape, query: LooseSelect): Promise<Row> {
    const row = await this.#table.readOne(shape, query);
    if (row) return row;
    const { table, key } = this.#table.settings;
    throw new DatabaseConfigError([
      `the row written to "${table}" was not found by its key, so the write is undone; a trigger ` +
        `or a conversion changes "${key.join('", "')}", or a plugin hides the row`,
    ]);
  }

  /** Not with an inner `run`, so that the caller can catch a duplicate or a stale version and go on. */
  #inTransaction<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#uow.isActive ? work() : this.#uow.run(work);
  }

  /** For what follows a write. Its failure marks the transaction for rollback, even if it is caught. */
  #orUndo<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#uow.run(work);
  }
}
