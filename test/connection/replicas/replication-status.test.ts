import { describe, expect, it } from 'vitest';
import { QueryError } from '../../../lib/errors/query-errors.js';
import {
  interpretStatus,
  ReplicationStatus,
} from '../../../lib/connection/replicas/replication-status.js';

const renamed = (seconds: string | null, receiver = 'Yes') => ({
  Replica_IO_Running: receiver,
  Replica_SQL_Running: 'Yes',
  Seconds_Behind_Source: seconds,
  Last_Error: "Duplicate entry 'secret'",
});

/** Stands in for MySQL 8.4, which knows only the new statement. */
function serverKnowing(statement: string) {
  const sent: string[] = [];
  const query = async (text: string) => {
    sent.push(text);
    if (text !== statement) throw new QueryError('syntax', { errno: 1064 });
    return { rows: [renamed('3')] };
  };
  return { sent, connection: { query } as any };
}

describe('replication status', () => {
  it('finds the statement of MySQL 8.4, and then sends no other', async () => {
    const { sent, connection } = serverKnowing('show replica status');
    const status = new ReplicationStatus();
    expect(await status.read(connection)).toEqual({ lagMs: 3_000 });
    sent.length = 0;
    await status.read(connection);
    expect(sent).toEqual(['show replica status']);
  });

  it('says what to do on a server that knows none of them', async () => {
    const { problem } = await new ReplicationStatus().read(serverKnowing('').connection);
    expect(problem).toMatch(/maxLagMs to 0/);
  });

  it('goes by the worst of several sources', () => {
    expect(interpretStatus([renamed('0'), renamed('7'), renamed('2')])).toEqual({ lagMs: 7_000 });
    expect(interpretStatus([renamed('0'), renamed(null)]).problem).toMatch(/not running/);
  });

  it('distrusts the lag of a replica that is cut off from its source, and quotes no values', () => {
    expect(interpretStatus([renamed('0', 'Connecting')])).toEqual({
      problem: 'Replication is not running (I/O thread: Connecting, SQL: Yes).',
    });
  });
});
