import { type RawBuilder, type SelectQueryBuilder, sql } from 'kysely';
import { isRecord } from '../../../config/fields.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import { isConversionError, unstorableAmong } from '../table/charset.js';
import { type Column, refTo } from '../table/column.js';
import { equals } from '../table/equals.js';
import {
  askServer,
  readColumns,
  readDefinition,
  readUniqueIndexes,
} from '../table/introspection.js';
import { type LooseDatabase, type Row, TableShape } from '../table/table-shape.js';
import { mayHideRows, typeGuards } from '../table/type-guard.js';
import { inSameMillisecond, microsecondSelections, withExactKey } from './key-times.js';
import { checkShape, type RepositorySettings } from './settings.js';

export type LooseSelect = SelectQueryBuilder<Record<string, Row>, string, Row>;

/** Which rows count, in a table that has soft delete. */
export type Presence = 'live' | 'deleted' | 'any';

/** A repository's table: its shape, and the pieces that reads and writes share. */
export class BoundTable {
  readonly db: LooseDatabase;
  readonly settings: RepositorySettings;
  // Values and not promises: a query belongs to its caller's transaction, and fails with it.
  #known: { shape: TableShape; definition: string | undefined } | undefined;
  #serverVersion: string | undefined;

  constructor(db: LooseDatabase, settings: RepositorySettings) {
    this.db = db;
    this.settings = settings;
  }

  /**
   * Builds queries from the cached shape. Input is refused only by the table as it is now, since a
   * migration may have added the column or changed its type. `build` must not send anything.
   */
  async plan<Plan>(build: (shape: TableShape) => Plan): Promise<Plan> {
    if (this.#known) {
      try {
        return build(this.#known.shape);
      } catch (error) {
        if (!(error instanceof InvalidInputError)) throw error;
      }
    }
    return build(await this.currentShape());
  }

  /** Asks the server. That is one statement if the table has not changed. */
  async currentShape(): Promise<TableShape> {
    const { db, settings } = this;
    // First, so that a change in between leaves an old definition, and is found the next time.
    const definition = await readDefinition(db, settings.table);
    if (definition !== undefined && definition === this.#known?.definition)
      return this.#known.shape;
    this.#known = undefined;
    const columns = await readColumns(db, settings.table, { withCollations: true });
    const indexes = await readUniqueIndexes(db, settings.table, columns, definition);
    const shape = new TableShape(columns, indexes);
    checkShape(settings, shape);
    this.#known = { shape, definition };
    return shape;
  }

  async serverVersion(): Promise<string> {
    if (this.#serverVersion !== undefined) return this.#serverVersion;
    const [row] = await askServer(this.db.withoutPlugins(), 'select version() as version');
    return (this.#serverVersion = String(row!['version']));
  }

  /**
   * Builds and runs the statements for the row with a caller's key. It gives undefined if no row
   * can have that key. `run` gives undefined or false if it found no row, and may then be run again.
   */
  async byKey<Plan, Result>(
    key: unknown,
    build: (shape: TableShape, hasKey: RawBuilder<boolean>) => Plan,
    run: (plan: Plan, shape: TableShape) => Promise<Result>,
  ): Promise<Result | undefined> {
    const values = this.#keyValues(key);
    const { shape, columns, parts, plan } = await this.plan((shape) => {
      const columns = this.keyColumns(shape);
      const parts = columns.map((column, at) =>
        equals(column, values[at], this.describeKeyPart(column)),
      );
      const guards = columns.flatMap((column, at) => typeGuards(column, values[at]));
      return { shape, columns, parts, plan: build(shape, allOf([...guards, ...parts])) };
    });
    try {
      await this.#assertTimesAreExact(shape, values, parts);
      const result = await run(plan, shape);
      const isInDoubt = !result && columns.some((column, at) => mayHideRows(column, values[at]));
      if (!isInDoubt || shape.equals(await this.currentShape())) return result;
    } catch (error) {
      const compared = this.settings.key.map((name, at) => [name, values[at]] as const);
      if (await this.failedOnUnstorableText(error, compared)) return undefined;
      throw error;
    }
    return this.byKey(key, build, run);
  }

  /** Whether the error is the server's way to say that a column cannot hold the text it was compared with. */
  async failedOnUnstorableText(
    error: unknown,
    compared: readonly (readonly [name: string, value: unknown])[],
  ): Promise<boolean> {
    if (!isConversionError(error)) return false;
    const shape = await this.currentShape();
    const db = this.db.withoutPlugins();
    const ask = async (cell: RawBuilder<string>): Promise<unknown> => {
      const { sql: text, parameters } = sql`select ${cell} as answer`.compile(db);
      return (await askServer(db, text, [...parameters]))[0]!['answer'];
    };
    for (const [name, value] of compared) {
      const { charset } = shape.column(name);
      if (charset && (await unstorableAmong(ask, charset, [value])).size > 0) return true;
    }
    return false;
  }

  /** Runs a query by key that began with `select`. */
  async readOne(shape: TableShape, query: LooseSelect): Promise<Row | undefined> {
    const [row, twin] = await query.execute();
    if (twin) this.refuseAmbiguousKey();
    return row && withExactKey(this.keyColumns(shape), row);
  }

  /** For a key that matched several rows: an id without a unique index, or one whose index was dropped. */
  refuseAmbiguousKey(): never {
    this.#known = undefined;
    const { table, key } = this.settings;
    throw new DatabaseConfigError([
      `key ("${key.join('", "')}") matches several rows of "${table}": name all columns of its ` +
        "primary key or of a unique index, such as key: ['tenantId', 'id']",
    ]);
  }

  /** Its rows must pass through `withExactKey`. */
  select(shape: TableShape, columns: unknown): LooseSelect {
    const microseconds = microsecondSelections(this.keyColumns(shape));
    const query = this.db.selectFrom(this.settings.table);
    if (columns === undefined) return query.selectAll().select(microseconds);
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new InvalidInputError('columns must be a list of one or more names.');
    }
    const chosen = columns.map((name) => shape.column(name, 'columns'));
    return query.select([
      ...chosen.map((column) => refTo(column).as(column.name)),
      ...microseconds,
    ]);
  }

  /** Finds whether a row meets the condition, or several do. */
  probe(condition: RawBuilder<boolean>): LooseSelect {
    return this.db
      .selectFrom(this.settings.table)
      .select(sql`1`.as('found'))
      .where(condition)
      .limit(2);
  }

  keyColumns(shape: TableShape): Column[] {
    return this.settings.key.map((name) => shape.column(name));
  }

  describeKeyPart({ rowName }: Column): string {
    return this.settings.isCompositeKey ? `"${rowName}" in the key` : 'The key';
  }

  is(shape: TableShape, presence: Presence): RawBuilder<boolean>[] {
    const { softDelete } = this.settings;
    if (softDelete === undefined || presence === 'any') return [];
    const ref = refTo(shape.column(softDelete));
    return [presence === 'live' ? sql`${ref} is null` : sql`${ref} is not null`];
  }

  /** The values of a caller's key, in the order of its columns. Other properties of an object are ignored. */
  #keyValues(key: unknown): unknown[] {
    const { key: names, isCompositeKey } = this.settings;
    if (!isCompositeKey) return [key];
    if (isRecord(key)) return names.map((name) => key[name]);
    throw new InvalidInputError(`The key must be an object with "${names.join('" and "')}".`);
  }

  /** A time that was cut to its millisecond would miss its row, or find the one next to it. */
  async #assertTimesAreExact(
    shape: TableShape,
    values: readonly unknown[],
    parts: readonly RawBuilder<boolean>[],
  ): Promise<void> {
    const ranges = this.keyColumns(shape).map((column, at) =>
      inSameMillisecond(column, values[at]),
    );
    if (!ranges.some(Boolean)) return;
    const isNear = allOf(parts.map((part, at) => ranges[at] ?? part));
    if (!(await this.probe(sql`${isNear} and not (${allOf(parts)})`).executeTakeFirst())) return;
    throw new InvalidInputError(
      `A time in the key ends at the millisecond, and a row of "${this.settings.table}" in that ` +
        'millisecond has microseconds, so it is unclear which row is meant. Pass the Date that ' +
        'the repository returned, or text with six decimals.',
    );
  }
}

export function allOf(conditions: readonly RawBuilder<boolean>[]): RawBuilder<boolean> {
  return sql<boolean>`${sql.join(conditions, sql` and `)}`;
}
