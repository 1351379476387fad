import type { RawBuilder } from 'kysely';
import { isRecord } from '../../../config/fields.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import type { UnitOfWork } from '../../../transaction/unit-of-work.js';
import { checkOptions } from '../checks.js';
import { equals } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import { allOf, type BoundTable, chosenNames, type Presence } from './bound-table.js';
import { StaleVersionError } from './stale-version-error.js';
import { assertNotManaged, nowFor, stampsFor } from './stamps.js';
import type { ColumnChoice, DeleteOptions, UpdateOptions, VersionCheck } from './types.js';

/** The row that a write is aimed at. */
interface Target {
  readonly hasKey: RawBuilder<boolean>;
  /** Its key, and whether it is to be live or deleted. */
  readonly exists: RawBuilder<boolean>;
  /** That, and the version that the caller expects. */
  readonly isWritable: RawBuilder<boolean>;
  readonly checksVersion: boolean;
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
    checkOptions(options, ['columns'], 'create');
    const { db, options: settings } = this.#table;
    const { shape, values } = await this.#accept(input, options);
    const given = values[settings.key] ?? undefined;
    const { isAutoIncrement } = shape.column(settings.key);
    // Without a key the row could not be found again, so this throws before anything is written.
    const byGivenKey =
      isAutoIncrement && given === undefined ? undefined : this.#table.hasKey(shape, given);
    const select = this.#table.select(shape, options.columns);
    const insert = db
      .insertInto(settings.table)
      .values({ ...values, ...stampsFor('create', settings, shape) });

    return this.#inUnit(async () => {
      const { insertId } = await insert.executeTakeFirstOrThrow();
      return this.#orUndo(async () => {
        const isGenerated = isAutoIncrement && insertId !== undefined && !Number(given ?? 0);
        // The driver reads the upper half of BIGINT UNSIGNED as negative.
        const hasKey = isGenerated
          ? this.#table.hasKey(shape, BigInt.asUintN(64, insertId))
          : byGivenKey;
        const row = hasKey && (await select.where(hasKey).executeTakeFirst());
        return row ?? this.#lostRow();
      });
    });
  }

  async update(
    key: unknown,
    input: unknown,
    options: UpdateOptions<string>,
  ): Promise<Row | undefined> {
    checkOptions(options, ['columns', 'version'], 'update');
    const { shape, values } = await this.#accept(input, options);
    const keyName = this.#table.options.key;
    if (Object.hasOwn(values, keyName)) {
      throw new InvalidInputError(`"${keyName}" is the key, and cannot be changed.`);
    }
    return this.#change(shape, this.#target(shape, key, 'live', options), values, options);
  }

  async restore(key: unknown, options: UpdateOptions<string>): Promise<Row | undefined> {
    checkOptions(options, ['columns', 'version'], 'restore');
    const { softDelete } = this.#table.options;
    if (softDelete === undefined) {
      throw new DatabaseConfigError(["restore needs the repository's softDelete option"]);
    }
    const shape = await this.#table.shapeWith(chosenNames(options.columns));
    const target = this.#target(shape, key, 'deleted', options);
    return this.#change(shape, target, { [softDelete]: null }, options);
  }

  async delete(key: unknown, options: DeleteOptions): Promise<boolean> {
    checkOptions(options, ['version', 'permanently'], 'delete');
    const { db, options: settings } = this.#table;
    const { table, softDelete } = settings;
    const shape = await this.#table.shapeWith([]);
    const isSoft = softDelete !== undefined && options.permanently !== true;
    const target = this.#target(shape, key, isSoft ? 'live' : 'any', options);
    const statement = isSoft
      ? db
          .updateTable(table)
          .set({ [softDelete]: nowFor(shape, softDelete), ...stampsFor('update', settings, shape) })
          .where(target.isWritable)
      : db.deleteFrom(table).where(target.isWritable);
    const { numAffectedRows } = await db.executeQuery(statement.compile());
    if (!numAffectedRows) await this.#assertNotStale(shape, target);
    return Boolean(numAffectedRows);
  }

  async #accept(
    input: unknown,
    { columns }: ColumnChoice<string>,
  ): Promise<{ shape: TableShape; values: Row }> {
    if (!isRecord(input)) throw new InvalidInputError('The values must be an object.');
    const entries = Object.entries(input).filter(([, value]) => value !== undefined);
    const names = entries.map(([name]) => name);
    const shape = await this.#table.shapeWith([...names, ...chosenNames(columns)]);
    for (const name of names)
      assertNotManaged(shape.column(name, 'A value').name, this.#table.options);
    return { shape, values: Object.fromEntries(entries) };
  }

  #target(shape: TableShape, key: unknown, presence: Presence, check: VersionCheck): Target {
    const hasKey = this.#table.hasKey(shape, key);
    const exists = allOf([hasKey, ...this.#table.is(presence)]);
    // Present but undefined is a request that left its version out, not a wish to skip the check.
    if (!('version' in check)) return { hasKey, exists, isWritable: exists, checksVersion: false };
    const { version } = this.#table.options;
    if (version === undefined) {
      throw new DatabaseConfigError(["version needs the repository's version option"]);
    }
    const hasVersion = equals(shape.column(version), check.version, 'The version');
    return { hasKey, exists, isWritable: allOf([exists, hasVersion]), checksVersion: true };
  }

  #change(
    shape: TableShape,
    target: Target,
    values: Row,
    { columns }: ColumnChoice<string>,
  ): Promise<Row | undefined> {
    const { db, options: settings } = this.#table;
    // A locking read sees the row as it is. The unit's snapshot may hold an older one.
    const select = this.#table.select(shape, columns).forUpdate();
    const changes = { ...values, ...stampsFor('update', settings, shape) };
    if (Object.keys(changes).length === 0) return select.where(target.exists).executeTakeFirst();
    const update = db.updateTable(settings.table).set(changes).where(target.isWritable);

    return this.#inUnit(async () => {
      const { numUpdatedRows } = await update.executeTakeFirstOrThrow();
      if (numUpdatedRows === 0n) {
        await this.#assertNotStale(shape, target);
        return undefined;
      }
      return this.#orUndo(
        async () => (await select.where(target.hasKey).executeTakeFirst()) ?? this.#lostRow(),
      );
    });
  }

  /** After a write that matched nothing: throws if the row is there with another version. */
  async #assertNotStale(shape: TableShape, { exists, checksVersion }: Target): Promise<void> {
    if (!checksVersion) return;
    const { table, key } = this.#table.options;
    const row = await this.#table.select(shape, [key]).where(exists).forUpdate().executeTakeFirst();
    if (row) throw new StaleVersionError(table);
  }

  /** Not as an inner unit, so that the caller can catch a duplicate or a stale version and go on. */
  #inUnit<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#uow.isActive ? work() : this.#uow.run(work);
  }

  /** For what follows a write. If it fails the unit is doomed, so a rejection means not stored. */
  #orUndo<Result>(work: () => Promise<Result>): Promise<Result> {
    return this.#uow.run(work);
  }

  #lostRow(): never {
    const { table, key } = this.#table.options;
    throw new DatabaseConfigError([
      `the row written to "${table}" was not found by its key, so the write is undone; a trigger ` +
        `or a conversion changes "${key}", or a plugin hides the row`,
    ]);
  }
}
