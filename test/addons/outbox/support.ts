import { Injectable, type ModuleMetadata } from '@nestjs/common';
import { Test } from '@nestjs/testing';
import { type DatabaseOptions, Database, DatabaseModule, DatabasePool } from 'nestjs-steady-mysql';
import {
  Outbox,
  OutboxHandler,
  type OutboxHandlerOptions,
  type OutboxMessage,
  OutboxModule,
  type OutboxOptions,
} from 'nestjs-steady-mysql/outbox';
import { expect, onTestFinished } from 'vitest';
import { type Schema, startApp } from '../../support/harness.js';

type Handle = (payload: any, message: OutboxMessage) => unknown;
export type Handlers = Record<string, Handle | [Handle, OutboxHandlerOptions]>;

/** Longer than any test, so that a test which sets it shows that no poll was needed. */
export const NEVER_MS = 3_600_000;
/** MySQL 5.7 has none. */
export const hasSkipLocked = !process.env.SHARED_SERVER_VERSION?.startsWith('5.7');

/** A provider with one `@OutboxHandler` for each topic. */
export function providerOf(handlers: Handlers) {
  @Injectable()
  class Listeners {}
  for (const [topic, each] of Object.entries(handlers)) {
    const [value, options] = Array.isArray(each) ? each : [each];
    Object.defineProperty(Listeners.prototype, topic, { value });
    OutboxHandler(topic, options)(Listeners.prototype, topic, { value });
  }
  return Listeners;
}

const quickly = ({ worker, retry }: OutboxOptions): OutboxOptions => ({
  worker: worker !== false && { pollIntervalMs: 20, ...(worker as object) },
  retry: { initialDelayMs: 0, ...retry },
});

/** `startApp` with an outbox that polls often and retries at once. */
export async function startOutbox(
  handlers: Handlers = {},
  outboxOptions: OutboxOptions = {},
  options: DatabaseOptions = {},
  metadata: ModuleMetadata & { server?: { url: string } } = {},
) {
  const harness = await startApp(options, {
    ...metadata,
    imports: [OutboxModule.forRoot(quickly(outboxOptions)), ...(metadata.imports ?? [])],
    providers: [providerOf(handlers), ...(metadata.providers ?? [])],
  });
  /** The committed messages, read past the app. */
  const rows = () =>
    harness.database.admin<{ id: string; topic: string; leased: number; error: string }[]>(
      'select lower(hex(id)) as id, cast(topic as char) as topic, attempts, dead, ' +
        'lease is not null as leased, cast(last_error as char) as error from steady_outbox order by id',
    );
  return {
    ...harness,
    outbox: harness.app.get(Outbox) as Outbox,
    rows,
    drained: () => expect.poll(rows).toEqual([]),
    outcomes: () => harness.events('outbox-attempt').map(({ outcome }) => outcome),
  };
}

export type OutboxHarness = Awaited<ReturnType<typeof startOutbox>>;

/** Another app on an existing database. */
export async function startPeer(
  database: DatabaseOptions,
  handlers: Handlers,
  outboxOptions: OutboxOptions = {},
) {
  const app = await Test.createTestingModule({
    imports: [
      DatabaseModule.forRoot({ shutdownTimeoutMs: 1_000, ...database }),
      OutboxModule.forRoot(quickly(outboxOptions)),
    ],
    providers: [providerOf(handlers)],
  }).compile();
  app.useLogger(false);
  await app.init();
  onTestFinished(() => app.close());
  const db: Database<Schema> = app.get(Database);
  return {
    app,
    outbox: app.get(Outbox) as Outbox,
    pool: app.get(DatabasePool),
    write: (text: string) => db.insertInto('note').values({ text }).execute(),
  };
}

export const times = (count: number, work: (index: number) => Promise<unknown>) =>
  Promise.all(Array.from({ length: count }, (_, index) => work(index)));

export function untilAborted(signal: AbortSignal) {
  return new Promise((resolve) => signal.addEventListener('abort', resolve));
}
