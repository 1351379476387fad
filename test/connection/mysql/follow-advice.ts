import dns from 'node:dns';
import { readFileSync } from 'node:fs';
import { Kysely, sql } from 'kysely';
import { createDialect, type DatabaseOptions } from 'nestjs-steady-mysql';
import { vi } from 'vitest';
import { flavour } from '../../support/database.js';

const [, major, minor] = /(\d+)\.(\d+)/.exec(process.env.SHARED_SERVER_VERSION ?? '') ?? [];

/** MySQL 8 or later, whose logins go through a password cache. */
export const isCurrentMysql = flavour === 'mysql' && Number(major) >= 8;
export const makesOwnCertificate =
  flavour === 'mysql' || Number(major) * 100 + Number(minor) >= 1104;

/** A host that the package takes for another machine. See `resolveRemoteHost`. */
export const REMOTE_HOST = 'db.test';

/** Makes `REMOTE_HOST` lead to 127.0.0.1, until `mockRestore` is called. */
export function resolveRemoteHost() {
  const lookup: any = dns.lookup;
  return vi
    .spyOn(dns, 'lookup')
    .mockImplementation((host: string, ...rest: any[]) =>
      lookup(host === REMOTE_HOST ? '127.0.0.1' : host, ...rest),
    );
}

/** Logs in once, and says as whom, from where, and with which cipher. */
export async function logIn(options: DatabaseOptions) {
  const db = new Kysely({ dialect: createDialect(options) });
  try {
    const status = await sql<any>`show status like 'Ssl_cipher'`.execute(db);
    const { rows } = await sql<any>`show processlist`.execute(db);
    const own = rows.find(({ Info }) => Info === 'show processlist');
    return { user: own.User, host: own.Host, cipher: status.rows[0].Value };
  } finally {
    await db.destroy();
  }
}

/** Each setting that a message offers, pasted in both of its forms, with `folder` for `/path/to`. */
export function settingsOffered(message: string, url: string, folder = ''): DatabaseOptions[] {
  const offers = message.replaceAll('/path/to', folder).matchAll(/`(\S+)` in the URL, or `(.+?)`/g);
  return [...offers].flatMap(([, query, code]) => [
    { url: `${url}?${query}` },
    // oxlint-disable-next-line typescript/no-implied-eval
    new Function('url', 'readFileSync', `return { url, ${code} }`)(url, readFileSync),
  ]);
}
