import { randomBytes } from 'node:crypto';
import { createConnection } from 'mysql2/promise';

/**
 * @param {string} url
 * @param {string} sql One statement or several.
 */
export async function execute(url, sql) {
  const connection = await createConnection({ uri: url, multipleStatements: true });
  try {
    return (await connection.query(sql))[0];
  } finally {
    await connection.end();
  }
}

/**
 * Creates a database with an ordinary account. The account has never logged in, so the server has
 * not cached its password: an app must do the whole login, as after a restart.
 * @param {string} serverUrl For root.
 * @returns {Promise<{ env: { DATABASE_URL: string }, rootUrl: string }>}
 */
export async function newDatabase(serverUrl) {
  const name = `bank_${randomBytes(6).toString('hex')}`;
  const password = randomBytes(12).toString('hex');
  await execute(
    serverUrl,
    `create database ${name};
     create user ${name} identified by '${password}';
     grant all on ${name}.* to ${name}`,
  );
  const DATABASE_URL = `mysql://${name}:${password}@${new URL(serverUrl).host}/${name}`;
  return { env: { DATABASE_URL }, rootUrl: `${serverUrl}/${name}` };
}
