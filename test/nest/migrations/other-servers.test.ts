import { connect } from 'node:net';
import { Duplex, Transform } from 'node:stream';
import { describe, expect, it } from 'vitest';
import { migrationLockName } from '../../../lib/dialect/adapter.js';
import type { FaultProxy } from '../../support/fault-proxy.js';
import { prepareDatabase, rejection } from '../../support/harness.js';
import { boot, notesIn, noting, onStart, statements } from './support.js';

// TiDB and Vitess cannot be run here. These stand-ins give the lock functions of a real server the
// behaviour that TiDB's manual and VTGate's source describe, and imitate nothing else.

/** Changes the SQL on its way. The length must stay, as a packet states it. */
function rewriting({ port }: FaultProxy, rewrite: (text: string) => string): Duplex {
  const socket = connect({ port, host: '127.0.0.1', noDelay: true });
  const writable = new Transform({
    transform: (chunk: Buffer, _, done) =>
      done(null, Buffer.from(rewrite(chunk.toString('latin1')), 'latin1')),
  });
  writable.pipe(socket);
  return Duplex.from({ writable, readable: socket });
}

function refuse(proxy: FaultProxy, match: RegExp) {
  const fault = { errno: 1235, sqlState: '42000', message: 'refused by the stand-in' };
  proxy.inject({ match, when: 'before', fault, times: Infinity });
}

/** GET_LOCK waits at least a second, and IS_USED_LOCK gives 1 in place of a connection's id. */
function tidb() {
  return (text: string) =>
    text
      .replace(/(?<=get_lock\('[^']*', )0/, '1')
      .replace('select is_used_lock(', 'select 1 or  length(');
}

/** A lock function must stand alone in a SELECT, and loses its alias. */
function vitess(proxy: FaultProxy) {
  refuse(proxy, /(?<!^select )\b(get|release|is_used)_lock\(/);
  return (text: string) =>
    text.replace(/(?<=_lock\([^)]*\)) as \w+/, (alias) => ' '.repeat(alias.length));
}

describe.each([
  ['TiDB', tidb],
  ['Vitess', vitess],
])('on a stand-in for %s', (_, imitate) => {
  async function prepare() {
    const { database, proxy, url } = await prepareDatabase();
    const rewrite = imitate(proxy);
    const connection = { allowPublicKeyRetrieval: true, stream: () => rewriting(proxy, rewrite) };
    return { database, proxy, options: { url, connection } };
  }

  it('two apps run each migration once, also after one that changes the session', async () => {
    const { database, options } = await prepare();
    const known = { a: noting('a'), b: { up: statements('set @left = 1') }, c: noting('c') };
    const start = () =>
      boot({ ...options, migrations: { ...onStart(known), lockTimeoutMs: 30_000 } });
    await Promise.all([start(), start()]);
    expect(await notesIn(database)).toEqual(['a', 'c']);
  });

  it('a lock that is held is reported, with no wrong holder', async () => {
    const { database, options } = await prepare();
    const holder = await database.session();
    await holder.query('do get_lock(?, 0)', [migrationLockName(database.name)]);
    const migrations = { ...onStart({ a: noting('a') }), lockTimeoutMs: 0 };
    const { message } = await rejection(boot({ ...options, queryTimeoutMs: 1_000, migrations }));
    expect(message).toContain('was not free');
    expect(message).not.toContain('Connection 1 ');
    expect(await notesIn(database)).toEqual([]);
  });
});

it('migrations run on a server that refuses the clean-up between them', async () => {
  const { database, proxy, url } = await prepareDatabase();
  refuse(proxy, /^unlock tables|^show session variables$/);
  await boot({ url, migrations: onStart({ a: noting('a'), b: noting('b') }) });
  expect(await notesIn(database)).toEqual(['a', 'b']);
});
