import { type RawBuilder, type SelectQueryBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { equals, refTo } from '../table/column.js';
import { type LooseDatabase, readShape, type Row, type TableShape } from '../table/table-shape.js';
import { checkShape, type LooseOptions } from './settings.js';

export type LooseSelect = SelectQueryBuilder<Record<string, Row>, string, Row>;

/** Which rows count, in a table that has soft delete. */
export type Presence = 'live' | 'deleted' | 'any';

/** A repository's table: its shape, and the pieces that reads and writes share. */
export class BoundTable {
  readonly db: LooseDatabase;
  readonly options: LooseOptions;
  // The value and not a promise: a query belongs to its caller's unit of work, and fails with it.
  #shape: TableShape | undefined;

  constructor(db: LooseDatabase, options: LooseOptions) {
    this.db = db;
    this.options = options;
  }

  /** Reads the shape anew if it lacks one of `names`, which a migration may have added since. */
  async shapeWith(names: readonly unknown[]): Promise<TableShape> {
    const known = this.#shape;
    if (known && names.every((name) => known.has(name))) return known;
    const shape = await readShape(this.db, this.options.table);
    checkShape(this.options, shape);
    return (this.#shape = shape);
  }

  select(shape: TableShape, columns: readonly string[] | undefined): LooseSelect {
    const query = this.db.selectFrom(this.options.table);
    if (!columns) return query.selectAll();
    return query.select(columns.map((name) => refTo(shape.column(name, 'columns')).as(name)));
  }

  hasKey(shape: TableShape, key: unknown): RawBuilder<boolean> {
    return equals(shape.column(this.options.key), key, 'The key');
  }

  is(presence: Presence): RawBuilder<boolean>[] {
    const { softDelete } = this.options;
    if (softDelete === undefined || presence === 'any') return [];
    const ref = sql.id(softDelete);
    return [presence === 'live' ? sql`${ref} is null` : sql`${ref} is not null`];
  }
}

export function allOf(conditions: readonly RawBuilder<boolean>[]): RawBuilder<boolean> {
  return sql<boolean>`${sql.join(conditions, sql` and `)}`;
}

export function chosenNames(columns: unknown): readonly unknown[] {
  if (columns === undefined) return [];
  if (Array.isArray(columns) && columns.length > 0) return columns;
  throw new InvalidInputError('columns must be a list of one or more names.');
}
