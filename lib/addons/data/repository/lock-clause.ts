import { DatabaseConfigError, StatementRefusedError } from '../../../errors/input-errors.js';
import type { LockOptions } from './types.js';

const MODIFIERS = {
  fail: { clause: 'nowait', mariadb: 10_03, needs: 'MySQL 8 or MariaDB 10.3' },
  skip: { clause: 'skip locked', mariadb: 10_06, needs: 'MySQL 8 or MariaDB 10.6' },
};

export function checkLockOptions({ lock, ifLocked }: LockOptions): void {
  const problems: string[] = [];
  if (![undefined, 'update', 'share'].includes(lock))
    problems.push("lock must be 'update' or 'share'");
  if (![undefined, 'wait', 'fail', 'skip'].includes(ifLocked)) {
    problems.push("ifLocked must be 'wait', 'fail' or 'skip'");
  }
  if (ifLocked !== undefined && lock === undefined) problems.push('ifLocked needs lock');
  if (problems.length > 0) throw new DatabaseConfigError(problems);
}

/** The end of a locking SELECT. The server's version is asked for only where it matters. */
export async function lockClause(
  { lock, ifLocked = 'wait' }: LockOptions,
  serverVersion: () => Promise<string>,
): Promise<string> {
  const portable = lock === 'share' ? 'lock in share mode' : 'for update';
  if (ifLocked === 'wait') return portable;

  const version = await serverVersion();
  const [major = 0, minor = 0] = version
    .replace(/^5\.5\.5-/, '')
    .split('.')
    .map(Number);
  const isMariaDb = /mariadb/i.test(version);
  const { clause, mariadb, needs } = MODIFIERS[ifLocked];
  if (major * 100 + minor < (isMariaDb ? mariadb : 8_00)) {
    throw new StatementRefusedError(
      `ifLocked: '${ifLocked}' (${clause.toUpperCase()}) needs ${needs}, and the server is ` +
        `${version}. Limit the wait with the unit's lockTimeoutMs instead.`,
    );
  }
  // MariaDB lacks FOR SHARE, and MySQL takes a modifier only after that spelling.
  return `${lock === 'share' && !isMariaDb ? 'for share' : portable} ${clause}`;
}
