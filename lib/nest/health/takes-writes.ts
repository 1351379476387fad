import { isClusterNodeUnready } from '../../connection/mysql/cluster-state.js';
import { isOn, READ_ONLY_SWITCHES, valuesByName } from '../../connection/mysql/server-facts.js';
import type { Session } from '../../connection/mysql/session.js';
import { internalStatement } from '../../support/sql/statement.js';

const READ_SWITCHES = `show variables where variable_name in ('${READ_ONLY_SWITCHES.join("', '")}')`;

/** Asks the server, since what the session learnt at login may be out of date. */
export async function takesWrites(session: Session, remainingMs: () => number): Promise<boolean> {
  const read = async (sql: string): Promise<Record<string, string>[]> => {
    const statement = internalStatement(sql, [], remainingMs());
    // The group's function looks like a stored one, after which the connection would need a check.
    const template = { ...statement.template, mayStore: false };
    const { rows } = await session.execute({ ...statement, template });
    return rows as Record<string, string>[];
  };
  if ([...valuesByName(await read(READ_SWITCHES)).values()].some(isOn)) return false;
  return !(await isClusterNodeUnready(read, session.facts));
}
