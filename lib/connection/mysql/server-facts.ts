import type { Flavour } from '../../errors/driver-error.js';
import { QueryError } from '../../errors/query-errors.js';
import type { Connection } from './connection.js';

const VARIABLES = `character_set_client character_set_results collation_connection completion_type
  hostname init_connect innodb_lock_wait_timeout innodb_read_only
  lock_wait_timeout max_allowed_packet port read_only session_track_gtids session_track_state_change
  session_track_transaction_info sql_mode super_read_only transaction_isolation
  transaction_read_only tx_isolation tx_read_only version version_comment wait_timeout`;

// SHOW leaves out the names a server lacks, where SELECT @@name would fail.
const READ_VARIABLES = `show session variables where variable_name in ('${VARIABLES.split(/\s+/).join("','")}')`;

export const READ_ONLY_SWITCHES = ['read_only', 'super_read_only', 'innodb_read_only'];
export const READ_CLUSTER_STATUS = "show global status like 'wsrep\\_%'";

type TextRow = Record<string, string | null>;

/** What a server said of itself and of a connection, just after set-up. */
export interface ServerFacts {
  readonly flavour: Flavour;
  readonly variables: ReadonlyMap<string, string>;
  readonly isReadOnly: boolean;
  readonly maxPacketBytes: number;
  readonly waitTimeoutMs: number;
}

/** Runs one of the package's own queries. Cells come as text, whatever `typeCast` the app set. */
export async function readTable(
  connection: Connection,
  text: string,
  timeoutMs = 0,
): Promise<TextRow[]> {
  const { rows } = await connection.query(text, { timeoutMs, asText: true });
  return rows as TextRow[];
}

/** The answer to SHOW VARIABLES or SHOW STATUS. */
export function valuesByName(rows: readonly TextRow[]): Map<string, string> {
  return new Map(rows.map((row) => [row['Variable_name'] ?? '', row['Value'] ?? '']));
}

export function isOn(value: string | null | undefined): boolean {
  return value !== undefined && value !== null && value !== 'OFF' && value !== '0';
}

function flavourOf(version: string): Flavour {
  if (/tidb/i.test(version)) return 'tidb';
  if (/vitess|planetscale/i.test(version)) return 'vitess';
  return /mariadb/i.test(version) ? 'mariadb' : 'mysql';
}

export async function readServerFacts(connection: Connection): Promise<ServerFacts> {
  const variables = valuesByName(await readTable(connection, READ_VARIABLES));
  return {
    flavour: flavourOf(`${variables.get('version')} ${variables.get('version_comment')}`),
    variables,
    isReadOnly: READ_ONLY_SWITCHES.some((name) => isOn(variables.get(name))),
    maxPacketBytes: Number(variables.get('max_allowed_packet') ?? Infinity),
    waitTimeoutMs: Number(variables.get('wait_timeout') ?? Infinity) * 1_000,
  };
}

/** A Galera node without quorum, or one still catching up, accepts logins but no work. */
export function showsUnreadyNode(status: ReadonlyMap<string, string>): boolean {
  const isMember = Boolean(status.get('wsrep_provider_name'));
  return isMember && !isOn(status.get('wsrep_ready'));
}

export async function isClusterNodeUnready(connection: Connection): Promise<boolean> {
  return showsUnreadyNode(valuesByName(await readTable(connection, READ_CLUSTER_STATUS)));
}

/**
 * Tells the session with this id from any other that ever has it. Ids start over with the server,
 * so this adds the server, the second it started (the upper bits of UUID_SHORT) and the client's
 * address and port. It is undefined if there is no such session, or the server cannot say.
 */
export async function readIdentity(
  connection: Connection,
  { variables }: ServerFacts,
  threadId: number,
): Promise<string | undefined> {
  try {
    const [row] = await readTable(
      connection,
      "select concat_ws('/', uuid_short() >> 24, user, host) as identity, " +
        `connection_id() as own from information_schema.processlist where id = ${threadId}`,
    );
    // Behind a proxy that shares server sessions, the handshake's id is not the server's.
    if (Number(row?.['own']) !== connection.driver.threadId) return undefined;
    // Not read as @@hostname: ProxySQL stops sharing a connection once it has seen an @.
    return `${variables.get('hostname')}/${variables.get('port')}/${row?.['identity']}`;
  } catch (error) {
    if (error instanceof QueryError) return undefined;
    throw error;
  }
}
