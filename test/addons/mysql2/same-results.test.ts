import { mkdtemp, rm, writeFile, mkdir } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { promisify } from 'node:util';
import * as d from 'drizzle-orm';
import * as t from 'drizzle-orm/mysql-core';
import { drizzle } from 'drizzle-orm/mysql2';
import { migrate } from 'drizzle-orm/mysql2/migrator';
import createKnex from 'knex';
import mysql, { type Pool } from 'mysql2';
import { mysql2Driver, mysql2Pool } from 'nestjs-steady-mysql/mysql2';
import * as typeorm1 from 'typeorm';
import * as typeorm03 from 'typeorm-0.3';
import { expect, it, onTestFinished } from 'vitest';
import { createTestDatabase, flavour } from '../../support/database.js';
import { rejection, startApp } from '../../support/harness.js';

type Note = (name: string, value: unknown) => void;
type Workload = (pool: Pool, driver: unknown, note: Note, database: string) => Promise<void>;

/** Runs a workload on mysql2's own pool and on the facade, each with a database of its own. */
async function expectSameResults(workload: Workload) {
  const own = await createTestDatabase();
  onTestFinished(() => own.drop());
  const login = { uri: own.url, allowPublicKeyRetrieval: true, timezone: 'Z' };
  const withUtcSessions = (pool: Pool) =>
    pool.on('connection', (connection) => connection.query("set time_zone = '+00:00'"));
  const ownPool = withUtcSessions(mysql.createPool({ ...login, supportBigNumbers: true }));
  const ownDriver = {
    ...mysql,
    createPool: (options: object) =>
      withUtcSessions(mysql.createPool({ ...JSON.parse(JSON.stringify(options)), ...login })),
  };
  onTestFinished(() => ownPool.promise().end());
  const { db, database, pool } = await startApp();

  const run = async (each: Pool, driver: unknown, name: string) => {
    const notes: Record<string, unknown> = {};
    await workload(each, driver, (key, value) => (notes[key] = value), name);
    return notes;
  };
  const expected = await run(ownPool, ownDriver, own.name);
  expect(await run(mysql2Pool(db), mysql2Driver(db), database.name)).toEqual(expected);
  await expect.poll(() => pool.stats().inUse).toBe(0);
  return expected;
}

const COLUMNS: Record<string, unknown> = {
  tinyint: -128,
  'smallint unsigned': 65_535,
  mediumint: 8_388_607,
  int: -2_147_483_648,
  bigint: 42,
  'bigint unsigned': '18446744073709551615',
  'decimal(30,10)': '12345678901234567890.0123456789',
  float: 1.5,
  double: 1e-300,
  'bit(9)': 257,
  boolean: true,
  date: '2024-02-29',
  'datetime(6)': new Date('2024-06-01T23:59:59.123Z'),
  'timestamp(3) null': new Date('2001-02-03T04:05:06.789Z'),
  'time(3)': '-838:59:58.500',
  year: 2155,
  'char(4)': 'ab',
  'varchar(50)': 'it\'s \\ "ü" 😀 ? \0',
  text: 'line\nbreak',
  'binary(3)': Buffer.from([0, 39, 92]),
  blob: Buffer.from([255, 0, 1]),
  "enum('a','b')": 'b',
  "set('a','b')": 'a,b',
  json: '{"a":[1,null,"2024-01-01"]}',
};
const NAMES = Object.keys(COLUMNS).map((_, index) => `c${index}`);
const CREATE_SAMPLE = `create table sample (${Object.keys(COLUMNS)
  .map((type, index) => `c${index} ${type}`)
  .join()}, spot point)`;
const SAMPLE = Object.fromEntries(Object.values(COLUMNS).map((value, at) => [`c${at}`, value]));
const CREATE_PROCEDURE = 'create procedure two(n int) begin select n as a; select n + 1 as b; end';

const header = ({ insertId, affectedRows, changedRows, warningStatus, info }: any) => ({
  insertId,
  affectedRows,
  changedRows,
  warningStatus,
  info,
});
const codes = ({ code, errno, sqlState, sqlMessage }: any) => ({
  code,
  errno,
  sqlState,
  sqlMessage: sqlMessage.replace(/test_\w+/g, 'db'),
});
const collect = async (rows: AsyncIterable<unknown>) => {
  const all = [];
  for await (const row of rows) all.push(row);
  return all;
};
const numbered = (count: number) => Array.from({ length: count }, (_, index) => `n${index}`);

it.each(['promises', 'callbacks'])('gives the results of mysql2 with %s', async (style) => {
  const notes = await expectSameResults(async (pool, _, note) => {
    const api = (target: any, method = 'query') =>
      style === 'promises'
        ? (...args: unknown[]): Promise<any> => target.promise()[method](...args)
        : (...args: unknown[]): Promise<any> =>
            new Promise((resolve, reject) =>
              target[method](...args, (error: unknown, ...answer: unknown[]) =>
                error ? reject(error) : resolve(answer),
              ),
            );
    const query = api(pool);
    const rows = async (...args: unknown[]) => (await query(...args))[0];

    await query(CREATE_SAMPLE);
    await query('insert into sample set ?', { ...SAMPLE, spot: mysql.raw('point(1, 2)') });
    await query('insert into ?? (??) values (?)', ['sample', NAMES, NAMES.map(() => null)]);
    const [sample, fields] = await query('select * from sample');
    note('types', sample);
    note(
      'fields',
      fields.map((each: any) => [each.name, each.table, each.columnType]),
    );
    for (const [index, options] of [
      { rowsAsArray: true },
      { dateStrings: true, bigNumberStrings: true, decimalNumbers: true, jsonStrings: true },
      { dateStrings: ['DATE'], supportBigNumbers: false, timezone: '+02:00' },
      { typeCast: false },
      { typeCast: (field: any, next: any) => (field.type === 'TINY' ? field.string() : next()) },
    ].entries()) {
      note(`options ${index}`, await rows({ sql: 'select * from sample', ...options }));
    }

    await query(
      'create table item (id int auto_increment primary key, name varchar(20) unique, up int, foreign key (up) references item (id))',
    );
    const bulk = numbered(250).map((name) => [name, null]);
    note('bulk', header(await rows('insert into item (name, up) values ?', [bulk])));
    note('update', header(await rows('update item set ? where id in (?)', [{ up: 1 }, [2, 3]])));
    note(
      'no change',
      header(await rows({ sql: 'update item set up = ? where id = 2', values: [1] })),
    );
    const upsert = 'insert into item set ? on duplicate key update ?';
    note('upsert', header(await rows(upsert, [{ name: 'n4' }, { up: 2 }])));
    note(
      'pairs',
      await rows('select id from item where (id, up) in (?) order by id', [
        [
          [2, 1],
          [5, 2],
        ],
      ]),
    );
    note('one value', await rows("select name, '?' as mark from item where id = ? -- ?", 3));
    note('value object', await rows('select ? as text', [new URL('a:b')]));
    const joined = 'select * from item a join item b on b.id = a.up order by a.id';
    for (const nestTables of [undefined, true, '_']) {
      note(`join ${nestTables}`, await rows({ sql: joined, nestTables }));
    }
    const execute = api(pool, 'execute');
    await execute('update sample set c23 = ? where c0 is null', [{ list: [1, "'"] }]);
    note('execute', (await execute('select c23 from sample where c0 <=> ?', [null]))[0]);
    note('escape', await rows(`select ${pool.escape("a'\\b")} as ${pool.escapeId('x`y')}`));
    note('format', await rows(pool.format('select ? as ??', [SAMPLE.c12, 'at'])));

    note('stream', await collect(pool.query('select * from item order by id').stream()));
    const events: unknown[] = [];
    await new Promise((resolve) =>
      pool
        .query('select id from item where id < 3 order by id')
        .on('fields', (each: any) => events.push(each[0].name))
        .on('result', (row) => events.push(row))
        .on('end', resolve),
    );
    note('events', events);
    note('stream error', codes(await rejection(collect(pool.query('select nothing').stream()))));

    await query(CREATE_PROCEDURE);
    const [first, second, last] = await rows('call two(?)', [1]);
    note('procedure', [first, second, last.affectedRows]);
    note('procedure stream', (await collect(pool.query('call two(5)').stream())).slice(0, 2));

    const connection: any = await promisify(pool.getConnection.bind(pool))();
    const on = api(connection);
    connection.query('set @kept = 7');
    const lock = await on('select get_lock(database(), 0) as got, @kept as kept');
    const isHeld = await rows('select is_free_lock(database()) as free');
    note('lock', [lock[0], isHeld, (await on('select release_lock(database()) as done'))[0]]);
    await api(connection, 'beginTransaction')();
    await Promise.all([on('select * from item for update'), on('delete from item where id > 5')]);
    await on('savepoint `a b`');
    await on('delete from item where id = 4');
    await on('rollback work to savepoint `A B`');
    note('missing savepoint', codes(await rejection(on('release savepoint nothing'))));
    await api(connection, 'commit')();
    await on('begin');
    await on('delete from item where id = 5');
    note('bad DDL', (await rejection(on('create tabel x'))).code);
    await api(connection, 'rollback')();
    await on('begin');
    await on('delete from item where id = 4');
    await on('create table commits_first (id int)');
    await on('rollback');
    await on('start transaction with consistent snapshot, read only');
    await query("insert into item (id, name) values (900, 'later')");
    note('snapshot', (await on('select id from item order by id'))[0]);
    note('read only', (await rejection(on('delete from item'))).errno);
    await on('commit');
    connection.release();

    note('duplicate', codes(await rejection(query("insert into item (name) values ('n1')"))));
    note('foreign key', codes(await rejection(query('delete from item where id = 1'))));
    note('no table', codes(await rejection(query('select * from nothing'))));
  });
  expect(notes.snapshot).toEqual([{ id: 1 }, { id: 2 }, { id: 3 }, { id: 5 }]);
});

it.each([
  ['1', typeorm1],
  ['0.3', typeorm03 as unknown as typeof typeorm1],
])('gives the results of TypeORM %s', async (_, { DataSource, EntitySchema, In, Table }) => {
  const id = { type: Number, primary: true, generated: true } as const;
  const types = [
    'tinyint',
    'smallint',
    'mediumint',
    'int',
    'bigint',
    'bigint',
    'decimal',
    'float',
    'double',
    'bit',
    'boolean',
    'date',
    'datetime',
    'timestamp',
    'time',
    'year',
    'char',
    'varchar',
    'text',
    'binary',
    'blob',
    'enum',
    'set',
    'json',
  ] as const;
  const entities = () => [
    new EntitySchema<any>({
      name: 'author',
      columns: {
        id,
        name: { type: String, unique: true },
        version: { type: Number, version: true },
      },
      relations: {
        books: { type: 'one-to-many', target: 'book', inverseSide: 'author', cascade: true },
      },
    }),
    new EntitySchema<any>({
      name: 'book',
      columns: { id, name: { type: String }, tags: { type: 'simple-array', nullable: true } },
      relations: {
        author: { type: 'many-to-one', target: 'author', onDelete: 'CASCADE' },
        readers: { type: 'many-to-many', target: 'author', joinTable: true },
      },
    }),
    new EntitySchema<any>({
      name: 'sample',
      synchronize: false,
      columns: Object.fromEntries(
        types.map((type, at) => [`c${at}`, { type, primary: at === 0, enum: ['a', 'b'] }]),
      ),
    }),
  ];
  class Shelves1700000000000 {
    async up(runner: typeorm1.QueryRunner) {
      await runner.createTable(
        new Table({ name: 'shelf', columns: [{ name: 'id', type: 'int' }] }),
      );
      await runner.query('insert into shelf values (?)', [1]);
      await runner.query(CREATE_SAMPLE);
      await runner.query(CREATE_PROCEDURE);
    }
    async down(runner: typeorm1.QueryRunner) {
      await runner.dropTable('shelf');
    }
  }

  const notes = await expectSameResults(async (_pool, driver, note, database) => {
    const source = await new DataSource({
      type: flavour,
      driver,
      database,
      timezone: 'Z',
      ...({ connectorPackage: 'mysql2' } as object),
      entities: entities(),
      synchronize: true,
      migrations: [Shelves1700000000000],
    }).initialize();
    note(
      'migrated',
      (await source.runMigrations()).map(({ name }) => name),
    );
    note('in sync', (await source.driver.createSchemaBuilder().log()).upQueries.length);
    const [authors, books, samples] = ['author', 'book', 'sample'].map((name) =>
      source.getRepository<any>(name),
    ) as [typeorm1.Repository<any>, typeorm1.Repository<any>, typeorm1.Repository<any>];

    await samples.insert({ ...SAMPLE, c22: ['a', 'b'], c23: { a: [1, 'b'] } });
    note('types', [await samples.find(), await source.query('select * from sample')]);
    const ann = await authors.save({
      name: 'Ann',
      books: [{ name: 'A', tags: ['x', 'y'] }, { name: 'B' }],
    });
    note('cascade', structuredClone(ann));
    await books.save({ id: 1, readers: [ann] });
    note('version', await authors.save({ id: ann.id, name: 'Anne' }));
    note(
      'relations',
      await authors.find({
        relations: { books: { readers: true } },
        order: { books: { id: 'ASC' } },
      }),
    );
    note(
      'same names',
      await source.query('select * from book b join author a on a.id = b.authorId order by b.id'),
    );
    const bulk = await authors.insert(numbered(150).map((name) => ({ name })));
    note('bulk', [bulk.identifiers, header(bulk.raw)]);
    note('upsert', header((await authors.upsert({ id: 2, name: 'two' }, ['id'])).raw));
    note('affected', (await authors.update({ id: In([3, 4]) }, { version: 9 })).affected);
    note(
      'list',
      await source.query('select name from author where id in (?) order by id', [[2, 3]]),
    );
    note('count', await authors.findAndCount({ order: { id: 'ASC' }, take: 2, skip: 1 }));
    note('stream', await collect(await authors.createQueryBuilder('a').orderBy('a.id').stream()));
    note('procedure', (await source.query('call two(?)', [1])).slice(0, 2));
    await source.transaction('SERIALIZABLE', async (manager) => {
      note(
        'lock',
        await manager.findOne('author', { where: { id: 2 }, lock: { mode: 'pessimistic_write' } }),
      );
      await manager.delete('author', 2);
      const nested = manager.transaction(async (inner) => {
        await inner.delete('author', 3);
        await inner.insert('author', { name: 'Anne' });
      });
      const error = await rejection(nested);
      note('duplicate', [error.name, codes(error), codes(error.driverError)]);
    });
    await authors.remove(ann);
    note('left', [await books.count(), await authors.find({ order: { id: 'ASC' }, take: 1 })]);
    await source.undoLastMigration();
    note('undone', codes(await rejection(source.query('select * from shelf'))));
    await source.destroy();
  });
  expect(notes.left).toEqual([0, [{ id: 3, name: 'n1', version: 9 }]]);
});

it('gives the results of Drizzle', async () => {
  const id = () => t.int().autoincrement().primaryKey();
  const author = t.mysqlTable('author', { id: id(), name: t.varchar({ length: 20 }) });
  const book = t.mysqlTable('book', { id: id(), name: t.varchar({ length: 20 }), by: t.int() });
  const sample = t.mysqlTable('sample', {
    c0: t.tinyint(),
    c1: t.smallint(),
    c2: t.mediumint(),
    c3: t.int(),
    c4: t.bigint({ mode: 'number' }),
    c5: t.bigint({ mode: 'bigint' }),
    c6: t.decimal(),
    c7: t.float(),
    c8: t.double(),
    c10: t.boolean(),
    c11: t.date(),
    c12: t.datetime({ fsp: 6 }),
    c13: t.timestamp({ fsp: 3 }),
    c14: t.time(),
    c15: t.year(),
    c16: t.char(),
    c17: t.varchar({ length: 50 }),
    c18: t.text(),
    c19: t.binary(),
    c21: t.mysqlEnum(['a', 'b']),
    c23: t.json(),
  });
  const schema = {
    author,
    book,
    authorRelations: d.relations(author, ({ many }) => ({ books: many(book) })),
    bookRelations: d.relations(book, ({ one }) => ({
      author: one(author, { fields: [book.by], references: [author.id] }),
    })),
  };
  const migrationsFolder = await mkdtemp(join(tmpdir(), 'drizzle-'));
  onTestFinished(() => rm(migrationsFolder, { recursive: true }));
  await mkdir(join(migrationsFolder, 'meta'));
  const entries = [{ when: 1, tag: 'first', breakpoints: true }];
  await writeFile(join(migrationsFolder, 'meta/_journal.json'), JSON.stringify({ entries }));
  const steps = [
    'create table author (id int auto_increment primary key, name varchar(20) unique)',
    'create table book (id int auto_increment primary key, name varchar(20), `by` int, foreign key (`by`) references author (id) on delete cascade)',
    CREATE_SAMPLE,
    CREATE_PROCEDURE,
  ];
  await writeFile(join(migrationsFolder, 'first.sql'), steps.join(';\n--> statement-breakpoint\n'));

  const notes = await expectSameResults(async (pool, _, note) => {
    const orm = drizzle(pool, { schema, mode: 'planetscale' });
    await migrate(orm, { migrationsFolder });
    await migrate(orm, { migrationsFolder });
    await orm.insert(sample).values({ ...SAMPLE, c23: { a: [1, 'b'] } });
    note('types', [
      await orm.select().from(sample),
      (await orm.execute('select * from sample'))[0],
    ]);
    note(
      'ids',
      await orm
        .insert(author)
        .values(numbered(150).map((name) => ({ name })))
        .$returningId(),
    );
    note(
      'insert',
      header(
        (
          await orm.insert(book).values([
            { name: 'A', by: 1 },
            { name: 'B', by: 2 },
          ])
        )[0],
      ),
    );
    const upsert = orm
      .insert(author)
      .values({ id: 2 })
      .onDuplicateKeyUpdate({ set: { name: 'two' } });
    note('upsert', header((await upsert)[0]));
    note(
      'join',
      await orm.select().from(book).leftJoin(author, d.eq(author.id, book.by)).orderBy(book.id),
    );
    // Its SQL for relations needs MySQL 8.
    const relations = orm.query.book.findMany({ with: { author: true } });
    note('relations', await relations.catch((error) => error.cause.errno));
    note(
      'list',
      await orm
        .select()
        .from(author)
        .where(d.inArray(author.id, [2, 3]))
        .orderBy(author.id),
    );
    note('stream', await collect(orm.select().from(author).orderBy(author.id).iterator()));
    note('procedure', ((await orm.execute(d.sql`call two(${1})`))[0] as any).slice(0, 2));
    await orm.transaction(
      async (tx) => {
        note('lock', await tx.select().from(author).where(d.eq(author.id, 1)).for('update'));
        await tx.delete(author).where(d.eq(author.id, 1));
        const nested = tx.transaction(async (inner) => {
          await inner.delete(book);
          await inner.insert(author).values({ name: 'two' });
        });
        note('duplicate', codes((await rejection(nested)).cause));
      },
      { isolationLevel: 'read committed', accessMode: 'read write' },
    );
    note('left', await orm.select().from(book));
  });
  expect(notes.left).toEqual([{ id: 2, name: 'B', by: 2 }]);
});

it('gives the results of Knex', async () => {
  const migration = {
    async up(knex: createKnex.Knex) {
      await knex.schema.createTable('author', (table) => {
        table.increments();
        table.string('name', 20).unique();
      });
      await knex('author').insert({ name: 'first' });
      await knex.schema.createTable('book', (table) => {
        table.increments();
        table.string('name', 20);
        table.integer('by').unsigned().references('author.id').onDelete('cascade');
      });
      await knex.raw(CREATE_SAMPLE);
      await knex.raw(CREATE_PROCEDURE);
    },
    down: (knex: createKnex.Knex) => knex.schema.dropTable('book'),
  };
  const migrationSource = {
    getMigrations: async () => ['first'],
    getMigrationName: (name: string) => name,
    getMigration: async () => migration,
  };
  const notes = await expectSameResults(async (connectionPool, _, note) => {
    const knex = createKnex({
      client: 'mysql2',
      connectionPool,
      migrations: { migrationSource },
      log: { warn() {} },
    });
    note('migrated', await knex.migrate.latest());
    await knex('sample').insert(SAMPLE);
    note('types', await knex('sample'));
    note(
      'bulk',
      await knex.batchInsert(
        'author',
        numbered(150).map((name) => ({ name })),
        100,
      ),
    );
    note(
      'insert',
      await knex('book').insert([
        { name: 'A', by: 1 },
        { name: 'B', by: 2 },
      ]),
    );
    note('upsert', await knex('author').insert({ id: 2, name: 'two' }).onConflict().merge());
    note('affected', await knex('book').whereIn('id', [1, 2, 3]).update({ name: 'C' }));
    const joined = () => knex('book').join('author', 'author.id', 'book.by').orderBy('book.id');
    note('join', [await joined(), await joined().options({ nestTables: true })]);
    note(
      'list',
      (await knex.raw('select ?? from author where id in (?) order by id', ['name', [2, 3]]))[0],
    );
    note('stream', await collect(knex('author').orderBy('id').stream()));
    note('procedure', (await knex.raw('call two(?)', [1]))[0].slice(0, 2));
    await knex.transaction(
      async (trx) => {
        note('lock', await trx('author').where('id', 1).forUpdate());
        await trx('author').where('id', 1).delete();
        const error = await rejection(
          trx.transaction(async (inner) => {
            await inner('book').delete();
            await inner('author').insert({ name: 'two' });
          }),
        );
        note('duplicate', [codes(error), error.message]);
      },
      { isolationLevel: 'read committed' },
    );
    note('read only', await knex.transaction((trx) => trx('book').count(), { readOnly: true }));
    note('left', await knex('book'));
    note('undone', [await knex.migrate.rollback(), await knex.schema.hasTable('book')]);
    await knex.destroy();
  });
  expect(notes.left).toEqual([{ id: 2, name: 'C', by: 2 }]);
});
