import type { Flavour } from '../../errors/driver-error.js';
import { flavourOfVersion } from '../../errors/flavour.js';
import type { Connection } from './connection.js';

const VARIABLES = `character_set_client character_set_results collation_connection completion_type
  group_replication_group_name group_replication_single_primary_mode
  hostname init_connect innodb_lock_wait_timeout innodb_read_only
  collation_database net_write_timeout innodb_snapshot_isolation
  lock_wait_timeout max_allowed_packet port read_only session_track_gtids session_track_state_change
  session_track_transaction_info sql_mode super_read_only transaction_isolation
  transaction_read_only tx_isolation tx_read_only version version_comment wait_timeout`;

// SHOW leaves out the names a server lacks, where SELECT @@name would fail.
const READ_VARIABLES = `show session variables where variable_name in ('${VARIABLES.split(/\s+/).join("','")}')`;

export const READ_ONLY_SWITCHES = ['read_only', 'super_read_only', 'innodb_read_only'];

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

export async function readServerFacts(connection: Connection): Promise<ServerFacts> {
  const variables = valuesByName(await readTable(connection, READ_VARIABLES));
  return {
    flavour: flavourOfVersion(`${variables.get('version')} ${variables.get('version_comment')}`),
    variables,
    isReadOnly: READ_ONLY_SWITCHES.some((name) => isOn(variables.get(name))),
    maxPacketBytes: Number(variables.get('max_allowed_packet') ?? Infinity),
    waitTimeoutMs: Number(variables.get('wait_timeout') ?? Infinity) * 1_000,
  };
}

/** Whether the server is set up for Group Replication. It may be outside its group now. */
export function isGroupMember({ variables }: ServerFacts): boolean {
  return Boolean(variables.get('group_replication_group_name'));
}

export function isSinglePrimaryGroup(facts: ServerFacts): boolean {
  return isGroupMember(facts) && isOn(facts.variables.get('group_replication_single_primary_mode'));
}
