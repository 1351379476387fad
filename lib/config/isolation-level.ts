import type { Field } from './field.js';
import { oneOf, unwrap } from './fields.js';

/** A transaction's isolation level, in Kysely's spelling. */
export type IsolationLevel =
  'read uncommitted' | 'read committed' | 'repeatable read' | 'serializable';

export const ISOLATION_LEVELS: readonly IsolationLevel[] = [
  'read uncommitted',
  'read committed',
  'repeatable read',
  'serializable',
];

export const isolationLevel: Field<IsolationLevel> = oneOf(ISOLATION_LEVELS, {
  snapshot:
    "'snapshot' does not exist in MySQL or MariaDB; 'repeatable read' reads from a snapshot",
});

/** Also as SQL and server variables spell it: `READ COMMITTED`, `READ-COMMITTED`. */
export const isolationLevelText: Field<IsolationLevel> = isolationLevel.preprocess((value) =>
  typeof value === 'string'
    ? unwrap(value)
        .toLowerCase()
        .replace(/[-_\s]+/g, ' ')
    : value,
);
