import { Readable } from 'node:stream';
import { sql } from 'kysely';
import {
  type DatabaseOptions,
  InvalidInputError,
  OutcomeUnknownError,
  StatementRefusedError,
} from 'nestjs-steady-mysql';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import {
  canStartServers,
  flavour,
  type Server,
  startPrivateServer,
} from '../../support/database.js';
import { rejection, runningStatements, startApp } from '../../support/harness.js';

const lazily = { lazyConnect: true, pool: { min: 0, max: 1 } };

describe("the connection's collation", () => {
  it("lets a column meet a cast in the server's default database, also after a reset", async () => {
    const { uow, value, write, pool } = await startApp(lazily);
    await write('a');
    const union = 'select text from note union select cast(id as char) from note order by 1 desc';
    expect(await value(union)).toBe('a');
    await uow.run(() => value('set names latin1'));
    expect([await value(union), pool.stats().opened]).toEqual(['a', 1]);
  });

  const byHand = 'set names utf8mb4 collate utf8mb4_unicode_ci';
  it.each<[string, DatabaseOptions, string]>([
    ['utf8mb4_swedish_ci', {}, 'utf8mb4_swedish_ci'],
    ['utf8mb4_swedish_ci', { connection: { charset: 'utf8mb4' } }, 'utf8mb4_swedish_ci'],
    ['utf8mb4_swedish_ci', { onConnect: (each) => each.query('do 0') }, 'utf8mb4_swedish_ci'],
    ['utf8mb4_swedish_ci', { connection: { charset: 'utf8mb4_bin' } }, 'utf8mb4_bin'],
    ['utf8mb4_swedish_ci', { connection: { charsetNumber: 224 } }, 'utf8mb4_unicode_ci'],
    ['utf8mb4_swedish_ci', { onConnect: (each) => each.query(byHand) }, 'utf8mb4_unicode_ci'],
    ['latin1_swedish_ci', {}, 'utf8mb4_unicode_ci'],
  ])('in a database of %s with %o is %s', async (ofDatabase, options, expected) => {
    const { uow, value, database } = await startApp({ ...lazily, ...options });
    await database.admin(`alter database ${database.name} collate ${ofDatabase}`);
    const collation = () => value("select concat(cast(collation('a') as char), 'é😀')");
    const first = await collation();
    await uow.run(() => value('set @left = 1'));
    expect([first, await collation()]).toEqual([`${expected}é😀`, `${expected}é😀`]);
  });
});

it.each(['', 'NO_BACKSLASH_ESCAPES'])(
  "escapes by the session's sql_mode '%s', whatever noBackslashEscapes says",
  async (mode) => {
    const { write, stored } = await startApp({
      ...lazily,
      connection: { noBackslashEscapes: true },
      onConnect: (each) => each.query('set sql_mode = ?', [mode]),
    });
    await write("\\' \\");
    expect(await stored()).toEqual(["\\' \\"]);
  },
);

describe.skipIf(!canStartServers)('on a server with a small packet limit and local files', () => {
  const LIMIT = 65_536;
  let server: Server;
  beforeAll(async () => {
    server = await startPrivateServer({
      args: [`--max-allowed-packet=${LIMIT}`, '--local-infile=1'],
    });
  });
  afterAll(() => server.stop());

  it('an oversized statement is refused unsent, and the largest that fits runs', async () => {
    const { db, value, pool, events } = await startApp(lazily, { server });
    const select = (text: string) =>
      db.selectNoFrom((e) => e.fn('length', [e.val(text)]).as('n')).executeTakeFirst();
    const hasQueryAttributes =
      flavour === 'mysql' && !String(await value('select version()')).startsWith('5.');
    const overhead = "select length('') as `n`".length + (hasQueryAttributes ? 3 : 1);

    await expect(select('é'.repeat(40_000))).rejects.toThrow(
      `takes ${80_000 + overhead} bytes, and the server's max_allowed_packet is ${LIMIT}`,
    );
    const room = LIMIT - 1 - overhead;
    await expect(select('x'.repeat(room + 1))).rejects.toThrow(StatementRefusedError);
    expect(await select('x'.repeat(room))).toEqual({ n: room });
    expect([pool.stats().closed, events('retry')]).toEqual([0, []]);
  });

  const load = sql`load data local infile 'notes' into table note (text)`;
  const broken = Object.assign(new Error('broken'), { code: 'ECONNRESET', errno: -104 });
  const start = (infileStreamFactory: () => any) =>
    startApp({ ...lazily, connection: { infileStreamFactory } }, { server });

  it.each([
    [
      'throws',
      () => {
        throw broken;
      },
    ],
    [
      'gives a stream that fails',
      () =>
        new Readable({
          read() {
            this.destroy(broken);
          },
        }),
    ],
  ])('an infileStreamFactory that %s is no outage', async (_, factory) => {
    let calls = 0;
    const { db, uow, pool, events } = await start(() => (calls++, factory()));
    for (const work of [() => load.execute(db), () => uow.run(() => load.execute(db))]) {
      const error = await rejection(work());
      expect(error).toBeInstanceOf(InvalidInputError);
      expect(error.cause).toBe(broken);
    }
    expect([calls, events('retry'), pool.stats().opened]).toEqual([2, [], 1]);
  });

  it('a file of text chunks is loaded whole', async () => {
    const { db, stored } = await start(() => Readable.from(['a\n', '', 'b\n']));
    await load.execute(db);
    expect(await stored()).toEqual(['a', 'b']);
  });

  it('a file that fails halfway loads nothing', async () => {
    const { db, stored, database, events } = await start(async function* () {
      yield Buffer.from('a\n');
      await new Promise((resolve) => setImmediate(resolve));
      throw broken;
    });
    const error = await rejection(load.execute(db));
    expect(error).toBeInstanceOf(OutcomeUnknownError);
    expect(error.cause.cause).toBe(broken);
    await expect.poll(() => runningStatements(database)).toEqual([]);
    expect([await stored(), events('retry')]).toEqual([[], []]);
  });
});
