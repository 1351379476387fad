import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import { type Column, refTo } from '../table/column.js';
import type { Row, TableShape } from '../table/table-shape.js';
import type { RepositorySettings } from './settings.js';

/**
 * The server's time, cut to the column's own precision, since MySQL would round it up.
 * `time` is that time as text with six decimals, if it was asked for in advance.
 */
export function nowFor({ size }: Column, time?: string): RawBuilder<unknown> | string {
  const digits = size[0] ?? 0;
  if (time === undefined) return sql`now(${sql.lit(digits)})`;
  return time.slice(0, digits === 0 ? -7 : time.length - 6 + digits);
}

/** What the repository itself writes into the version and audit columns. */
export function stampsFor(
  write: 'create' | 'update',
  settings: RepositorySettings,
  shape: TableShape,
  time?: string,
): Row {
  const { version, audit } = settings;
  const isNew = write === 'create';
  const times = [isNew ? audit.createdAt : undefined, audit.updatedAt].filter(isGiven);
  const actors = [isNew ? audit.createdBy : undefined, audit.updatedBy].filter(isGiven);
  const actor = actors.length > 0 ? (audit.actor?.() ?? null) : null;
  const stamps: Row = {};
  const columnOf = (name: string): Column => shape.column(name);
  for (const column of times.map(columnOf)) stamps[column.name] = nowFor(column, time);
  for (const column of actors.map(columnOf)) stamps[column.name] = actor;
  if (version !== undefined) {
    const column = columnOf(version);
    stamps[column.name] = isNew ? 1 : sql`${refTo(column)} + 1`;
  }
  return stamps;
}

/** Refuses a caller's value for a column that is the repository's to write. */
export function assertNotManaged(
  column: Column,
  { version, softDelete, audit }: RepositorySettings,
  shape: TableShape,
): void {
  const { createdAt, updatedAt, createdBy, updatedBy } = audit;
  const managed = [version, softDelete, createdAt, updatedAt, createdBy, updatedBy].filter(isGiven);
  if (!managed.some((name) => shape.column(name) === column)) return;
  throw new InvalidInputError(`"${column.rowName}" is set automatically, and cannot be given.`);
}

function isGiven(name: string | undefined): name is string {
  return name !== undefined;
}
