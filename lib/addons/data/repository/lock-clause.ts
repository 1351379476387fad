import { flavourOfVersion } from '../../../errors/flavour.js';
import { StatementRefusedError } from '../../../errors/input-errors.js';
import { parseVersion } from './server-version.js';
import type { LockOptions } from './types.js';

const MODIFIERS = {
  fail: { clause: 'nowait', mariadb: 10_03, needs: 'MySQL 8 or MariaDB 10.3' },
  skip: { clause: 'skip locked', mariadb: 10_06, needs: 'MySQL 8 or MariaDB 10.6' },
};

/** The end of a locking SELECT. The server's version is asked for only where it matters. */
export async function lockClause(
  { lock, ifLocked = 'wait' }: LockOptions,
  serverVersion: () => Promise<string>,
): Promise<string> {
  const portable = lock === 'share' ? 'lock in share mode' : 'for update';
  if (ifLocked === 'wait') return portable;

  const version = await serverVersion();
  if (ifLocked === 'skip' && flavourOfVersion(version) === 'tidb') {
    throw new StatementRefusedError(
      "ifLocked: 'skip' cannot be used on TiDB, which accepts SKIP LOCKED and then locks no " +
        "row, so several callers would get the same one. Use ifLocked: 'wait' or 'fail'.",
    );
  }
  const { isMariaDb, release } = parseVersion(version);
  const { clause, mariadb, needs } = MODIFIERS[ifLocked];
  if (release < (isMariaDb ? mariadb : 8_00)) {
    throw new StatementRefusedError(
      `ifLocked: '${ifLocked}' (${clause.toUpperCase()}) needs ${needs}, and the server is ` +
        `${version}. Limit the wait with the transaction's lockTimeoutMs instead.`,
    );
  }
  // MariaDB lacks FOR SHARE, and MySQL takes a modifier only after that spelling.
  return `${lock === 'share' && !isMariaDb ? 'for share' : portable} ${clause}`;
}
