import { existsSync } from 'node:fs';
import { chmod, mkdir, mkdtemp, readdir, rename, rm, stat } from 'node:fs/promises';
import { createHash } from 'node:crypto';
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const PARTIAL = '.partial-';
const ABANDONED_AFTER_MS = 3_600_000;

/**
 * Returns the cache's folder `name`, calling `build` to fill it the first time.
 *
 * A folder appears by one rename, so it is whole or absent. Processes that race each build their
 * own and the first rename wins: there is no lock for a killed process to leave behind.
 *
 * @param {string} name
 * @param {(dir: string) => Promise<void>} build
 * @returns {Promise<string>}
 */
export async function cached(name, build) {
  const cache = resolve(
    process.env.SERVER_CACHE_DIR || fileURLToPath(new URL('../../.cache/servers', import.meta.url)),
  );
  const target = join(cache, name);
  if (existsSync(target)) return target;

  await mkdir(cache, { recursive: true });
  await removeAbandonedBuilds(cache);
  const partial = await mkdtemp(join(cache, PARTIAL));
  try {
    await chmod(partial, 0o755);
    await build(partial);
    await rename(partial, target).catch((error) => {
      if (!existsSync(target)) throw error;
    });
  } finally {
    await rm(partial, { recursive: true, force: true });
  }
  return target;
}

/**
 * A short digest of whatever a cache entry depends on, for its name.
 * @param {...unknown} inputs
 * @returns {string}
 */
export function fingerprint(...inputs) {
  return createHash('sha256').update(JSON.stringify(inputs)).digest('hex').slice(0, 10);
}

/** @param {string} cache */
async function removeAbandonedBuilds(cache) {
  for (const name of await readdir(cache)) {
    if (!name.startsWith(PARTIAL)) continue;
    const path = join(cache, name);
    const stats = await stat(path).catch(() => undefined);
    // Not mtime, which unpacking an archive sets back to the archive's own.
    if (stats && Date.now() - stats.ctimeMs > ABANDONED_AFTER_MS) {
      await rm(path, { recursive: true, force: true });
    }
  }
}
