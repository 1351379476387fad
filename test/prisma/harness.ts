import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Database, type DatabaseOptions } from 'nestjs-steady-mysql';
import { attachPrisma, prismaAdapter } from 'nestjs-steady-mysql/prisma';
import { startApp } from '../support/harness.js';
import { PrismaClient } from './generated/tests/client.js';
import { TABLES } from './tables.js';

@Injectable()
export class PrismaService extends PrismaClient {
  constructor(db: Database<unknown>) {
    super({ adapter: prismaAdapter(db) });
    attachPrisma(this);
  }

  onModuleDestroy() {
    return this.$disconnect();
  }
}

/** `startApp` with a `PrismaService`, and the tables of authors and posts. */
export async function startPrisma(options: DatabaseOptions = {}, metadata: ModuleMetadata = {}) {
  const harness = await startApp(
    { retry: { initialDelayMs: 1 }, ...options },
    { ...metadata, providers: [PrismaService, ...(metadata.providers ?? [])] },
  );
  const { app, database } = harness;
  for (const table of TABLES) await database.admin(table);
  const prisma = app.get(PrismaService);
  const column = async (query: string) =>
    (await database.admin(query)).map((row) => Object.values(row)[0]);

  return {
    ...harness,
    prisma,
    note: (text: string) => prisma.note.create({ data: { text } }),
    /** A nested write. */
    publish: (email: string, ...titles: string[]) =>
      prisma.author.create({
        data: { email, posts: { create: titles.map((title) => ({ title })) } },
      }),
    sent: () => harness.proxy.commands.map(({ sql }) => sql),
    /** What is committed, read past the app. */
    authors: () => column('select email from author order by id'),
    posts: () => column('select title from post order by id'),
  };
}
