import { Injectable, type ModuleMetadata, Scope } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { DatabaseModule, Transactional } from 'nestjs-steady-mysql';
import {
  InjectOutbox,
  Outbox,
  OutboxHandler,
  outboxMigration,
  OutboxModule,
} from 'nestjs-steady-mysql/outbox';
import { runOutbox } from 'nestjs-steady-mysql/testing';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { prepareDatabase, rejection, startApp } from '../../support/harness.js';
import { providerOf, startOutbox, startPeer } from './support.js';

/** What is wrong with an app that needs no server to be refused. */
async function refusalOf({ imports = [OutboxModule.forRoot()], providers }: ModuleMetadata) {
  const root = DatabaseModule.forRoot({
    url: 'mysql://none@127.0.0.1:1/none',
    lazyConnect: true,
    pool: { min: 0 },
  });
  const starting = Test.createTestingModule({ imports: [root, ...imports], providers })
    .compile()
    .then((app) => (app.useLogger(false), app.init()));
  return (await rejection(starting)).problems.join('\n');
}

describe('start-up refuses', () => {
  it('two handlers for one topic, also where no worker runs', async () => {
    const providers = [providerOf({ mail: () => {} }), providerOf({ mail: () => {} })];
    expect(await refusalOf({ imports: [OutboxModule.forRoot({ worker: false })], providers })).toBe(
      'topic "mail" has two handlers, Listeners.mail and Listeners.mail; keep one',
    );
  });

  it.each([Scope.REQUEST, Scope.TRANSIENT])(
    'a handler that is no singleton (%i)',
    async (scope) => {
      @Injectable({ scope })
      class Mailer {
        @OutboxHandler('mail')
        send() {}
      }
      expect(await refusalOf({ providers: [Mailer] })).toMatch(
        /Mailer\.send .* must be a singleton/,
      );
    },
  );

  it('a handler for a database with no outbox, and two outboxes for one', async () => {
    const providers = [providerOf({ mail: [() => {}, { database: 'other' }] })];
    expect(await refusalOf({ providers })).toContain('needs OutboxModule for the database "other"');
    const imports = [OutboxModule.forRoot(), OutboxModule.forRoot({ worker: false })];
    expect(await refusalOf({ imports })).toContain('registered twice');
  });

  it.each([
    [{ worker: { concurrency: 0 } }, 'outbox.worker.concurrency must be'],
    [{ worker: { pollInterval: 5 } }, 'pollIntervalMs'],
    [{ worker: 5 }, 'outbox.worker must be an object, or false'],
    [{ retry: { initialDelayMs: 9, maxDelayMs: 1 } }, 'must not exceed'],
    [{ concurrency: 1 }, 'outbox.concurrency'],
  ])('the options %j', async (options: any, problem) => {
    expect(await refusalOf({ imports: [OutboxModule.forRoot(options)] })).toContain(problem);
  });

  it('a bad decorator, when its class is loaded', () => {
    expect(() => OutboxHandler('')).toThrow('The topic of @OutboxHandler must be');
    expect(() => OutboxHandler('t', { retry: { maxAttempts: 0 } })).toThrow('retry.maxAttempts');
    expect(() => OutboxHandler('t')(Date, 'now', { value: Date.now })).toThrow('instance methods');
  });

  it('a user who may not create the table, until outboxMigration has run', async () => {
    const { database, db } = await startApp();
    await database.admin("revoke create on ??.* from ?@'%'", [database.name, database.user]);
    const error = await rejection(startPeer({ url: database.url }, {}));
    expect(error.message).toMatch(/The outbox needs the table steady_outbox.* Run outboxMigration/);

    await outboxMigration.up(db);
    const handler = vi.fn();
    const { outbox, app } = await startPeer(
      { url: database.url },
      { mail: handler },
      { worker: false },
    );
    await outbox.add('mail', 1);
    expect(await runOutbox(app)).toMatchObject([{ outcome: 'handled' }]);

    await outboxMigration.down(db);
    expect(await database.admin("show tables like 'steady_outbox'")).toEqual([]);
  });
});

it('finds inherited handlers and those under other decorators, once for each instance', async () => {
  const seen: string[] = [];
  class Base {
    @OutboxHandler('inherited')
    first() {
      seen.push(this.constructor.name);
    }
  }
  @Injectable()
  class Mailer extends Base {
    @Transactional()
    @OutboxHandler('below')
    @OutboxHandler('second topic')
    async second(text: string) {
      seen.push(text);
    }

    @OutboxHandler('above', { isolationLevel: 'serializable' })
    @Transactional({ isolationLevel: 'serializable' })
    async third(text: string) {
      seen.push(text);
    }
  }
  const providers = [Mailer, { provide: 'alias', useExisting: Mailer }];
  const { outbox, drained } = await startOutbox({}, {}, {}, { providers });

  for (const topic of ['inherited', 'below', 'second topic', 'above'])
    await outbox.add(topic, topic);

  await drained();
  expect(seen.sort()).toEqual(['Mailer', 'above', 'below', 'second topic']);
});

it('keeps the outboxes of two databases apart, with forRootAsync', async () => {
  const other = await prepareDatabase();
  const seen: string[] = [];
  @Injectable()
  class Reports {
    constructor(@InjectOutbox('reports') readonly outbox: Outbox<{ mail: string }>) {}

    @OutboxHandler('mail', { database: 'reports' })
    send(text: string) {
      seen.push(`reports: ${text}`);
    }
  }
  const imports = [
    DatabaseModule.forRoot({ name: 'reports', url: other.url }),
    OutboxModule.forRootAsync({ database: 'reports', useFactory: async () => ({}) }),
  ];
  const { app, outbox } = await startOutbox(
    { mail: (text) => seen.push(`default: ${text}`) },
    {},
    {},
    { imports, providers: [Reports] },
  );

  await outbox.add('mail', 'a');
  await app.get(Reports).outbox.add('mail', 'b');

  await expect.poll(() => seen.toSorted()).toEqual(['default: a', 'reports: b']);
});

it('starts the worker after the app’s own start-up hooks', async () => {
  const first = await startOutbox({}, { worker: false });
  await first.outbox.add('mail', 1);
  @Injectable()
  class Mailer {
    isReady = false;
    wasReady: boolean | undefined;

    async onApplicationBootstrap() {
      await new Promise((resolve) => setTimeout(resolve, 100));
      this.isReady = true;
    }

    @OutboxHandler('mail')
    send() {
      this.wasReady = this.isReady;
    }
  }
  const app = await Test.createTestingModule({
    imports: [DatabaseModule.forRoot({ url: first.database.url }), OutboxModule.forRoot()],
    providers: [Mailer],
  }).compile();
  onTestFinished(() => app.close());

  await app.init();

  await expect.poll(() => app.get(Mailer).wasReady).toBe(true);
});
