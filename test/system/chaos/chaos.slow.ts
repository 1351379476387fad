import { execFile } from 'node:child_process';
import { fileURLToPath } from 'node:url';
import { describe, expect, it } from 'vitest';
import { canStartServers } from '../../support/database.js';
import { FAULTS } from './faults.js';

const KINDS = Object.keys(FAULTS);
const SERVER = `--server=${process.env.TEST_SERVER_FLAVOUR || 'default'}`;
const SHORT_RUN = [SERVER, '--seed=1', '--transfers=300', `--faults=${KINDS.length}`];

function chaos(...args: string[]): Promise<{ code: unknown; output: string }> {
  const cli = fileURLToPath(new URL('cli.js', import.meta.url));
  return new Promise((resolve) => {
    execFile(process.execPath, [cli, ...args], { timeout: 170_000 }, (error, stdout, stderr) =>
      resolve({ code: error ? error.code : 0, output: stdout + stderr }),
    );
  });
}

describe.skipIf(!canStartServers)('npm run chaos', { timeout: 180_000 }, () => {
  it('passes under one fault of each kind', async () => {
    const { code, output } = await chaos(...SHORT_RUN);

    expect(output).toContain('Verdict: PASS');
    expect(output).toContain(`Server: ${process.env.SHARED_SERVER_VERSION}`);
    for (const kind of KINDS) expect(output).toContain(`  ${kind}: 1`);
    expect(output).toMatch(/Unknown at first: [1-9]/);
    expect(code).toBe(0);
  });

  it('fails with a naive retry, which commits transfers twice', async () => {
    const { code, output } = await chaos(...SHORT_RUN, '--naive');

    expect(output).toMatch(
      /FAIL {2}Every acknowledged transfer is stored once.*\n.*stored \d times/,
    );
    expect(output).toContain('ok    No connection leaked');
    expect(output).toContain('Verdict: FAIL');
    expect(code).toBe(1);
  });

  it('fails with afterCommit, which loses a receipt when the app is killed', async () => {
    const oneKill = ['--seed=1', '--transfers=30', '--faults=1', '--only=app-kill'];
    const { code, output } = await chaos(SERVER, ...oneKill, '--after-commit');

    expect(output).toMatch(/FAIL {2}Every committed transfer has exactly one receipt.*\n.* has 0/);
    expect(output.match(/^FAIL/gm)).toHaveLength(1);
    expect(code).toBe(1);
  });

  it('names a bad flag', async () => {
    const { code, output } = await chaos('--faults=many');

    expect(output).toContain('--faults takes a whole number from 0 up, not "many".');
    expect(code).toBe(2);
  });
});
