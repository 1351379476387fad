import { readdirSync } from 'node:fs';
import { utimes, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { cached } from '../../tools/server/cache.js';
import { tempDir } from './temp-dir.js';

let cache: string;
beforeEach(() => void vi.stubEnv('SERVER_CACHE_DIR', (cache = tempDir())));
afterEach(() => void vi.unstubAllEnvs());

it('keeps one whole build of several that race, and builds no more', async () => {
  const builds = ['a', 'b', 'c'].map((file) =>
    cached('entry', (dir) => writeFile(join(dir, file), '')),
  );
  await Promise.all(builds);
  const build = vi.fn();

  expect(readdirSync(await cached('entry', build))).toHaveLength(1);
  expect(readdirSync(cache)).toEqual(['entry']);
  expect(build).not.toHaveBeenCalled();
});

it('keeps nothing of a build that fails', async () => {
  await expect(cached('entry', () => Promise.reject(new Error('offline')))).rejects.toThrow(
    'offline',
  );
  expect(readdirSync(cache)).toEqual([]);
});

it('leaves alone a build in progress whose archive has set its date back', async () => {
  const entry = await cached('slow', async (dir) => {
    await writeFile(join(dir, 'unpacked'), '');
    await utimes(dir, 0, 0);
    await cached('other', async () => {});
  });
  expect(readdirSync(entry)).toEqual(['unpacked']);
});
