import { DatabaseConfigError } from '../../errors/input-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import { isClusterNodeUnready } from '../mysql/cluster-state.js';
import type { Connection } from '../mysql/connection.js';
import { readServerFacts, readTable } from '../mysql/server-facts.js';

const SYNTAX_ERROR = 1064;
const PRIVILEGE_MISSING = 1227;
const OR_IGNORE_LAG = "set the replica's maxLagMs to 0 to use it whatever its lag";

/** MariaDB's form, which alone lists all its sources; MySQL's from 8.0.22; and MySQL's before. */
const STATEMENTS = ['show all slaves status', 'show replica status', 'show slave status'];

type Row = Readonly<Record<string, string | null>>;

/** `problem` says why the replica is not to be read from, other than for its lag. */
export interface Reading {
  readonly lagMs?: number;
  readonly problem?: string;
}

/** There is a row for each source that the server replicates from. The worst one counts. */
export function interpretStatus(rows: readonly Row[]): Reading {
  if (rows.length === 0) {
    return {
      problem: `It reports no replication. If it is an Aurora reader or a cluster node, ${OR_IGNORE_LAG}.`,
    };
  }
  let lagMs = 0;
  for (const row of rows) {
    const receiver = row['Replica_IO_Running'] ?? row['Slave_IO_Running'];
    const applier = row['Replica_SQL_Running'] ?? row['Slave_SQL_Running'];
    const seconds = row['Seconds_Behind_Source'] ?? row['Seconds_Behind_Master'];
    // Last_Error is left out, as it quotes the values of the statement that failed.
    if (receiver !== 'Yes' || applier !== 'Yes' || !seconds) {
      return { problem: `Replication is not running (I/O thread: ${receiver}, SQL: ${applier}).` };
    }
    lagMs = Math.max(lagMs, Number(seconds) * 1_000);
  }
  return { lagMs };
}

/** Reads a replica's lag, by whichever statement its server knows. */
export class ReplicationStatus {
  #statements = STATEMENTS;

  async read(connection: Connection): Promise<Reading> {
    for (const statement of this.#statements) {
      try {
        const rows = await readTable(connection, statement);
        // The others stay, for the day the server is upgraded.
        this.#statements = [statement, ...STATEMENTS.filter((other) => other !== statement)];
        return interpretStatus(rows);
      } catch (error) {
        if (!(error instanceof QueryError)) throw error;
        if (error.errno === SYNTAX_ERROR) continue;
        if (error.errno !== PRIVILEGE_MISSING) throw error;
        // Thrown, so that the connection is replaced: a grant reaches only new ones.
        throw new DatabaseConfigError([
          'Its lag cannot be read. Grant the user REPLICATION CLIENT (MySQL) or REPLICA MONITOR ' +
            `(MariaDB 10.5.9 and later) on *.*, or ${OR_IGNORE_LAG}.`,
        ]);
      }
    }
    return { problem: `It has no statement that reports lag; ${OR_IGNORE_LAG}.` };
  }
}

/** The check for a replica whose lag is ignored. It needs no privilege. */
export async function readReadiness(connection: Connection): Promise<Reading> {
  const facts = await readServerFacts(connection);
  return (await isClusterNodeUnready((sql) => readTable(connection, sql), facts))
    ? { problem: 'It is a cluster node that is not ready.' }
    : {};
}
