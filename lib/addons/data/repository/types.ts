import type { ExpressionBuilder, Expression, Selectable, SqlBool } from 'kysely';

/** The name of one of a table's columns. */
export type ColumnOf<DB, Table extends keyof DB> = keyof Selectable<DB[Table]> & string;

/** The column of a table's key, or the columns of a composite key. */
export type KeyOf<DB, Table extends keyof DB> =
  ColumnOf<DB, Table> | readonly ColumnOf<DB, Table>[];

/** What finds one row: the key's value, or an object with the values of a composite key. */
export type KeyValue<DB, Table extends keyof DB, Key extends KeyOf<DB, Table>> =
  // Not one conditional type, which a generic subclass could not pass a single key's value to.
  // The lookup by length is `unknown` for a name, and `never` for a tuple of usual size.
  | (NonNullable<Selectable<DB[Table]>[Key & keyof Selectable<DB[Table]>]> &
      ({ [length: number]: unknown } & Record<1 | 2 | 3 | 4 | 5 | 6 | 7 | 8, never>)[Key['length']])
  | (Key extends readonly (infer Name extends ColumnOf<DB, Table>)[]
      ? { readonly [Part in Name]: NonNullable<Selectable<DB[Table]>[Part]> }
      : never);

/** A row with the chosen columns. */
export type RowOf<DB, Table extends keyof DB, Chosen extends ColumnOf<DB, Table>> = {
  [Name in Chosen]: Selectable<DB[Table]>[Name];
};

/** Columns that record when a row was written, by the server's clock, and by whom. */
export interface AuditOptions<Name extends string> {
  /** A time column, set when the row is created. */
  createdAt?: Name;
  /** A time column, set by every write, including a soft delete and a restore. */
  updatedAt?: Name;
  /** A column that gets `actor()` when the row is created. */
  createdBy?: Name;
  /** A column that gets `actor()` on every write. */
  updatedBy?: Name;
  /** Who is acting. It is called for each write, in the caller's async context. */
  actor?: () => string | number | bigint | Buffer | null | undefined;
}

/** A repository's table, and the columns that it looks after. */
export interface RepositoryOptions<
  DB,
  Table extends keyof DB,
  Key extends KeyOf<DB, Table> = ColumnOf<DB, Table>,
> {
  /** The table. Views are not supported. */
  table: Table;
  /** The column or columns of the primary key, or of another unique index, or the AUTO_INCREMENT column. They must be NOT NULL. */
  key: Key;
  /** An integer column that starts at 1 and that each write raises, for optimistic locking. */
  version?: ColumnOf<DB, Table>;
  /** A nullable time column. `delete` sets it, and such rows are hidden. */
  softDelete?: ColumnOf<DB, Table>;
  /** Columns that record when a row was written, and by whom. */
  audit?: AuditOptions<ColumnOf<DB, Table>>;
  /** The most rows in a page, whatever `limit` says. Default 100. */
  maxPageSize?: number;
}

/** Which columns a returned row has. */
export interface ColumnChoice<Chosen> {
  /** Default: all of them. */
  columns?: readonly Chosen[] | undefined;
}

/** How a read locks its rows. */
export interface LockOptions {
  /** Locks the rows until the transaction ends. Refused outside one. */
  lock?: 'update' | 'share' | undefined;
  /** What to do about a row that another holds: `fail` is NOWAIT, `skip` is SKIP LOCKED. Default `wait`. */
  ifLocked?: 'wait' | 'fail' | 'skip' | undefined;
}

/** For `Repository.get`. */
export interface GetOptions<Chosen> extends ColumnChoice<Chosen>, LockOptions {
  /** Includes soft-deleted rows. */
  withDeleted?: boolean | undefined;
}

/** For `Repository.list`. */
export interface ListOptions<DB, Table extends keyof DB, Chosen> extends GetOptions<Chosen> {
  /** Columns and the values that they equal, or any Kysely condition. */
  where?:
    | Partial<Selectable<DB[Table]>>
    | ((eb: ExpressionBuilder<DB, Table>) => Expression<SqlBool>)
    | undefined;
  /** The key is added to break ties. Default: the key, ascending. */
  orderBy?: { [Name in ColumnOf<DB, Table>]?: 'asc' | 'desc' } | undefined;
  /** Default 50, and never more than `maxPageSize`. */
  limit?: number | undefined;
  /** The `nextCursor` of the page before. */
  after?: string | null | undefined;
}

/** One page of `Repository.list`. */
export interface Page<Row> {
  /** The page's rows, in order. */
  rows: Row[];
  /** Null on the last page. */
  nextCursor: string | null;
}

/** Optimistic locking for one write. */
export interface VersionCheck {
  /** The version that the caller read. If the row has another, the write is a `StaleVersionError`. */
  version?: number | bigint | string;
}

/** For `Repository.update` and `restore`. */
export interface UpdateOptions<Chosen> extends ColumnChoice<Chosen>, VersionCheck {}

/** For `Repository.delete`. */
export interface DeleteOptions extends VersionCheck {
  /** Removes the row, soft-deleted or not, from a table that has `softDelete`. */
  permanently?: boolean | undefined;
}
