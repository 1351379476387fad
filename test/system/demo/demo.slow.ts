import { execFile } from 'node:child_process';
import { mkdtemp, readFile, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { canStartServers } from '../../support/database.js';

const MAIN = fileURLToPath(new URL('main.js', import.meta.url));
const SERVER = `--server=${process.env.TEST_SERVER_FLAVOUR || 'default'}`;
/** Generous, since on a busy machine the build alone can take minutes. */
const TIMEOUT_MS = 900_000;
const demo = (...args: string[]) =>
  promisify(execFile)(process.execPath, [MAIN, ...args], { timeout: TIMEOUT_MS });

/** The tally's three columns, each by the names of its rows. */
function readTally(output: string): Record<string, number>[] {
  const rows = [...output.matchAll(/^([A-Z][a-z, ]+?) +(\d+) +(\d+) +(\d+)$/gm)];
  return [2, 3, 4].map((cell) =>
    Object.fromEntries(rows.map((row) => [row[1], Number(row[cell])])),
  );
}

describe.skipIf(!canStartServers)('npm run demo', () => {
  let dir: string;
  let output: string;

  beforeAll(async () => {
    dir = await mkdtemp(join(tmpdir(), 'demo-'));
    output = (await demo(SERVER, '--svg', join(dir, 'demo.svg'))).stdout;
  }, TIMEOUT_MS + 10_000);
  afterAll(() => rm(dir, { recursive: true }));

  it('acknowledges every transfer through this package, and stores each once', () => {
    const steady = readTally(output)[0]!;

    expect(steady.Sent).toBeGreaterThanOrEqual(300);
    expect(steady).toEqual({
      Sent: steady.Sent,
      Acknowledged: steady.Sent,
      Failed: 0,
      'Failed, though committed': 0,
      'Committed twice': 0,
      'Acknowledged, but lost': 0,
      Hung: 0,
    });
  });

  it('shows the stock stack fail for committed transfers, and hang', () => {
    const stock = readTally(output)[1]!;

    expect(stock['Failed, though committed']).toBeGreaterThanOrEqual(10);
    expect(stock.Failed).toBeGreaterThanOrEqual(20);
    expect(stock.Hung).toBeGreaterThan(0);
    expect(stock).toMatchObject({ 'Committed twice': 0, 'Acknowledged, but lost': 0 });
  });

  it('shows a retry trade those failures for transfers that are committed twice', () => {
    const retried = readTally(output)[2]!;

    expect(retried['Committed twice']).toBeGreaterThan(0);
    expect(retried.Hung).toBeGreaterThan(0);
    expect(retried).toMatchObject({ Failed: 0, 'Acknowledged, but lost': 0 });
  });

  it('draws every line that it printed', async () => {
    const svg = await readFile(join(dir, 'demo.svg'), 'utf8');

    const drawn = svg.replace(/<.*?>/g, '').replace(/\s+/g, ' ');
    expect(drawn).toContain(output.replace(/\s+/g, ' '));
  });

  it('names a bad flag', async () => {
    await expect(demo('--sever=mysql')).rejects.toMatchObject({
      code: 2,
      stderr: expect.stringContaining("Unknown option '--sever'"),
    });
  });
});
