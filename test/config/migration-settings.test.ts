import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { describe, expect, it } from 'vitest';
import { resolveSettings } from '../../lib/config/resolve-settings.js';
import { problemsOf } from './problems-of.js';

const url = 'mysql://app@db/bank';
const provider = { getMigrations: async () => ({}) };
const folder = resolve('my migrations');

describe('the migrations option', () => {
  it.each(['my migrations', folder, pathToFileURL(folder), pathToFileURL(folder).href])(
    'takes %s as a folder',
    (given) => {
      const migrations = {
        folder: given,
        runOnStart: 'yes',
        lockTimeoutMs: '0',
        allowUnorderedMigrations: 'true',
      };
      expect(resolveSettings({ url, migrations }).migrations).toEqual({
        folder,
        runOnStart: true,
        lockTimeoutMs: 0,
        allowUnorderedMigrations: true,
      });
    },
  );

  it.each([
    [{ migrations: { folder, provider } }, 'takes a folder or a provider, not both'],
    [{ migrations: { runOnStart: true } }, 'needs migrations.folder or migrations.provider'],
    [{ migrations: { folder, runOnStart: true }, lazyConnect: true }, 'lazyConnect'],
    [{ migrations: { folder: ' ', runOnStart: true } }, 'must be a path or a file: URL'],
    [{ migrations: { folder: new URL('https://example.com') } }, 'must be a path or a file: URL'],
    [{ migrations: { folder: 'file:///a%2Fb' } }, 'must be a path or a file: URL'],
    [{ migrations: { provider: {} } }, 'getMigrations'],
    [{ migrations: { folder, runOnStartup: true } }, 'did you mean "runOnStart"'],
    [{ migrations: ['dist/migrations/*.js'] }, 'migrations must be an object'],
  ])('refuses %j', (options, problem) => {
    expect(problemsOf(() => resolveSettings({ url, ...(options as object) }))).toEqual([
      expect.stringContaining(problem),
    ]);
  });
});
