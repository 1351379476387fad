import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, expect, it, vi } from 'vitest';
import { findInstallation, sourcesOf } from '../../tools/server/find-installation.js';
import { tempDir } from './temp-dir.js';

const lacking = (name: string) => ({ name, find: () => Promise.reject(new Error(`no ${name}`)) });
const having = (name: string) => ({
  name,
  find: vi.fn(async () => ({ binary: name, basedir: '', version: '' })),
});

afterEach(() => void vi.unstubAllEnvs());

it('tries the machine, then the distribution, then mysql-memory-server', () => {
  expect(sourcesOf('default').map((source) => source.name)).toEqual([
    'this machine',
    "the distribution's packages",
    'mysql-memory-server',
  ]);
});

it('takes a server on the PATH', async () => {
  const dir = tempDir();
  const binary = join(dir, 'mysqld');
  writeFileSync(binary, '#!/bin/sh\necho mysqld Ver 8.4.0\n', { mode: 0o755 });
  vi.stubEnv('PATH', dir);
  expect(await findInstallation(sourcesOf('default'))).toMatchObject({
    binary,
    version: 'mysqld Ver 8.4.0',
  });
});

it('stops at the first source that has a server', async () => {
  const last = having('c');
  expect(await findInstallation([lacking('a'), having('b'), last])).toMatchObject({ binary: 'b' });
  expect(last.find).not.toHaveBeenCalled();
});

it('says why each source failed, and what to install', async () => {
  await expect(findInstallation([lacking('a'), lacking('b')])).rejects.toThrow(
    /- a: no a\n- b: no b\n.*apt-get install mariadb-server.*brew install mariadb.*docker compose/s,
  );
});

it('names the flavours when given an unknown one', () => {
  expect(() => sourcesOf('postgres' as never)).toThrow(
    'use "mysql", "mariadb", "mysql-5.7" or "default"',
  );
});
