import { Kysely, sql } from 'kysely';
import { createDialect, type DatabaseOptions } from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import { doctor } from '../../addons/doctor/run-doctor.js';
import { flavour } from '../../support/database.js';
import { prepareDatabase, rejection } from '../../support/harness.js';

async function run(options: DatabaseOptions, text: string) {
  const db = new Kysely({ dialect: createDialect(options) });
  try {
    return await sql.raw(text).execute(db);
  } finally {
    await db.destroy();
  }
}

/** Tables in `collation`, and a view that was made on a connection that had it. */
async function prepareSchema(collation: string) {
  const { database, url } = await prepareDatabase();
  await database.admin(`set names utf8mb4 collate ${collation}`);
  await database.admin(`alter table note convert to character set utf8mb4 collate ${collation}`);
  await database.admin("create view labels as select if(id > 1, 'a', 'b') as label from account");
  return { database, url };
}

const charsetIn = (text: string) => /set connection\.charset to '(\w+)'/.exec(text)?.[1];

describe('an illegal mix of collations', () => {
  const withCasts = [
    ['utf8mb4_unicode_ci', 'select * from note where text = cast(id as char)'],
    ['utf8mb4_unicode_ci', "select * from note where text in (cast(id as char), 'a')"],
    ['utf8mb4_unicode_ci', 'select text from note union select cast(id as char) from note'],
    ['utf8mb4_swedish_ci', 'select * from note where cast(id as char) = text'],
  ];

  it.each([
    ['utf8mb4_unicode_ci', "select * from labels where label = 'a'"],
    // On recent MariaDB, a cast gives way to the column.
    ...(flavour === 'mysql' ? withCasts : []),
  ])('with %s in "%s" names the setting that cures it', async (collation, text) => {
    const { url } = await prepareSchema(collation);
    const error = await rejection(run({ url }, text));
    expect(error.message).toMatch(/^Illegal mix of collations/);
    expect(charsetIn(error.message)).toBe(collation);
    await run({ url, connection: { charset: collation } }, text);
  });

  it('between two columns does not blame the connection', async () => {
    const { url, database } = await prepareSchema('utf8mb4_unicode_ci');
    await database.admin('alter table note add other text collate utf8mb4_swedish_ci');
    const { message } = await rejection(run({ url }, 'select * from note where text = other'));
    expect(message).toMatch(/^Illegal mix of collations.*'='$/);
  });
});

describe('doctor', () => {
  it('finds tables and views in another collation, until its advice is followed', async () => {
    const { url } = await prepareSchema('utf8mb4_unicode_ci');
    const { code, check } = await doctor([url]);
    expect([code, check('collation')]).toMatchObject([
      0,
      { status: 'warn', message: expect.stringContaining('is used in labels and 1 more') },
    ]);
    const cured = await doctor([`${url}?charset=${charsetIn(check('collation')!.advice!)}`]);
    expect(cured.check('collation')).toBeUndefined();
  });

  it('passes over binary collations and other character sets, and tells of a mixed schema', async () => {
    const { url, database } = await prepareDatabase();
    await database.admin(
      'create table t (a text collate utf8mb4_bin, b text charset latin1, c json)',
    );
    expect((await doctor([url])).check('collation')).toBeUndefined();
    await database.admin('alter table t add d text collate utf8mb4_unicode_ci');
    expect((await doctor([url])).check('collation')!.advice).toContain('several collations');
  });
});
