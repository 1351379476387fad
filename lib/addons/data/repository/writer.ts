import type { RawBuilder } from 'kysely';
import { isRecord, nested } from '../../../config/fields.js';
import { readOptions } from '../../../config/section.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { writableValue } from '../table/dates.js';
import { equals } from '../table/equals.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable, type LooseSelect, type Presence } from './bound-table.js';
import { StaleVersionError } from './stale-version-error.js';
import { assertNotManaged, nowFor, stampsFor } from './stamps.js';
import type { ColumnChoice, DeleteOptions, UpdateOptions, VersionCheck } from './types.js';

// A misspelt `version` would switch a safeguard off. The values are checked against the table.
const CREATE_FIELDS = { columns: nested };
const UPDATE_FIELDS = { columns: nested, version: nested };
const DELETE_FIELDS = { version: nested, permanently: nested };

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
    const { insert, select, findBy } = await table.plan((shape) => {
      const values = this.#accept(shape, input);
      return {
        findBy: this.#createdKey(shape, input as Row),
        select: table.select(shape, options.columns),
        insert: db
          .insertInto(settings.table)
          .values({ ...values, ...stampsFor('create', settings, shape) }),
      };
    });
    return this.#inTransaction(async () => {
      const { insertId } = await insert.executeTakeFirstOrThrow();
      return this.#orUndo(() => this.#readBack(select.where(findBy(insertId))));
    });
  }

  async update(
    key: unknown,
    input: unknown,
    options: UpdateOptions<string>,
  ): Promise<Row | undefined> {
    readOptions(UPDATE_FIELDS, options, 'update');
    const change = await this.#table.plan((shape) => {
      const values = this.#accept(shape, input);
      const keyName = this.#table.settings.key.find((name) => Object.hasOwn(values, name));
      if (keyName !== undefined) {
        throw new InvalidInputError(`"${keyName}" is the key, and cannot be changed.`);
      }
      const target = this.#target(shape, key, 'live', options);
      return { target, values, select: this.#table.select(shape, options.columns) };
    });
    return this.#apply(change);
  }

  async restore(key: unknown, options: UpdateOptions<string>): Promise<Row | undefined> {
    readOptions(UPDATE_FIELDS, options, 'restore');
    const { softDelete } = this.#table.settings;
    if (softDelete === undefined) {
      throw new DatabaseConfigError(["restore needs the repository's softDelete option"]);
    }
    const change = await this.#table.plan((shape) => ({
      target: this.#target(shape, key, 'deleted', options),
      values: { [softDelete]: null },
      select: this.#table.select(shape, options.columns),
    }));
    return this.#apply(change);
  }

  async delete(key: unknown, options: DeleteOptions): Promise<boolean> {
    readOptions(DELETE_FIELDS, options, 'delete');
    const { db, settings } = this.#table;
    const { table, softDelete } = settings;
    const isSoft = softDelete !== undefined && options.permanently !== true;
    const target = await this.#table.plan((shape) =>
      this.#target(shape, key, isSoft ? 'live' : 'any', options),
    );
    const { shape, isWritable } = target;
    const statement = isSoft
      ? db
          .updateTable(table)
          .set({ [softDelete]: nowFor(shape, softDelete), ...stampsFor('update', settings, shape) })
          .where(isWritable)
      : db.deleteFrom(table).where(isWritable);
    // In a transaction, so that it can be undone if it hits several rows.
    return this.#inTransaction(async () => {
      const { numAffectedRows = 0n } = await db.executeQuery(statement.compile());
      return this.#wroteOneRow(numAffectedRows, target);
    });
  }

  #accept(shape: TableShape, input: unknown): Row {
    if (!isRecord(input)) throw new InvalidInputError('The values must be an object.');
    const entries = Object.entries(input).filter(([, value]) => value !== undefined);
    return Object.fromEntries(
      entries.map(([name, value]) => {
        const column = shape.column(name, 'A value');
        assertNotManaged(name, this.#table.settings);
        return [name, writableValue(column, value)];
      }),
    );
  }

  /** How to find a new row. Without its key that is impossible, so this throws before the write. */
  #createdKey(shape: TableShape, given: Row): (insertId?: bigint) => RawBuilder<boolean> {
    const table = this.#table;
    const { key } = table.settings;
    const serial = key.find((name) => shape.column(name).isAutoIncrement);
    const values = serial === undefined ? given : { ...given, [serial]: given[serial] ?? 0 };
    const hasGivenKey = table.hasKey(shape, values);
    if (serial === undefined || Number(values[serial]) !== 0) return () => hasGivenKey;
    // The driver reads the upper half of BIGINT UNSIGNED as negative.
    return (insertId = 0n) =>
      table.hasKey(shape, { ...values, [serial]: BigInt.asUintN(64, insertId) });
  }

  #target(shape: TableShape, key: unknown, presence: Presence, check: VersionCheck): Target {
    const hasKey = this.#table.hasKey(shape, this.#table.keyValues(key));
    const exists = allOf([hasKey, ...this.#table.is(presence)]);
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
      return this.#table.atMostOne(await current.where(target.exists).execute());
    }
    const update = db.updateTable(settings.table).set(changes).where(target.isWritable);

    return this.#inTransaction(async () => {
      const { numUpdatedRows } = await update.executeTakeFirstOrThrow();
      if (!(await this.#wroteOneRow(numUpdatedRows, target))) return undefined;
      return this.#orUndo(() => this.#readBack(current.where(target.hasKey)));
    });
  }

  /** False if there is no such row. It throws if the row has another version, or is not the only one. */
  async #wroteOneRow(count: bigint, { shape, exists, checksVersion }: Target): Promise<boolean> {
    if (count > 1n) return this.#orUndo(() => this.#table.refuseAmbiguousKey());
    if (count === 1n || !checksVersion) return count === 1n;
    const { table, key } = this.#table.settings;
    const row = await this.#table.select(shape, key).where(exists).forUpdate().executeTakeFirst();
    if (row) throw new StaleVersionError(table);
    return false;
  }

  async #readBack(query: LooseSelect): Promise<Row> {
    const row = this.#table.atMostOne(await query.execute());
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
