import {
  isOn,
  READ_CLUSTER_STATUS,
  READ_ONLY_SWITCHES,
  showsUnreadyNode,
  valuesByName,
} from '../../connection/mysql/server-facts.js';
import type { Session } from '../../connection/mysql/session.js';
import { internalStatement } from '../../support/sql/statement.js';

const READ_SWITCHES = `show variables where variable_name in ('${READ_ONLY_SWITCHES.join("', '")}')`;

/** Asks the server, since what the session learnt at login may be out of date. */
export async function takesWrites(session: Session, remainingMs: () => number): Promise<boolean> {
  const show = async (sql: string): Promise<Map<string, string>> => {
    const { rows } = await session.execute(internalStatement(sql, [], remainingMs()));
    return valuesByName(rows as Record<string, string>[]);
  };
  if ([...(await show(READ_SWITCHES)).values()].some(isOn)) return false;
  return !showsUnreadyNode(await show(READ_CLUSTER_STATUS));
}
