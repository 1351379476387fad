import { injectFault, runOutbox, withRollback } from 'nestjs-steady-mysql/testing';
import { describe, expect, it, vi } from 'vitest';
import { startApp } from '../../support/harness.js';
import { NEVER_MS, startOutbox } from './support.js';

describe('runOutbox', () => {
  it('runs messages and those they add inside withRollback, where the worker does not', async () => {
    const app = await startOutbox({
      mail: (text) => app.write(text),
      order: () => app.outbox.add('mail', 'from a handler'),
    });

    await withRollback(app.app, async () => {
      const id = await app.uow.run(() => app.outbox.add('order', 1));
      const polls = () => app.proxy.commands.filter(({ sql }) => sql.includes('exists(')).length;
      await expect.poll(polls).toBeGreaterThan(polls() + 1);
      expect(await app.outbox.stats()).toMatchObject({ backlog: 1 });

      expect(await runOutbox(app.app)).toEqual([
        { id, topic: 'order', outcome: 'handled', error: undefined },
        { id: expect.any(String), topic: 'mail', outcome: 'handled', error: undefined },
      ]);
      expect(await app.value('select text from note')).toBe('from a handler');
      expect(await runOutbox(app.app)).toEqual([]);
    });

    expect([await app.stored(), await app.rows()]).toEqual([[], []]);
  });

  it('gives a failure, and waits for a delay or a retry unless told not to', async () => {
    const error = new Error('no');
    const { app, outbox } = await startOutbox(
      { mail: () => Promise.reject(error) },
      { worker: false, retry: { maxAttempts: 2, initialDelayMs: NEVER_MS } },
    );
    await outbox.add('mail', 1, { delayMs: NEVER_MS });

    for (const outcome of ['failed', 'dead']) {
      expect(await runOutbox(app)).toEqual([]);
      expect(await runOutbox(app, { skipDelays: true })).toMatchObject([{ outcome, error }]);
    }
  });

  it('lets an injected fault hit the handler', async () => {
    const handler = vi.fn(() => app.write('once'));
    const app = await startOutbox({ mail: handler }, { worker: false });
    await app.outbox.add('mail', 1);
    injectFault(app.app, 'deadlock');

    expect(await runOutbox(app.app)).toMatchObject([{ outcome: 'handled' }]);
    expect(handler).toHaveBeenCalledTimes(2);
    expect(await app.stored()).toEqual(['once']);
  });

  it('waits for what the worker has taken', async () => {
    const app = await startOutbox({
      mail: () => app.value('select sleep(0.1)').then(() => app.write('sent')),
    });
    await app.outbox.add('mail', 1);
    await expect.poll(async () => (await app.rows())[0]?.leased !== 0).toBe(true);

    await runOutbox(app.app);

    expect(await app.stored()).toEqual(['sent']);
  });

  it('names a missing OutboxModule', async () => {
    const { app } = await startApp();
    await expect(runOutbox(app)).rejects.toThrow('no OutboxModule for the database "default"');
  });
});
