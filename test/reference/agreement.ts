import assert from 'node:assert/strict';
import { expect } from 'vitest';
import { MODELLED_DIFFERENCES } from './differences.js';
import type { Program } from './programs/program.js';
import { compareOn, programsToRun, report } from './search.js';
import { startStack, type Versions } from './stack-process.js';

/** One query layer. Each is a module that calls `serveSteady` or `serveStock`. */
export interface StackPair {
  steady: URL;
  stock: URL;
}

/** Runs generated programs on both stacks, and fails with the smallest on which they disagree. */
export async function expectAgreement(pair: StackPair, count: number, versions: Versions = {}) {
  const [steady, stock] = await Promise.all([
    startStack(pair.steady, versions),
    startStack(pair.stock, versions),
  ]);
  const faultsOf = async (program: Program) => (await compareOn(steady, stock, program)).faults;
  const seen = { programs: 0, undecided: 0, withDifferences: 0, committed: 0, rejected: 0 };
  const applied = new Set<string>();

  for (const program of programsToRun(count)) {
    const { reference, isUndecided, faults } = await compareOn(steady, stock, program);
    if (faults.length > 0)
      assert.fail(`The stacks disagree:\n${await report(program, faults, faultsOf)}`);
    seen.programs++;
    if (isUndecided) seen.undecided++;
    if (reference.differences.length > 0) seen.withDifferences++;
    if (reference.rows.length > 0) seen.committed++;
    if (reference.results.main!.startsWith('rejects')) seen.rejected++;
    for (const name of reference.differences) applied.add(name);
  }
  if (process.env.MODEL_SECONDS) process.stdout.write(`${JSON.stringify(seen)}\n`);

  // The programs must reach what the test is about, and few may be lost to their races.
  expect(applied).toEqual(new Set(MODELLED_DIFFERENCES));
  expect(Math.min(seen.committed, seen.rejected)).toBeGreaterThan(seen.programs / 5);
  expect(seen.undecided).toBeLessThan(seen.programs / 20);
}
