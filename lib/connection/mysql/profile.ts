import type { IsolationLevel } from 'kysely';
import { ISOLATION_LEVELS } from '../../config/isolation-level.js';
import type { ServerFacts } from './server-facts.js';

/** How a transaction is to run. */
export interface TransactionMode {
  readonly isolationLevel?: IsolationLevel | undefined;
  readonly readOnly?: boolean | undefined;
  readonly lockTimeoutMs?: number | undefined;
  /** WITH CONSISTENT SNAPSHOT. Only for a transaction that begins explicitly. */
  readonly withSnapshot?: boolean | undefined;
}

/**
 * The session settings that the package itself changes, packed into a number. A connection keeps
 * its profile between borrowers, and is converted only for one that needs another.
 */
export type Profile = number;

/** The connection as it was set up, with autocommit on. Queries outside a transaction need this. */
export const PLAIN: Profile = 0;

/** Autocommit is off, so a transaction begins with its first statement and needs no BEGIN. */
export const MANUAL_COMMIT = 1;
const READ_ONLY = 2;
const ISOLATION_STEP = 4;
const LOCK_STEP = 32;
/** By their number in a profile. 0 is the connection's own level. */
const PROFILE_LEVELS: readonly (string | undefined)[] = [undefined, ...ISOLATION_LEVELS];

const isolationOf = (profile: Profile): string | undefined =>
  PROFILE_LEVELS[Math.floor((profile % LOCK_STEP) / ISOLATION_STEP)];
const lockSecondsOf = (profile: Profile): number => Math.floor(profile / LOCK_STEP);

export function withLockTimeout(profile: Profile, lockTimeoutMs: number | undefined): Profile {
  const seconds = lockTimeoutMs === undefined ? 0 : Math.ceil(lockTimeoutMs / 1_000);
  return (profile % LOCK_STEP) + seconds * LOCK_STEP;
}

export function hasLockTimeout(profile: Profile): boolean {
  return profile >= LOCK_STEP;
}

/** The part of a profile that BEGIN cannot express: the isolation level and the lock timeout. */
export function forExplicitBegin(profile: Profile): Profile {
  return profile - (profile % ISOLATION_STEP);
}

/** The profile in which a transaction of this mode needs no statement to begin it. */
export function profileFor(mode: TransactionMode): Profile {
  const isolation = PROFILE_LEVELS.indexOf(mode.isolationLevel) * ISOLATION_STEP;
  const access = mode.readOnly ? READ_ONLY : 0;
  return withLockTimeout(MANUAL_COMMIT + access + isolation, mode.lockTimeoutMs);
}

/** The one SET that turns a connection from one profile to another. */
export function conversionSql(from: Profile, to: Profile, { variables }: ServerFacts): string {
  const assignments: string[] = [];
  // MySQL 8 has only the long names, and MariaDB before 11.1 only the short ones.
  const prefix = variables.has('transaction_isolation') ? 'transaction' : 'tx';
  if ((from ^ to) & MANUAL_COMMIT) assignments.push(`autocommit = ${to & MANUAL_COMMIT ? 0 : 1}`);
  if ((from ^ to) & READ_ONLY) {
    const name = `${prefix}_read_only`;
    assignments.push(`${name} = ${to & READ_ONLY ? 'ON' : (variables.get(name) ?? 'OFF')}`);
  }
  if (isolationOf(from) !== isolationOf(to)) {
    const name = `${prefix}_isolation`;
    const level = isolationOf(to)?.replace(' ', '-').toUpperCase() ?? variables.get(name);
    assignments.push(`${name} = ${level ? `'${level}'` : 'default'}`);
  }
  if (lockSecondsOf(from) !== lockSecondsOf(to)) {
    for (const name of ['innodb_lock_wait_timeout', 'lock_wait_timeout']) {
      assignments.push(`${name} = ${lockSecondsOf(to) || (variables.get(name) ?? 'default')}`);
    }
  }
  return `set session ${assignments.join(', ')}`;
}
