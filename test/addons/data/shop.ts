import { CamelCasePlugin, type Generated } from 'kysely';
import type { Database, DatabaseOptions } from 'nestjs-steady-mysql';
import { Repository } from 'nestjs-steady-mysql/data';
import { expect } from 'vitest';
import { startApp } from '../../support/harness.js';

export interface Shop {
  shopItem: {
    id: Generated<number>;
    name: string;
    stockCount: Generated<number>;
    rowVersion: Generated<number>;
    createdAt: Generated<Date>;
    updatedAt: Generated<Date>;
    createdBy: string | null;
    updatedBy: string | null;
    deletedAt: Date | null;
  };
}

/** An app with CamelCasePlugin, and a repository with every option on. */
export async function startShop(options: DatabaseOptions = {}) {
  const app = await startApp({ kysely: { plugins: [new CamelCasePlugin()] }, ...options });
  await app.database.admin(`create table shop_item (
    id int auto_increment primary key, name varchar(50) not null unique,
    stock_count int not null default 7, row_version int not null,
    created_at datetime(3) not null, updated_at datetime(3) not null,
    created_by varchar(20), updated_by varchar(20), deleted_at datetime null)`);
  const db = app.db as unknown as Database<Shop>;
  const session = { actor: 'ann' as string | undefined };
  const items = new Repository(db, app.uow, {
    table: 'shopItem',
    key: 'id',
    version: 'rowVersion',
    softDelete: 'deletedAt',
    audit: {
      createdAt: 'createdAt',
      updatedAt: 'updatedAt',
      createdBy: 'createdBy',
      updatedBy: 'updatedBy',
      actor: () => session.actor,
    },
  });
  const names = async (): Promise<string[]> =>
    (await app.database.admin('select name from shop_item order by id')).map((row) => row.name);
  return { ...app, db, items, session, names };
}

/** An app with further tables, and no types in the way of bad input. */
export async function startWith(statements: string[], options: DatabaseOptions = {}) {
  const app = await startApp(options);
  for (const statement of statements) await app.database.admin(statement);
  const db = app.db as Database<any>;
  const repository = (table: string, more: object = {}): Repository<any, string, string> =>
    new Repository<any, string, string>(db, app.uow, { table, key: 'id', ...more });
  return { ...app, db, repository };
}

/** One column of the rows of all pages, from the first or from `options.after`. */
export async function walk(repository: any, options: Record<string, unknown>, column = 'id') {
  const cells: unknown[] = [];
  let after = options['after'] ?? null;
  do {
    const page: any = await repository.list({ ...options, after });
    expect(page.rows.length).toBeGreaterThan(0);
    cells.push(...page.rows.map((row: any) => row[column]));
    after = page.nextCursor;
  } while (after !== null && cells.length < 1_000);
  return cells;
}
