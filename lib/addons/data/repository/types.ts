import type { ExpressionBuilder, Expression, Selectable, SqlBool } from 'kysely';

export type ColumnOf<DB, Table extends keyof DB> = keyof Selectable<DB[Table]> & string;

/** A row with the chosen columns. */
export type RowOf<DB, Table extends keyof DB, Chosen extends ColumnOf<DB, Table>> = {
  [Name in Chosen]: Selectable<DB[Table]>[Name];
};

/** Columns that record when a row was written, by the server's clock, and by whom. */
export interface AuditOptions<Name extends string> {
  createdAt?: Name;
  updatedAt?: Name;
  createdBy?: Name;
  updatedBy?: Name;
  /** Who is acting. It is called for each write, in the caller's async context. */
  actor?: () => string | number | bigint | Buffer | null | undefined;
}

/** A repository's table, and the columns that it looks after. */
export interface RepositoryOptions<
  DB,
  Table extends keyof DB,
  Key extends ColumnOf<DB, Table> = ColumnOf<DB, Table>,
> {
  table: Table;
  /** The primary key, or another column that is unique and NOT NULL. */
  key: Key;
  /** An integer column that starts at 1 and that each write raises, for optimistic locking. */
  version?: ColumnOf<DB, Table>;
  /** A nullable time column. `delete` sets it, and such rows are hidden. */
  softDelete?: ColumnOf<DB, Table>;
  audit?: AuditOptions<ColumnOf<DB, Table>>;
  /** The most rows in a page, whatever `limit` says. Default 100. */
  maxPageSize?: number;
}

export interface ColumnChoice<Chosen> {
  /** Default: all of them. */
  columns?: readonly Chosen[] | undefined;
}

export interface LockOptions {
  /** Locks the rows until the unit of work ends. Refused outside one. */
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
  rows: Row[];
  /** Null on the last page. */
  nextCursor: string | null;
}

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
