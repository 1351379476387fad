import assert from 'node:assert/strict';
import { expect, it } from 'vitest';
import { expectAgreement } from '../agreement.js';
import { mismatches } from '../compare.js';
import { isSequential, printTraced } from '../programs/print.js';
import type { Program } from '../programs/program.js';
import { compareOn, programsToRun, report, SEARCH_TIMEOUT_MS } from '../search.js';
import { startStack } from '../stack-process.js';
import { libAt, node24 } from '../versions.js';
import { KYSELY } from './stacks.js';

const LAST_RELEASE = '39023b9';
const timeout = SEARCH_TIMEOUT_MS;

it.each([
  ['this Node', () => process.execPath],
  ['Node 24', node24],
])('agrees with the stock stack on %s', { timeout }, async (_, node) => {
  await expectAgreement(KYSELY, 1_500, { node: node() });
});

it('still runs each program that agreed in the last release', { timeout }, async () => {
  const lib = await libAt(LAST_RELEASE);
  const [current, released, stock] = await Promise.all([
    startStack(KYSELY.steady),
    startStack(KYSELY.steady, { lib }),
    startStack(KYSELY.stock),
  ]);
  let agreed = 0;
  const regressionsOf = async (program: Program) => {
    const before = await compareOn(released, stock, program);
    if (before.isUndecided) return [];
    if (before.faults.length === 0) {
      agreed++;
      return (await compareOn(current, stock, program)).faults;
    }
    // A new difference is no excuse. Only without races does the stock stack give one answer.
    if (!isSequential(program)) return [];
    const request = { source: printTraced(program), unchanged: true };
    const reference = await stock(request);
    if (mismatches(before.actual, reference).length > 0) return [];
    return mismatches(await current(request), reference);
  };
  for (const program of programsToRun(1_500)) {
    const faults = await regressionsOf(program);
    if (faults.length === 0) continue;
    assert.fail(`This worked in ${LAST_RELEASE}:\n${await report(program, faults, regressionsOf)}`);
  }
  expect(agreed).toBeGreaterThan(0);
});
