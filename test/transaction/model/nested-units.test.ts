import fc from 'fast-check';
import { Propagation } from 'nestjs-steady-mysql';
import { withRollback } from 'nestjs-steady-mysql/testing';
import { describe, expect, it } from 'vitest';
import { type Harness, startApp } from '../../support/harness.js';
import { notesSeenBy } from '../../addons/testing/support.js';
import { seeded } from '../../support/seeded.js';
import { type Step, UnitOracle } from './unit-oracle.js';

const leaf = fc.oneof(
  { weight: 6, arbitrary: fc.constant('write' as const) },
  { weight: 3, arbitrary: fc.constantFrom('afterCommit', 'afterRollback', 'beforeCommit') },
  { weight: 3, arbitrary: fc.constantFrom('throw', 'setRollbackOnly', 'badWrite') },
);
const { Nested, Required } = Propagation;
const propagation = fc.constantFrom(Required, Nested, Nested, ...Object.values(Propagation));

function stepsOf(depth: number, minLength = 0): fc.Arbitrary<Step[]> {
  if (depth === 0) return fc.array(leaf, { minLength, maxLength: 3 });
  const inner = stepsOf(depth - 1);
  const caught = fc.constantFrom(true, true, false);
  const unit = fc.record({ unit: propagation, steps: inner, caught }, { noNullPrototype: true });
  const branch = fc.array(fc.oneof(leaf, unit, unit), { minLength: 1, maxLength: 2 });
  const parallel = fc.array(branch, { minLength: 2, maxLength: 3 });
  const step = fc.oneof(
    { weight: 4, arbitrary: leaf },
    { weight: 3, arbitrary: unit },
    { weight: 1, arbitrary: parallel.map((branches) => ({ parallel: branches })) },
  );
  return fc.array(step, { minLength, maxLength: 4 });
}

const trees = fc
  .tuple(propagation, stepsOf(3, 1))
  .map(([unit, steps]): Step[] => [{ unit, steps, caught: true }]);

const caught = (unit: Propagation, ...steps: Step[]): Step => ({ unit, steps, caught: true });

/** A savepoint is marked for rollback while one further in is being opened. That must not affect the rest. */
const markedMidway = { parallel: [[caught(Required, 'throw')], [caught(Nested, 'write')]] };
const examples: [Step[]][] = [[[caught(Required, caught(Nested, markedMidway), 'write')]]];

async function check(app: Harness, tree: Step[], read: () => Promise<string[]>) {
  const expected = await new UnitOracle(app).play(tree);
  expect((await read()).sort()).toEqual(expected.sort());
}

describe('any tree of transactions commits the right rows and calls the right hooks', () => {
  it.each([false, true])('with explicitBegin %s', async (explicitBegin) => {
    const app = await startApp({
      pool: { max: 30 },
      transactions: { explicitBegin },
      // On MySQL 5.7 an insert undone by a savepoint leaves a gap lock, which blocks RequiresNew.
      onConnect: async (connection) => {
        await connection.query('set session transaction isolation level read committed');
      },
    });
    const property = fc.asyncProperty(trees, async (tree) => {
      await app.database.admin('delete from note');
      await check(app, tree, app.stored);
      expect(app.pool.stats().inUse).toBe(0);
    });
    await fc.assert(property, { ...seeded(150), examples });
  });

  it('inside a test transaction', async () => {
    const app = await startApp();
    const property = fc.asyncProperty(trees, (tree) =>
      withRollback(app.app, () => check(app, tree, () => notesSeenBy(app))),
    );
    await fc.assert(property, seeded(100));
    expect(await app.stored()).toEqual([]);
  });
});
