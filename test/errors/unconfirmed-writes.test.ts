// The proxy stands in for a cluster: it gives the error after the server has done the work, or before.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { OutcomeUnknownError, QueryError, ReadOnlyError } from 'nestjs-steady-mysql';
import { describe, expect, it, onTestFinished } from 'vitest';
import { canStartServers, flavour, startPrivateServer } from '../support/database.js';
import { rejection, startApp } from '../support/harness.js';

const failure = (errno: number) => ({ errno, sqlState: 'HY000', message: `Error ${errno}` });
const COMMIT_FAILED = failure(flavour === 'mysql' ? 3100 : 1180);
const NOT_READY = failure(flavour === 'mysql' ? 4094 : 1047);
const INSERT = /^insert into `note`/;
const COMMIT = /^commit/;

describe('an autocommit write', () => {
  it('has an unknown outcome after a commit-stage or proxy error, and is not retried', async () => {
    const { proxy, write, stored } = await startApp();
    const faults = [COMMIT_FAILED, ...[1026, 1105, 1598, 2003, 2027, 9005].map(failure)];
    for (const fault of faults) {
      proxy.inject({ match: INSERT, when: 'after', fault });
      const error = await rejection(write(fault.message));
      expect(error).toBeInstanceOf(OutcomeUnknownError);
      expect(error.cause).toMatchObject({ errno: fault.errno });
    }
    expect(await stored()).toEqual(faults.map(({ message }) => message));
  });

  it('is retried if the node refused it, unless it has several steps', async () => {
    const { proxy, write, value, stored, database } = await startApp();
    proxy.inject({ match: INSERT, when: 'before', fault: NOT_READY });
    await write('retried');
    await database.admin("create procedure steps() insert into note (text) values ('first step')");
    proxy.inject({ match: /^call/, when: 'after', fault: NOT_READY });
    expect(await rejection(value('call steps()'))).toBeInstanceOf(OutcomeUnknownError);
    expect(await stored()).toEqual(['retried', 'first step']);
  });
});

describe('a transaction', () => {
  it('is verified after a commit-stage error, and retried if it did not commit', async () => {
    const t = await startApp({ transactions: { verifyCommit: true } });
    await t.uow.run(() => t.add(1, 0));
    for (const when of ['before', 'after'] as const) {
      t.proxy.inject({ match: COMMIT, when, fault: COMMIT_FAILED });
      await t.uow.run(() => t.write(when));
    }
    expect(await t.stored()).toEqual(['before', 'after']);
    expect(t.events('commit-verified').map(({ committed }) => committed)).toEqual([false, true]);
  });

  it('has an unknown outcome after an unlisted error at COMMIT, and not before it', async () => {
    const { proxy, uow, write } = await startApp();
    proxy.inject({ match: INSERT, when: 'before', fault: failure(1105) });
    expect(await rejection(uow.run(() => write('a')))).toBeInstanceOf(QueryError);
    proxy.inject({ match: COMMIT, when: 'after', fault: failure(1105) });
    expect(await rejection(uow.run(() => write('b')))).toBeInstanceOf(OutcomeUnknownError);
  });
});

it.runIf(canStartServers)('takes a server under innodb_read_only for read-only', async () => {
  const dataDir = await mkdtemp(join(tmpdir(), 'read-only-'));
  onTestFinished(() => rm(dataDir, { recursive: true, force: true }));
  let server = await startPrivateServer({ dataDir });
  onTestFinished(() => server.stop());
  const { proxy, write, value } = await startApp({ retry: false }, { server });
  await server.stop();
  server = await startPrivateServer({ dataDir, args: ['--innodb-read-only'] });
  proxy.retarget(server);

  expect(await value('select cents from account where id = 1')).toBe(1000);
  const error = await rejection(write('refused'));
  expect(error).toBeInstanceOf(ReadOnlyError);
  expect(error.transient).toBe(true);
});
