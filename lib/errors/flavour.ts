import type { Flavour } from './driver-error.js';

/** The vendor that a version names, as in a server's greeting or its `version` variables. */
export function flavourOfVersion(version: string): Flavour {
  if (/tidb/i.test(version)) return 'tidb';
  if (/vitess|planetscale/i.test(version)) return 'vitess';
  return /mariadb/i.test(version) ? 'mariadb' : 'mysql';
}
