import { CamelCasePlugin, sql } from 'kysely';
import type { Database } from 'nestjs-steady-mysql';
import { loadMany, loadOne } from 'nestjs-steady-mysql/data';
import { describe, expect, expectTypeOf, it } from 'vitest';
import { flavour } from '../../support/database.js';
import { isMySql57 } from './column-types.js';
import { startWith } from './shop.js';

interface Blog {
  author: { id: number; fullName: string };
  post: { id: number; authorId: number | null };
  tag: { id: number; label: string };
  postTag: { postId: number; tagId: number };
}

async function startBlog() {
  const app = await startWith(
    [
      'create table author (id int primary key, full_name varchar(9))',
      'create table post (id int primary key, author_id int, key by_author (author_id))',
      'create table tag (id int primary key, label varchar(9))',
      'create table post_tag (post_id int, tag_id int)',
      "insert into author values (1, 'Ann'), (2, 'Bob')",
      'insert into post values (10, 1), (11, 1), (12, null), (13, 9)',
      "insert into tag values (1, 'red'), (2, 'blue')",
      'insert into post_tag values (10, 1), (10, 2), (11, 1)',
    ],
    { kysely: { plugins: [new CamelCasePlugin()] } },
  );
  return { ...app, db: app.db as Database<Blog> };
}

/** For each key, the positions of the stored values that it is related to. */
async function matches(type: string, stored: unknown[], keys: unknown[]) {
  const { db, database } = await startWith([`create table t (id int, k ${type}, key (k))`]);
  await database.admin('insert into t values ?', [stored.map((value, id) => [id, value])]);
  const query = db.selectFrom('t').select('id').orderBy('id');
  const parents = keys.map((k) => ({ k }));
  const rows = await loadMany(parents, { as: 'found', key: 'k', query, match: 'k' });
  return rows.map(({ found }) => found.map(({ id }) => id));
}

describe('relations', () => {
  it('load to-one and many-to-many in one query each', async () => {
    const { db, events } = await startBlog();
    const posts = await db.selectFrom('post').selectAll().orderBy('id').execute();

    const authored = await loadOne(posts, {
      as: 'author',
      key: 'authorId',
      query: db.selectFrom('author').select('fullName'),
      match: 'id',
    });
    const tagged = await loadMany(authored, {
      as: 'tags',
      key: 'id',
      query: db
        .selectFrom('tag')
        .innerJoin('postTag', 'tagId', 'tag.id')
        .select('label')
        .orderBy('label'),
      match: 'postTag.postId',
    });

    expectTypeOf(tagged).toEqualTypeOf<
      {
        id: number;
        authorId: number | null;
        author: { fullName: string } | null;
        tags: { label: string }[];
      }[]
    >();
    expect(tagged).toEqual([
      {
        id: 10,
        authorId: 1,
        author: { fullName: 'Ann' },
        tags: [{ label: 'blue' }, { label: 'red' }],
      },
      { id: 11, authorId: 1, author: { fullName: 'Ann' }, tags: [{ label: 'red' }] },
      { id: 12, authorId: null, author: null, tags: [] },
      { id: 13, authorId: 9, author: null, tags: [] },
    ]);
    expect(events('query')).toHaveLength(3);
    expect(posts[0]).toEqual({ id: 10, authorId: 1 });
  });

  it('take one query for thousands of rows, none for none, and allow aggregates', async () => {
    const { db, events } = await startBlog();
    const query = db
      .selectFrom('post')
      .select((eb) => eb.fn.countAll().as('posts'))
      .groupBy('authorId');
    const relation = { as: 'totals', key: 'id', query, match: 'authorId' } as const;
    const authors = Array.from({ length: 5_000 }, (_, id) => ({ id }));

    expect(await loadOne(authors.slice(0, 0), relation)).toEqual([]);
    const rows = await loadOne(authors, relation);

    expect(rows.filter(({ totals }) => totals)).toEqual([
      { id: 1, totals: { posts: 2 } },
      { id: 9, totals: { posts: 1 } },
    ]);
    expect(events('query')).toHaveLength(1);
  });

  it('match integers whatever their JavaScript type', async () => {
    const stored = [7, '9007199254740992', '9007199254740993'];
    const keys = [7, '7', 7n, '9007199254740993', 9007199254740992n];
    expect(await matches('bigint', stored, keys)).toEqual([[0], [0], [0], [2], [1]]);
    expect(await matches('bigint', stored, [...keys, '07'])).toEqual([
      [0],
      [0],
      [0],
      [2],
      [1],
      [0],
    ]);
    expect(await matches('varchar(9)', ['a', '0', '00'], [0])).toEqual([[1]]);
  });

  it('match numbers that a double cannot tell apart, and no text that only begins like one', async () => {
    const large = ['1', '2', '3', '4', '5'].map((end) => `100000000000000000${end}`);
    expect(await matches('decimal(20,0)', large, large.slice(0, 4))).toEqual([[0], [1], [2], [3]]);
    const top = ['18446744073709551614', '18446744073709551615'];
    const keys = [...top, -1, '7 apples', 'abc'];
    expect(await matches('bigint unsigned', [...top, 7, 0], keys)).toEqual([[0], [1], [], [], []]);
  });

  it('give each row its own total, with or without groupBy', async () => {
    const { db } = await startBlog();
    const posts = db.selectFrom('post');
    const totals = async (query: any) => {
      const relation = { as: 'row', key: 'id', query, match: 'authorId' } as any;
      const rows: any[] = await loadOne([{ id: 1 }, { id: 2 }, { id: 9 }], relation);
      return rows.map(({ row }) => row && Number(row.total));
    };
    const sum = posts.select((eb) => eb.fn.sum('id').as('total'));

    expect(await totals(sum)).toEqual([21, null, 13]);
    expect(await totals(posts.select(sql`coalesce(SUM(id), 0)`.as('total')))).toEqual([
      21,
      null,
      13,
    ]);
    expect(await totals(sum.groupBy(sql`id > 0`))).toEqual([21, null, 13]);
    const ofAll = posts.select(['id', sql`(select count(*) from tag limit 1)`.as('total')]);
    expect(await totals(ofAll)).toEqual([2, null, 2]);

    expect(await totals(sum.modifyEnd(sql`group by author_id`))).toEqual([21, null, 13]);
    await expect(totals(sum.modifyEnd(sql`limit 1`))).rejects.toThrow(/cannot have a limit/);
  });

  it.skipIf(isMySql57)(
    'give each row what a query for it alone gives, with any window',
    async () => {
      const { db, events } = await startBlog();
      const posts = (db as Database<any>)
        .with('known', (cte) => cte.selectFrom('author').selectAll().where('fullName', '<>', '?'))
        .selectFrom('post')
        .leftJoin('known as author', 'author.id', 'post.authorId')
        .where('post.id', '>', 0)
        .orderBy('post.id');
      const over = (window: string) =>
        posts.select(sql`sum(post.id + ${1}) over ${sql.raw(window)}`.as('runningTotal'));
      const queries = [
        over('()'),
        over('(order by post.id)'),
        over('(rows 1 preceding)').where('post.id', '<>', 11),
        over('(partition by author.id order by post.id)'),
        over('(partition by author_id)'),
        over('(partition by post.id)'),
        over('(PARTITION BY author_id > 0)'),
        over('(w order by post.id)')
          .clearOrderBy()
          .modifyEnd(sql`window w as (partition by post.id > 0) order by post.id`),
        posts.select((eb) =>
          eb.fn
            .countAll()
            .over((window) => window.partitionBy('author.id'))
            .as('n'),
        ),
        posts.select(sql`(select max(n) from (select count(*) over () as n from tag) t)`.as('n')),
      ];
      const authors = [{ id: 1 }, { id: 2 }, { id: 9 }];
      for (const query of queries as any[]) {
        const alone = authors.map(({ id }) => query.where('post.authorId', '=', id).execute());
        const expected = await Promise.all(alone);
        const before = events('query').length;
        const relation = { as: 'found', key: 'id', query, match: 'post.authorId' } as any;
        const rows: any[] = await loadMany(authors, relation);
        expect(
          rows.map(({ found }) => found),
          query.compile().sql,
        ).toEqual(expected);
        expect(events('query')).toHaveLength(before + 1);
      }
    },
  );

  it('give each row its own rollup', async () => {
    const { db } = await startBlog();
    const sums = db.selectFrom('post').select(sql`sum(id)`.as('total'));
    const totals = async (query: any) => {
      const relation = { as: 'found', key: 'id', query, match: 'authorId' } as any;
      const rows: any[] = await loadMany([{ id: 1 }, { id: 2 }, { id: 9 }], relation);
      return rows.map(({ found }) => found.map(({ total }: any) => Number(total)));
    };
    for (const query of [
      sums.groupBy(sql`author_id, id with rollup`),
      sums.groupBy(['post.authorId', 'id']).modifyEnd(sql`with rollup`),
      sums.groupBy(sql`id with rollup`),
      sums.modifyEnd(sql`group by author_id, id with rollup`),
    ]) {
      expect(await totals(query), query.compile().sql).toEqual([[10, 11, 21], [], [13, 13]]);
    }
    expect(await totals(sums.groupBy(sql`author_id with rollup`))).toEqual([[21], [], [13]]);
    expect(await totals(sums.groupBy(sql`author_id > 0 with rollup`))).toEqual([
      [21, 21],
      [],
      [13, 13],
    ]);
    if (flavour === 'mysql' && !/^(5|8\.0)/.test(process.env.SHARED_SERVER_VERSION!)) {
      expect(await totals(sums.groupBy(sql`rollup(id)`))).toEqual([[10, 11, 21], [], [13, 13]]);
    }
  });

  it('match Buffers by their bytes', async () => {
    const stored = [Buffer.of(255, 1), Buffer.of(254, 1)];
    const keys = [Buffer.of(254, 1), Uint8Array.of(255, 1), Buffer.of(0, 0)];
    expect(await matches('binary(2)', stored, keys)).toEqual([[1], [0], []]);
  });

  it.each([
    ['utf8mb4_general_ci', ['ann', 'bob'], [[0, 1, 2], [3]]],
    [
      'utf8mb4_general_ci',
      ['ann', 'ANN', 'Ann '],
      [
        [0, 1, 2],
        [0, 1, 2],
        [0, 1, 2],
      ],
    ],
    [
      'utf8mb4_unicode_ci',
      ['änn', 'ann'],
      [
        [0, 1, 2],
        [0, 1, 2],
      ],
    ],
    ['latin1_swedish_ci', ['änn', 'ann'], [[2], [0, 1]]],
    ['utf8mb4_bin', ['ann', 'ANN', 'Bob'], [[0], [1], []]],
  ])('match text as %s does: %j', async (collation, keys, expected) => {
    const stored = ['ann', 'ANN', 'änn', 'bob'];
    expect(await matches(`varchar(9) collate ${collation}`, stored, keys)).toEqual(expected);
  });

  it('refuse a limit, and a key that is missing or rounded', async () => {
    const { db } = await startBlog();
    const query = db.selectFrom('post').selectAll();
    const relation = { as: 'posts', key: 'id', query, match: 'authorId' } as const;
    await expect(loadMany([{ id: 1 }], { ...relation, query: query.limit(1) })).rejects.toThrow(
      /limit/,
    );
    await expect(loadMany([{ id: 2 ** 53 }], relation)).rejects.toThrow(/safe integer/);
    // @ts-expect-error The rows lack the key.
    await expect(loadMany([{ name: 'Ann' }], relation)).rejects.toThrow(/"id" is missing/);
    // @ts-expect-error The query has no such column.
    await expect(loadMany([{ id: 1 }], { ...relation, match: 'label' })).rejects.toThrow(/label/);
  });

  it("can be examined with Kysely's explain", async () => {
    const { db } = await startBlog();
    const query = db.selectFrom('post').selectAll().where('authorId', 'in', [1, 2]);
    expect(await query.explain('traditional')).toMatchObject([
      { table: 'post', possibleKeys: 'by_author' },
    ]);
  });
});

describe('a key that its column could not hold', () => {
  it.each(['latin1', 'utf8mb3'])('matches nothing in %s', async (charset) => {
    const type = `varchar(9) charset ${charset}`;
    const keys = ['a', '😀', 'é', 'a😀', '?'];
    expect(await matches(type, ['a', 'é', '?', 'a?'], keys)).toEqual([[0], [], [1], [], [2]]);
    expect(await matches(type, ['?'], ['😀'])).toEqual([[]]);
  });

  it('matches nothing in a grouped join, and leaves the transaction usable', async () => {
    const { db, uow, database } = await startBlog();
    await database.admin('alter table tag change label short_label varchar(9) charset latin1');
    const query = (db as Database<any>)
      .selectFrom('tag as t')
      .innerJoin('postTag', 'tagId', 't.id')
      .select((eb) => eb.fn.countAll().as('posts'))
      .groupBy('t.id')
      .having(sql`posts`, '>', 0)
      .orderBy('posts');
    const rows = await uow.run(() =>
      loadOne([{ k: '😀' }, { k: 'red' }], { as: 'used', key: 'k', query, match: 't.shortLabel' }),
    );
    expect(rows.map(({ used }) => used)).toEqual([null, { posts: 2 }]);
  });
});
