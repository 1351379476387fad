import dns from 'node:dns';
import { once } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { type AddressInfo, createServer, type Socket } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { prepareDatabase } from '../../support/harness.js';
import { doctor, run } from './run-doctor.js';

async function listen(serve: (socket: Socket) => void) {
  const server = createServer((socket) => serve(socket.on('error', () => {})));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => void server.close());
  const { port } = server.address() as AddressInfo;
  return { server, url: `mysql://app:hush@127.0.0.1:${port}/bank` };
}

async function expectDiagnosis(url: string, diagnosis: string) {
  const { code, report, check, stdout, stderr } = await doctor([url]);
  expect(check('connection')).toMatchObject({ status: 'fail', diagnosis });
  expect(check('connection')!.advice).toMatch(/\w+/);
  expect([code, report.ok]).toEqual([1, false]);
  expect(stdout + stderr).not.toContain(new URL(url).password);
}

describe('doctor, on a connection that fails', () => {
  // Loopback cannot produce these, so the resolver is made to.
  it.each([
    ['ENOTFOUND', 'dns'],
    ['EAI_AGAIN', 'dns'],
    ['EHOSTUNREACH', 'unreachable'],
  ])('takes %s for %s', async (code, diagnosis) => {
    const { url } = await listen((socket) => socket.destroy());
    const error = Object.assign(new Error(`getaddrinfo ${code}`), { code });
    const lookup = vi
      .spyOn(dns, 'lookup')
      .mockImplementation((...args: any[]) => process.nextTick(args.at(-1), error));
    onTestFinished(() => lookup.mockRestore());
    await expectDiagnosis(url.replace('127.0.0.1', 'localhost'), diagnosis);
  });

  it('finds a closed port', async () => {
    const { server, url } = await listen(() => {});
    await once(server.close(), 'close');
    await expectDiagnosis(url, 'refused');
    const { stdout } = await run(['doctor', url]);
    expect(stdout).toMatch(/FAIL +connection +\[refused\] Cannot connect.*\n +Nothing listens/);
  });

  it('finds a missing socket', async () => {
    const dir = await mkdtemp(join(tmpdir(), 'doctor-'));
    onTestFinished(() => rm(dir, { recursive: true }));
    await expectDiagnosis(`mysql://app:hush@localhost/bank?socket=${dir}/none.sock`, 'socket');
  });

  it('finds a listener that says nothing', async () => {
    const { url } = await listen(() => {});
    await expectDiagnosis(`${url}?connectTimeout=100`, 'timeout');
  });

  it.each([
    ['hangs up', ''],
    ['speaks another protocol', 'SSH-2.0-OpenSSH_9.2\r\n'],
    ['sends a packet that is no greeting', '\x02\0\0\0\x0a\x01'],
  ])('finds a listener that %s', async (_, reply) => {
    const { url } = await listen((socket) => socket.end(reply));
    await expectDiagnosis(url, 'dropped');
  });

  it('finds a wrong password, a wrong database and a full account', async () => {
    const { database, url } = await prepareDatabase();
    await expectDiagnosis(url.replace(database.password, 'hush'), 'login');
    await expectDiagnosis(`${url}_missing`, 'database');
    await database.admin(`grant all on ??.* to ?@'%'`, [`${database.name}_gone`, database.user]);
    await expectDiagnosis(`${url}_gone`, 'database');
    await database.admin(`alter user ?@'%' with max_connections_per_hour 1`, [database.user]);
    await doctor([url]);
    await expectDiagnosis(url, 'server-full');
  });

  it('ends where the server falls silent after the login', async () => {
    const { url, proxy } = await prepareDatabase();
    proxy.inject({ match: /^select 1/, when: 'before', fault: 'silence' });
    await expectDiagnosis(`${url}?connectTimeout=1000`, 'timeout');
  });
});

describe('doctor, on wrong arguments', () => {
  it.each([
    [[], /must be the command/],
    [['mysql://app:hush@host/db'], /must be the command/],
    [['doctor'], /set DATABASE_URL/],
    [['doctor', 'mysql://app:a', 'hush@host/db'], /one url/],
    [['doctor', 'mysql://app:12#hush@host/db'], /url/],
    [['doctor', 'postgres://app:hush@host/db'], /mysql:\/\//],
    [['doctor', '-phush'], /Argument 2 is an unknown option\./],
    [['doctor', '--hush'], /Argument 2 is an unknown option\./],
    [['doctor', '--instance=2'], /did you mean --instances/],
    [['doctor', '--instances'], /--instances needs a value/],
    [['doctor', '--instances', 'hush'], /--instances must be a whole number/],
    [['doctor', '--instances=0'], /--instances must be a whole number/],
    [['doctor', '--load=hush'], /--load takes no value/],
    [['doctor', '--load', '--load-ms=30001'], /from 1 to 30000/],
    [['doctor', '--load-ms=5'], /needs --load/],
  ])('says what is wrong with %j, and repeats none of it', async (args, message) => {
    const { code, stdout, stderr } = await run(args);
    expect({ code, stdout }).toEqual({ code: 2, stdout: '' });
    expect(stderr).toMatch(message);
    expect(stderr).not.toContain('hush');
  });

  it('still prints JSON when asked to', async () => {
    const { code, report } = await doctor([], { DATABASE_URL: 'hush' });
    expect(code).toBe(2);
    expect(report).toEqual({ ok: false, error: expect.stringContaining('DATABASE_URL') });
  });

  it.each([[['--help']], [['doctor', '-h']]])('prints help for %j', async (args) => {
    expect(await run(args)).toEqual({
      code: 0,
      stdout: expect.stringMatching(/^Usage:[^]*--instances[^]*Exit codes/),
      stderr: '',
    });
  });
});
