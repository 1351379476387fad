import assert from 'node:assert/strict';
import { isDeepStrictEqual } from 'node:util';
import { expect, it } from 'vitest';
import type { Program } from '../../reference/programs/program.js';
import { compareOn, programsToRun, report, SEARCH_TIMEOUT_MS } from '../../reference/search.js';
import { startStack } from '../../reference/stack-process.js';

type Comparison = Awaited<ReturnType<typeof compareOn>>;

/** The reference takes a call for one statement, and lets it finish. See "Await every write". */
function isUnfinishedWrite({ actual, reference }: Comparison): boolean {
  return (
    reference.differences.includes('Work that is not awaited') &&
    Object.values(actual.results).includes('rejects: transaction-closed') &&
    actual.rows.every((row) => reference.rows.includes(row))
  );
}

/** A call can still be on its way when its transaction is marked for rollback, and learns of that. */
function isEarlierAbort({ actual, reference, faults }: Comparison): boolean {
  const { main } = reference.results;
  const abortedOrSkipped = /^[^:]+: ((rejects: )?transaction-aborted|not run)/;
  return (
    isDeepStrictEqual(actual.rows, reference.rows) &&
    (main === actual.results.main || main!.startsWith('rejects')) &&
    faults.some((fault) => /^\d+: rejects: transaction-aborted/.test(fault)) &&
    faults.every((fault) => abortedOrSkipped.test(fault))
  );
}

it('runs programs as nestjs-cls with Prisma does', { timeout: SEARCH_TIMEOUT_MS }, async () => {
  const [steady, stock] = await Promise.all([
    startStack(new URL('steady.ts', import.meta.url)),
    startStack(new URL('stock.ts', import.meta.url)),
  ]);
  const compare = async (program: Program) => {
    const comparison = await compareOn(steady, stock, program);
    const { faults, isUndecided, reference } = comparison;
    const isIntended =
      faults.length > 0 && (isUnfinishedWrite(comparison) || isEarlierAbort(comparison));
    return { reference, isExcused: isUndecided || isIntended, faults: isIntended ? [] : faults };
  };
  const faultsOf = async (program: Program) => (await compare(program)).faults;
  const seen = { programs: 0, excused: 0, committed: 0 };

  for (const program of programsToRun(150)) {
    const { reference, isExcused, faults } = await compare(program);
    if (faults.length > 0) {
      assert.fail(`The stacks disagree:\n${await report(program, faults, faultsOf)}`);
    }
    seen.programs++;
    if (isExcused) seen.excused++;
    if (reference.rows.length > 0) seen.committed++;
  }
  if (process.env.MODEL_SECONDS) process.stdout.write(`${JSON.stringify(seen)}\n`);

  expect(seen.committed).toBeGreaterThan(seen.programs / 5);
  expect(seen.excused).toBeLessThan(seen.programs / 8);
});
