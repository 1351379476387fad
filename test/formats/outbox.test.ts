// The fixture is what a release has stored. It may never be edited: add one for a new format.
import { readFileSync } from 'node:fs';
import { BasicTracerProvider } from '@opentelemetry/sdk-trace-base';
import { DatabaseOpenTelemetryModule } from 'nestjs-steady-mysql/opentelemetry';
import { runOutbox } from 'nestjs-steady-mysql/testing';
import { expect, it, vi } from 'vitest';
import { startOutbox } from '../addons/outbox/support.js';

const STORED_AT = new Date('2026-01-02T03:04:05.678Z');
const idOf = (number: number) => `019b7ca98f2e0000000000000000000${number}`;

it('opens the outbox of format 1, and adds to it', async () => {
  const [handler, onEnd] = [vi.fn(), vi.fn()];
  const processor = { onStart() {}, onEnd, forceFlush: vi.fn(), shutdown: vi.fn() };
  const tracerProvider = new BasicTracerProvider({ spanProcessors: [processor] });
  const { app, outbox, database } = await startOutbox(
    { reçu: handler },
    { worker: false },
    {},
    { imports: [DatabaseOpenTelemetryModule.forRoot({ tracerProvider })] },
  );
  const definition = () => database.admin('show create table steady_outbox');
  const current = await definition();
  await database.admin('drop table steady_outbox');
  const fixture = readFileSync(new URL('fixtures/outbox-1.sql', import.meta.url), 'utf8');
  for (const statement of fixture.trim().split('\n')) await database.admin(statement);

  expect(await definition()).toEqual(current);
  expect(await outbox.stats()).toMatchObject({ backlog: 3, delayed: 1, dead: 1 });
  expect(await outbox.listDead()).toEqual([
    {
      id: idOf(5),
      topic: 'reçu',
      payload: 'dead',
      attempts: 20,
      lastError: 'Error: no such address',
      createdAt: STORED_AT,
    },
  ]);
  const added = await outbox.add('reçu', 'new');
  await runOutbox(app);

  const calls = handler.mock.calls.map(([payload, { id, attempt }]) => [id, [payload, attempt]]);
  expect(Object.fromEntries(calls)).toEqual({
    [idOf(1)]: [{ at: STORED_AT, big: 2n ** 60n }, 1],
    [idOf(2)]: ['failed twice', 3],
    [idOf(3)]: ['its worker died', 2],
    [added]: ['new', 1],
  });
  expect(onEnd.mock.calls.flatMap(([span]) => span.links)).toMatchObject([
    { context: { traceId: '0af7651916cd43dd8448eb211c80319d', spanId: 'b7ad6b7169203332' } },
  ]);
});
