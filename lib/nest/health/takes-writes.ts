import { isClusterNodeUnready } from '../../connection/mysql/cluster-state.js';
import { isOn, READ_ONLY_SWITCHES, valuesByName } from '../../connection/mysql/server-facts.js';
import type { Session } from '../../connection/mysql/session.js';
import { internalStatement } from '../../support/sql/statement.js';

const READ_SWITCHES = `show variables where variable_name in ('${READ_ONLY_SWITCHES.join("', '")}')`;

/** Asks the server, since what the session learnt at login may be out of date. */
export async function takesWrites(session: Session, remainingMs: () => number): Promise<boolean> {
  const read = async (sql: string): Promise<Record<string, string>[]> => {
    const { rows } = await session.execute(internalStatement(sql, [], remainingMs()));
    return rows as Record<string, string>[];
  };
  if ([...valuesByName(await read(READ_SWITCHES)).values()].some(isOn)) return false;
  return !(await isClusterNodeUnready(read, session.facts));
}
