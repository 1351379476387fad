import { execFile } from 'node:child_process';
import { mkdir, mkdtemp, rm, symlink, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import manifest from '../../../package.json' with { type: 'json' };
import { prepareDatabase } from '../../support/harness.js';

function node(args: string[], env: Record<string, string> = {}) {
  return new Promise<{ code: unknown; stdout: string; stderr: string }>((done) =>
    execFile(process.execPath, args, { env }, (error, stdout, stderr) =>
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
    for (const name of ['kysely', 'mysql2', 'zod']) {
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
    expect((await node([bin, 'doctor'])).code).toBe(2);
  });
});
