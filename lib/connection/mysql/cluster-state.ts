import { QueryError } from '../../errors/query-errors.js';
import { isGroupMember, isOn, type ServerFacts, valuesByName } from './server-facts.js';

const READ_GALERA_STATUS = "show global status like 'wsrep\\_%'";
/** It fails outside a majority. Unlike `replication_group_members`, it needs no privilege. */
const CALL_GROUP_FUNCTION = 'select group_replication_get_communication_protocol()';
const FUNCTION_REFUSED = 1123;

type ReadRows = (sql: string) => Promise<readonly Record<string, string | null>[]>;

/**
 * Whether the server is a cluster node that has no quorum, or has not caught up. Such a node accepts
 * logins. A cut-off Group Replication primary even stays writable, and its commits wait for ever.
 */
export async function isClusterNodeUnready(read: ReadRows, facts: ServerFacts): Promise<boolean> {
  if (isGroupMember(facts)) return isOutsideMajority(read);
  const status = valuesByName(await read(READ_GALERA_STATUS));
  return Boolean(status.get('wsrep_provider_name')) && !isOn(status.get('wsrep_ready'));
}

async function isOutsideMajority(read: ReadRows): Promise<boolean> {
  try {
    await read(CALL_GROUP_FUNCTION);
    return false;
  } catch (error) {
    if (!(error instanceof QueryError)) throw error;
    // Servers before 8.0.16 lack the function.
    return error.errno === FUNCTION_REFUSED && /majority/i.test(error.message);
  }
}
