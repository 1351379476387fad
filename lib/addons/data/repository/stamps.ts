import { type RawBuilder, sql } from 'kysely';
import { InvalidInputError } from '../../../errors/input-errors.js';
import type { Row, TableShape } from '../table/table-shape.js';
import type { RepositorySettings } from './settings.js';

/** The server's time, in the column's own precision, since MySQL would round it up. */
export function nowFor(shape: TableShape, name: string): RawBuilder<unknown> {
  return sql`now(${sql.lit(shape.column(name).size[0] ?? 0)})`;
}

/** What the repository itself writes into the version and audit columns. */
export function stampsFor(
  write: 'create' | 'update',
  settings: RepositorySettings,
  shape: TableShape,
): Row {
  const { version, audit } = settings;
  const isNew = write === 'create';
  const times = [isNew ? audit.createdAt : undefined, audit.updatedAt].filter(isGiven);
  const actors = [isNew ? audit.createdBy : undefined, audit.updatedBy].filter(isGiven);
  const actor = actors.length > 0 ? (audit.actor?.() ?? null) : null;
  const stamps: Row = {};
  for (const name of times) stamps[name] = nowFor(shape, name);
  for (const name of actors) stamps[name] = actor;
  if (version !== undefined) stamps[version] = isNew ? 1 : sql`${sql.id(version)} + 1`;
  return stamps;
}

/** Refuses a caller's value for a column that is the repository's to write. */
export function assertNotManaged(
  name: string,
  { version, softDelete, audit }: RepositorySettings,
): void {
  const { createdAt, updatedAt, createdBy, updatedBy } = audit;
  if (![version, softDelete, createdAt, updatedAt, createdBy, updatedBy].includes(name)) return;
  throw new InvalidInputError(`"${name}" is set automatically, and cannot be given.`);
}

function isGiven(name: string | undefined): name is string {
  return name !== undefined;
}
