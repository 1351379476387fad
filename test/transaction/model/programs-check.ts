import assert from 'node:assert/strict';
import fc from 'fast-check';
import { expect } from 'vitest';
import { seeded } from '../../support/seeded.js';
import { Interpreter } from './interpreter.js';
import { violationsOf } from './oracle.js';
import { type Program, programs } from './programs.js';
import { createWorld } from './world.js';

/** For a long run: `MODEL_SECONDS=180 PROPERTY_SEED=1`. */
const seconds = Number(process.env.MODEL_SECONDS ?? 0);
const limits =
  seconds > 0 ? { numRuns: Number.MAX_SAFE_INTEGER, interruptAfterTimeLimit: seconds * 1_000 } : {};

/** Few random programs get a request retried. */
const RETRIED_REQUEST: Program = {
  entry: 'retried',
  steps: [
    { do: 'fault', db: 0, fault: 'deadlock', at: 'write', skip: 0 },
    {
      do: 'transaction',
      db: 0,
      layer: 'mysql2',
      bound: false,
      steps: [{ do: 'write', db: 0, layer: 'mysql2', bound: true }],
    },
  ],
};

export const PROGRAMS_TIMEOUT_MS = (seconds + 300) * 1_000;

/** Runs generated programs, which mix all of `QUERY_LAYERS`, and checks what each has done. */
export async function expectGuarantees(count: number): Promise<void> {
  const world = await createWorld();
  const seen = { programs: 0, committed: 0, inDoubt: 0 };
  let checking: Promise<void> | undefined;
  const check = async (program: Program) => {
    const history = await new Interpreter(world).run(program);
    const notes = await world.collect();
    // Not `expect`, whose message would leave out the list.
    assert.deepEqual(violationsOf(history, notes), []);
    await expect.poll(() => world.apps.map(({ pool }) => pool.stats().inUse)).toEqual([0, 0]);
    seen.programs++;
    seen.committed += notes.flat().length;
    seen.inDoubt += history.frames.filter(({ answer }) => answer === 'unknown').length;
  };
  const property = fc.asyncProperty(programs, (program) => (checking = check(program)));
  await fc.assert(property, {
    ...seeded(count),
    ...limits,
    examples: [[RETRIED_REQUEST]],
    includeErrorInReport: true,
  });
  await checking;

  // The programs must reach what the guarantees are about.
  const retries = world.apps.flatMap(({ events }) => events('retry'));
  expect(new Set(retries.map(({ of }) => of))).toEqual(new Set(['statement', 'unit', 'request']));
  expect(Math.min(seen.committed, seen.inDoubt)).toBeGreaterThan(0);
  if (seconds > 0)
    process.stdout.write(`${JSON.stringify({ ...seen, retries: retries.length })}\n`);
}
