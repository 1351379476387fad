import { type Kysely, sql } from 'kysely';
import {
  DatabaseConfigError,
  Propagation,
  PropagationError,
  ReadOnlyError,
  TransactionAbortedError,
  type TransactionOptions,
} from 'nestjs-steady-mysql';
import { of } from 'rxjs';
import { describe, expect, it } from 'vitest';
import { barrier, DEADLOCK, rejection, type Schema, startApp } from '../support/harness.js';

const { Required, RequiresNew, Nested, Supports, NotSupported, Mandatory, Never } = Propagation;
const ignore = () => {};
const fail = () => Promise.reject(new Error('no'));

describe('propagation', () => {
  it.each([
    { propagation: Required, alone: 'rolled back', inside: 'joined' },
    { propagation: RequiresNew, alone: 'rolled back', inside: 'independent' },
    { propagation: Nested, alone: 'rolled back', inside: 'joined' },
    { propagation: Supports, alone: 'stored', inside: 'joined' },
    { propagation: NotSupported, alone: 'stored', inside: 'independent' },
    { propagation: Mandatory, alone: 'refused', inside: 'joined' },
    { propagation: Never, alone: 'stored', inside: 'refused' },
  ])(
    '$propagation is $alone alone and $inside inside a transaction',
    async ({ propagation, alone, inside }) => {
      const { uow, write, stored } = await startApp();

      const first = await rejection(uow.run(() => write('alone').then(fail), { propagation }));
      const second = await rejection(
        uow.run(() => uow.run(() => write('inside'), { propagation }).then(fail)),
      );

      const notes = await stored();
      const fate = (error: unknown, note: string, kept: string, gone: string) =>
        error instanceof PropagationError ? 'refused' : notes.includes(note) ? kept : gone;
      expect(fate(first, 'alone', 'stored', 'rolled back')).toBe(alone);
      expect(fate(second, 'inside', 'independent', 'joined')).toBe(inside);
    },
  );

  it('marks the outer transaction for rollback when a joined one throws', async () => {
    const { uow, write, stored } = await startApp();
    const error = await rejection(
      uow.run(async () => {
        await uow.run(() => write('half').then(fail)).catch(ignore);
        await expect(write('later')).rejects.toThrow(TransactionAbortedError);
      }),
    );
    expect(error.message).toMatch(/Propagation.Nested/);
    expect(error.cause.message).toBe('no');
    expect(await stored()).toEqual([]);
  });

  it('rolls back only a nested transaction, also beside parallel siblings', async () => {
    const { uow, write, stored } = await startApp();
    const nested = (name: string, end: () => unknown) =>
      uow.run(
        () =>
          write(`${name}1`)
            .then(() => write(`${name}2`))
            .then(end),
        { propagation: Nested },
      );
    await uow.run(() =>
      Promise.allSettled([
        nested('a', fail),
        write('outer'),
        nested('b', ignore),
        nested('c', fail),
      ]),
    );
    expect((await stored()).sort()).toEqual(['b1', 'b2', 'outer']);
  });

  it('cannot carry on after a deadlock in a nested transaction, and retries the whole', async () => {
    const { uow, write, stored, proxy } = await startApp();
    proxy.inject({ match: /'inner'/, when: 'before', fault: DEADLOCK });
    await uow.run(async () => {
      await write('outer');
      await uow.run(() => write('inner'), { propagation: Nested }).catch(ignore);
    });
    expect(await stored()).toEqual(['outer', 'inner']);
  });

  it('costs no connection and no round trip without SQL', async () => {
    const { uow, proxy, pool } = await startApp();
    const { acquired } = pool.stats();
    proxy.clearLog();
    expect(uow.isActive).toBe(false);
    expect(await uow.run(() => uow.run(() => uow.isActive, { propagation: Nested }))).toBe(true);
    expect([proxy.commands, pool.stats().acquired]).toEqual([[], acquired]);
  });

  it('keeps 200 concurrent transactions apart', async () => {
    const { uow, db, write, stored } = await startApp();
    const allStarted = barrier(200);
    const units = Array.from({ length: 200 }, (_, index) =>
      uow.run(async () => {
        await allStarted();
        await write(`draft ${index}`);
        const drafts = await db
          .selectFrom('note')
          .select('text')
          .where('text', 'like', 'draft%')
          .execute();
        expect(drafts).toEqual([{ text: `draft ${index}` }]);
        await sql`update note set text = ${String(index)} where id = last_insert_id()`.execute(db);
        if (index % 2) uow.setRollbackOnly();
      }),
    );
    await Promise.all(units);
    expect((await stored()).map(Number).sort((a, b) => a - b)).toEqual(
      Array.from({ length: 100 }, (_, index) => index * 2),
    );
  });

  it('keeps two apps in one process apart', async () => {
    const [first, second] = [await startApp(), await startApp()];
    await rejection(
      first.uow.run(async () => {
        expect(second.uow.isActive).toBe(false);
        await first.write('first');
        await second.write('second');
        await fail();
      }),
    );
    expect([await first.stored(), await second.stored()]).toEqual([[], ['second']]);
  });

  it('refuses bad options, and a result that would run later', async () => {
    const { uow } = await startApp();
    await expect(uow.run(ignore, { readonly: true } as TransactionOptions)).rejects.toThrow(
      /did you mean "readOnly"/,
    );
    await expect(uow.run(Promise.resolve() as never)).rejects.toThrow(DatabaseConfigError);
    await expect(uow.run(() => of(1))).rejects.toThrow(/Observable/);
    await expect(uow.run(async function* () {})).rejects.toThrow(/async generator/);
  });
});

describe.each([{ explicitBegin: false }, { explicitBegin: true }])(
  'with explicitBegin $explicitBegin',
  (transactions) => {
    it('shows each isolation level by its anomalies, and leaves none behind', async () => {
      const { uow, value, database } = await startApp({ transactions, pool: { max: 1 } });
      const rival = await database.session();
      await rival.query('set innodb_lock_wait_timeout = 1');
      const anomaliesAt = (isolationLevel?: TransactionOptions['isolationLevel']) =>
        uow.run(
          async () => {
            const read = () => value('select cents from account where id = 1');
            const before = await read();
            await rival.query('begin');
            const blocked = await rival
              .query('update account set cents = cents + 1 where id = 1')
              .then(
                () => false,
                () => true,
              );
            const dirty = (await read()) !== before;
            await rival.query('commit');
            return { blocked, dirty, changed: (await read()) !== before };
          },
          { isolationLevel },
        );

      expect(await anomaliesAt('read uncommitted')).toEqual({
        blocked: false,
        dirty: true,
        changed: true,
      });
      expect(await anomaliesAt()).toEqual({ blocked: false, dirty: false, changed: false });
      expect(await anomaliesAt('read committed')).toEqual({
        blocked: false,
        dirty: false,
        changed: true,
      });
      expect(await anomaliesAt('serializable')).toEqual({
        blocked: true,
        dirty: false,
        changed: false,
      });
      expect(await anomaliesAt('repeatable read')).toEqual({
        blocked: false,
        dirty: false,
        changed: false,
      });
    });

    it('refuses a write in a read-only transaction, which is no failover', async () => {
      const { uow, write, stored, events, pool } = await startApp({
        transactions,
        pool: { max: 1 },
      });
      const error = await rejection(uow.run(() => write('no'), { readOnly: true }));
      expect(error).toBeInstanceOf(ReadOnlyError);
      expect(error).toMatchObject({ errno: 1792, transient: false });
      await expect(uow.run(() => uow.run(() => write('no'), { readOnly: true }))).rejects.toThrow(
        ReadOnlyError,
      );

      await write('lone');
      await uow.run(() => write('unit'));
      expect([await stored(), events('failover'), events('retry'), pool.stats().opened]).toEqual([
        ['lone', 'unit'],
        [],
        [],
        1,
      ]);
    });
  },
);

it('refuses to join at another isolation level', async () => {
  const { uow } = await startApp();
  const inner = () => uow.run(() => 'ran', { isolationLevel: 'serializable' });
  await expect(uow.run(inner)).rejects.toThrow(PropagationError);
  expect(await uow.run(inner, { isolationLevel: 'serializable' })).toBe('ran');
});

it.each([false, true])(
  'applies transactions.isolationLevel, with explicitBegin %s',
  async (explicitBegin) => {
    const { uow, db, database } = await startApp({
      transactions: { isolationLevel: 'read committed', explicitBegin },
    });
    const seesChange = async (on = db as Kysely<Schema>) => {
      const read = () => on.selectFrom('account').select('cents').executeTakeFirstOrThrow();
      const before = await read();
      await database.admin('update account set cents = cents + 1');
      return (await read()).cents !== before.cents;
    };
    const repeatable = { isolationLevel: 'repeatable read' } as const;

    expect(await uow.run(seesChange)).toBe(true);
    expect(await db.transaction().execute(seesChange)).toBe(true);
    expect(await uow.run(() => uow.run(seesChange, { isolationLevel: 'read committed' }))).toBe(
      true,
    );
    expect(await uow.run(() => uow.run(seesChange), repeatable)).toBe(false);
    await expect(uow.run(() => uow.run(ignore, repeatable))).rejects.toThrow(/at "read committed"/);
  },
);

describe('setRollbackOnly', () => {
  it("counts as the inner method's when that method's beforeCommit hook calls it", async () => {
    const { uow, write, stored } = await startApp();
    const veto = () => write('undone').then(() => uow.beforeCommit(() => uow.setRollbackOnly()));
    const lateVeto = () => uow.beforeCommit(() => uow.beforeCommit(() => uow.setRollbackOnly()));

    await uow.run(veto);
    for (const propagation of [Required, Nested]) {
      await expect(uow.run(() => uow.run(veto, { propagation }))).rejects.toThrow(
        /setRollbackOnly/,
      );
    }
    await expect(uow.run(() => uow.run(lateVeto))).rejects.toThrow(/setRollbackOnly/);
    expect(await stored()).toEqual([]);
  });

  it('rolls back quietly for the transaction that asked, and loudly for one that did not', async () => {
    const { uow, write, stored } = await startApp();
    const undone = () =>
      write('undone')
        .then(() => uow.setRollbackOnly())
        .then(() => 'value');

    expect(await uow.run(undone)).toBe('value');
    await expect(uow.run(() => uow.run(undone))).rejects.toThrow(/setRollbackOnly/);
    await uow.run(() => uow.run(undone, { propagation: Nested }).then(() => write('kept')));
    expect(await stored()).toEqual(['kept']);
    expect(() => uow.setRollbackOnly()).toThrow(PropagationError);
  });
});
