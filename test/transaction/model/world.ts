import { Injectable, UseInterceptors } from '@nestjs/common';
import { ExternalContextCreator } from '@nestjs/core';
import { RetryTransient, UnitOfWorkInterceptor } from 'nestjs-steady-mysql';
import type { Command, Injection } from '../../support/fault-proxy.js';
import { DEADLOCK, startApp } from '../../support/harness.js';
import type { Program, Step } from './programs.js';

type Work = () => Promise<void>;

@Injectable()
class Handlers {
  work!: Work;

  call() {
    return this.work();
  }

  @RetryTransient()
  retried() {
    return this.work();
  }

  @UseInterceptors(UnitOfWorkInterceptor)
  transactional() {
    return this.work();
  }

  @RetryTransient()
  @UseInterceptors(UnitOfWorkInterceptor)
  retriedTransactional() {
    return this.work();
  }
}

const TARGETS = {
  write: /^insert into `?note/i,
  commit: /^commit/,
  anything:
    /^(insert|select .*(account|steady_)|savepoint|rollback|commit|begin|show warnings|set .*autocommit = \d$)/i,
};
const FAULTS = {
  deadlock: { when: 'before', fault: DEADLOCK },
  resetBefore: { when: 'before', fault: 'reset' },
  resetAfter: { when: 'after', fault: 'reset' },
} as const;

/** Two databases behind fault proxies. They differ in how a transaction begins. */
export async function createWorld() {
  const start = (explicitBegin: boolean) =>
    startApp(
      {
        pool: { max: 30 },
        retry: { initialDelayMs: 1, maxDelayMs: 2 },
        // No program waits on purpose, so reaching this means that it is stuck.
        transactions: { explicitBegin, timeoutMs: 10_000 },
        // On MySQL 5.7 an insert undone by a savepoint leaves a gap lock, which blocks RequiresNew.
        onConnect: (connection) =>
          connection.query('set session transaction isolation level read committed'),
      },
      { providers: [Handlers] },
    );
  const apps = [await start(false), await start(true)] as const;
  const { app } = apps[0];
  const injections: Injection[] = [];
  for (const { proxy } of apps) proxy.logging = false;

  return {
    apps,
    /** Calls `work` as Nest calls a handler, through its interceptors. */
    enter: async (entry: Program['entry'], work: Work) => {
      const handlers = Object.assign(app.get(Handlers), { work });
      const handler = Reflect.get(handlers, entry) as Work;
      const none = undefined;
      const creator = app.get(ExternalContextCreator);
      await creator.create(
        handlers as never,
        handler,
        entry,
        none,
        none,
        none,
        none,
        none,
        'rpc',
      )();
    },
    arm: ({ db, fault, at, skip }: Step & { do: 'fault' }) => {
      const match = ({ sql }: Command) => TARGETS[at].test(sql) && skip-- <= 0;
      injections.push(apps[db].proxy.inject({ match, ...FAULTS[fault] }));
    },
    /** Disarms the faults, and takes the committed notes out of each database. */
    collect: () => {
      for (const injection of injections.splice(0)) injection.release();
      return Promise.all(
        apps.map(async ({ database, proxy }) => {
          proxy.heal();
          // The lock waits for any transaction that is still open on the server.
          const rows = await database.admin('select text from note for update');
          if (rows.length > 0) await database.admin('delete from note');
          return rows.map(({ text }) => text as string);
        }),
      );
    },
  };
}

export type World = Awaited<ReturnType<typeof createWorld>>;
