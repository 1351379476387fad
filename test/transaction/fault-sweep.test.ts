// Cuts the connection before and after every exchange of a three-statement transaction, from the server's
// greeting to COMMIT, and checks the guarantees each time.
import {
  type DatabaseError,
  ledgerMigration,
  OutcomeUnknownError,
  QueryTimeoutError,
} from 'nestjs-steady-mysql';
import { describe, expect, it } from 'vitest';
import type { Command, RuleOptions } from '../support/fault-proxy.js';
import { type Harness, startApp } from '../support/harness.js';

const DEADLINE_MS = 400;

async function transfer({ uow, add, write }: Harness, note: string) {
  const hooks: string[] = [];
  const outcome = await uow
    .run(async () => {
      uow.afterCommit(() => hooks.push('commit'));
      uow.afterRollback(() => hooks.push('rollback'));
      await add(1, -1);
      await add(2, 1);
      await write(note);
    })
    .then(
      () => 'success' as const,
      (error: DatabaseError) => error,
    );
  return { outcome, hooks };
}

/** Makes the next transaction open a connection, so that the sweep covers set-up too. */
async function emptyPool({ proxy, pool }: Harness) {
  proxy.heal();
  proxy.resetAll();
  await expect.poll(() => pool.stats().total).toBe(0);
}

// Pings come on their own schedule, and are no part of the transaction.
const isOfUnit = ({ type }: Command) => type === 'query';

function nthOnFirstLink(position: number) {
  let firstLink: number | undefined;
  let seen = 0;
  return (command: Command) =>
    isOfUnit(command) && command.link === (firstLink ??= command.link) && seen++ === position;
}

async function exchangesOf(harness: Harness) {
  await emptyPool(harness);
  harness.proxy.clearLog();
  await transfer(harness, 'dry run');
  const statements = harness.proxy.commands.filter(isOfUnit).map(({ sql }) => sql!);
  const cuts: (Pick<RuleOptions, 'when'> & { name: string; match: () => RuleOptions['match'] })[] =
    [{ name: 'greeting', match: () => 'greeting', when: 'after' }];
  for (const when of ['before', 'after'] as const) {
    cuts.push({ name: 'login', match: () => 'login', when });
    statements.forEach((name, position) =>
      cuts.push({ name, when, match: () => nthOnFirstLink(position) }),
    );
  }
  return { statements, cuts };
}

describe.each([false, true])('with verifyCommit %s', (verifyCommit) => {
  it.for([
    { fault: 'reset', explicitBegin: false },
    { fault: 'reset', explicitBegin: true },
    { fault: 'reset-client', explicitBegin: false },
    { fault: 'silence', explicitBegin: false },
  ] as const)(
    'keeps the guarantees under $fault, explicitBegin $explicitBegin',
    { timeout: 180_000 },
    async ({ fault, explicitBegin }) => {
      const harness = await startApp({
        transactions: { verifyCommit, explicitBegin },
        pool: { min: 0 },
        ...(fault === 'silence' && {
          queryTimeoutMs: DEADLINE_MS,
          connection: { connectTimeout: DEADLINE_MS },
        }),
      });
      const { proxy, pool, database } = harness;
      await ledgerMigration.up(harness.db);
      if (verifyCommit) {
        // The first pruning would borrow and connect in the middle of the sweep.
        await transfer(harness, 'before pruning');
        await expect
          .poll(() => proxy.commands.some(({ sql }) => sql?.includes('expires_at <')))
          .toBe(true);
        await expect.poll(() => pool.stats().inUse).toBe(0);
      }
      const { statements, cuts } = await exchangesOf(harness);
      expect(statements.slice(verifyCommit ? -5 : -4).map((text) => text.split(' ')[0])).toEqual([
        'update',
        'update',
        'insert',
        ...(verifyCommit ? ['insert'] : []),
        'commit',
      ]);

      let spareTurns = 10;
      for (const [index, { name, match, when }] of cuts.entries()) {
        const where = `${when} "${name}"`;
        await emptyPool(harness);
        const cut = proxy.inject({ match: match(), when, fault });
        const { outcome, hooks } = await transfer(harness, `cut ${index}`);

        // These reads lock, so they also show that no dead transaction is left holding the rows.
        const accounts = await database.admin(
          'select cents from account where id < 3 order by id for update',
        );
        const notes = (await database.admin('select text from note for update')).map(
          (row) => row.text,
        );
        const times = notes.filter((text) => text === `cut ${index}`).length;
        expect(accounts, `all or nothing, ${where}`).toEqual([
          { cents: 1000 - notes.length },
          { cents: 1000 + notes.length },
        ]);
        expect(pool.stats().inUse, where).toBe(0);

        // A cut that missed gets another turn. On a stalled machine a short deadline can come first,
        // and so can the connection that ends the session of the cut before.
        if (cut.count === 0 && spareTurns-- > 0) {
          cuts.push({ name, match, when });
          continue;
        }
        expect(cut.count, where).toBe(1);
        if (name === 'commit' && !verifyCommit) {
          expect(outcome, where).toBeInstanceOf(OutcomeUnknownError);
          expect([times, hooks], where).toEqual([when === 'after' ? 1 : 0, []]);
        } else if (fault === 'silence' && outcome !== 'success') {
          // Silence during a statement looks like a slow statement, which is never retried.
          expect(outcome, where).toBeInstanceOf(QueryTimeoutError);
          expect([times, hooks], where).toEqual([0, ['rollback']]);
        } else {
          expect([outcome, times, hooks], where).toEqual(['success', 1, ['commit']]);
        }
      }
    },
  );
});
