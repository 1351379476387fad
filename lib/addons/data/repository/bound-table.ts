import { type RawBuilder, type SelectQueryBuilder, sql } from 'kysely';
import { isRecord } from '../../../config/fields.js';
import { DatabaseConfigError, InvalidInputError } from '../../../errors/input-errors.js';
import { refTo } from '../table/column.js';
import { equals } from '../table/equals.js';
import {
  askServer,
  readColumns,
  readDefinition,
  readUniqueIndexes,
} from '../table/introspection.js';
import { type LooseDatabase, type Row, TableShape } from '../table/table-shape.js';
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

  /** The row that a query by key found. */
  atMostOne(rows: readonly Row[]): Row | undefined {
    return rows.length > 1 ? this.refuseAmbiguousKey() : rows[0];
  }

  /** For a key that matched several rows, because its unique index was dropped after the first use. */
  refuseAmbiguousKey(): never {
    this.#known = undefined;
    const { table, key } = this.settings;
    throw new DatabaseConfigError([
      `key ("${key.join('", "')}") is no longer unique in "${table}": it matches several rows`,
    ]);
  }

  select(shape: TableShape, columns: unknown): LooseSelect {
    const query = this.db.selectFrom(this.settings.table);
    if (columns === undefined) return query.selectAll();
    if (!Array.isArray(columns) || columns.length === 0) {
      throw new InvalidInputError('columns must be a list of one or more names.');
    }
    return query.select(
      columns.map((name: string) => refTo(shape.column(name, 'columns')).as(name)),
    );
  }

  /** The values of the key that a caller gave, by column. Other properties of an object are ignored. */
  keyValues(key: unknown): Row {
    const { key: names, isCompositeKey } = this.settings;
    if (!isCompositeKey) return { [names[0]!]: key };
    if (isRecord(key)) return key;
    throw new InvalidInputError(`The key must be an object with "${names.join('" and "')}".`);
  }

  hasKey(shape: TableShape, values: Row): RawBuilder<boolean> {
    const { key: names, isCompositeKey } = this.settings;
    return allOf(
      names.map((name) =>
        equals(
          shape.column(name),
          values[name],
          isCompositeKey ? `"${name}" in the key` : 'The key',
        ),
      ),
    );
  }

  is(presence: Presence): RawBuilder<boolean>[] {
    const { softDelete } = this.settings;
    if (softDelete === undefined || presence === 'any') return [];
    const ref = sql.id(softDelete);
    return [presence === 'live' ? sql`${ref} is null` : sql`${ref} is not null`];
  }
}

export function allOf(conditions: readonly RawBuilder<boolean>[]): RawBuilder<boolean> {
  return sql<boolean>`${sql.join(conditions, sql` and `)}`;
}
