import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import manifest from '../../../package.json' with { type: 'json' };
import { prepareDatabase } from '../../support/harness.js';

function node(args: string[], env: Record<string, string> = {}, cwd?: string) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((done) =>
    execFile(process.execPath, args, { env, cwd }, (error, stdout, stderr) =>
      done({ code: error ? error.code : 0, stdout, stderr }),
    ),
  );
}

describe('the built command, where Nest is not installed', () => {
  let dir: string;
  let bin: string;

  beforeAll(async () => {
    dir = await mkdtemp(join(tmpdir(), 'doctor-'));
    bin = join(dir, manifest.bin['nestjs-steady-mysql']);
    await writeFile(join(dir, 'package.json'), '{ "type": "module" }');
    await mkdir(join(dir, 'node_modules'));
    for (const name of ['kysely', 'mysql2']) {
      await symlink(resolve('node_modules', name), join(dir, 'node_modules', name), 'junction');
    }
    const project = {
      extends: resolve('lib/tsconfig.esm.json'),
      compilerOptions: { noCheck: true, declaration: false, types: [], outDir: 'dist/esm' },
      include: [resolve('lib/addons/doctor')],
    };
    await writeFile(join(dir, 'tsconfig.json'), JSON.stringify(project));
    expect(await node(['node_modules/typescript/bin/tsc', '-p', dir])).toMatchObject({ code: 0 });
  });
  afterAll(() => rm(dir, { recursive: true }));

  it('prints JSON to stdout and progress to stderr, and ends by itself', async () => {
    const { url } = await prepareDatabase();
    const args = [bin, 'doctor', '--json', '--load', '--load-ms=10'];
    const { code, stdout, stderr } = await node(args, { DATABASE_URL: url });
    expect(stderr).toMatch(/^(Load \d of \d: .*\n)+$/);
    expect([code, JSON.parse(stdout).ok]).toEqual([0, true]);
  });

  it('exits with 1 for a failed check, and 2 for wrong arguments', async () => {
    const { url } = await prepareDatabase();
    expect((await node([bin, 'doctor', `${url}_missing`])).code).toBe(1);
    expect((await node([bin, 'doctor'], {}, dir)).code).toBe(2);
  });

  describe('beside a .env', () => {
    async function doctor(file: string | null, env = {}, args: string[] = []) {
      const cwd = await mkdtemp(join(dir, 'app-'));
      await (file === null ? mkdir(join(cwd, '.env')) : writeFile(join(cwd, '.env'), file));
      return node([bin, 'doctor', ...args], env, cwd);
    }

    it('reads it, also after a byte-order mark, and says so', async () => {
      const { url } = await prepareDatabase();
      expect(await doctor(`\ufeff# Local\nDATABASE_URL=${url}\n`)).toMatchObject({
        code: 0,
        stderr: 'Reading .env\n',
      });
    });

    it('lets real variables win', async () => {
      const { url } = await prepareDatabase();
      const file = `DATABASE_URL=${url}\nDATABASE_NAME=missing\n`;
      expect((await doctor(file)).code).toBe(1);
      expect((await doctor(file, { DATABASE_NAME: new URL(url).pathname.slice(1) })).code).toBe(0);
    });

    it('does not send its password to a server that is named elsewhere', async () => {
      const { url } = await prepareDatabase();
      const file = 'DATABASE_PASSWORD=for-another-server\n';
      expect(await doctor(file, { DATABASE_URL: url })).toMatchObject({ code: 0, stderr: '' });
      expect(await doctor(file, {}, [url])).toMatchObject({ code: 0, stderr: '' });
    });

    it('skips a folder of that name', async () => {
      expect((await doctor(null)).stderr).toMatch(/^Give a url, or set DATABASE_URL/);
    });
  });
});
