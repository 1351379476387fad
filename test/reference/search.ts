import { dependsOnTiming, mismatches } from './compare.js';
import { print, printTraced } from './programs/print.js';
import { generatePrograms, type Program } from './programs/program.js';
import { shrink } from './programs/shrink.js';
import type { StackProcess } from './stack-process.js';
import { seeded } from '../support/seeded.js';

/** For a long run: `MODEL_SECONDS=120 PROPERTY_SEED=1`. */
const seconds = Number(process.env.MODEL_SECONDS ?? 0);
export const SEARCH_TIMEOUT_MS = (seconds + 600) * 1_000;

/** `count` programs, unless the environment asks for more. */
export function* programsToRun(count: number): Generator<Program> {
  const { seed, numRuns } = seeded(count);
  const deadline = Date.now() + seconds * 1_000;
  let runs = 0;
  for (const program of generatePrograms(seed)) {
    if (seconds > 0 ? Date.now() > deadline : runs++ >= numRuns) return;
    yield program;
  }
}

/** Runs a program on two stacks. It has no `faults` if they agree, or if it depends on timing. */
export async function compareOn(tested: StackProcess, stock: StackProcess, program: Program) {
  const request = { source: printTraced(program) };
  const [actual, reference] = await Promise.all([tested(request), stock(request)]);
  const found = mismatches(actual, reference);
  const isUndecided = found.length > 0 && dependsOnTiming(actual, reference);
  return { actual, reference, isUndecided, faults: isUndecided ? [] : found };
}

/** Shrinks a program for as long as it has faults, and gives it as text, followed by those. */
export async function report(
  program: Program,
  faults: string[],
  faultsOf: (program: Program) => Promise<string[]>,
): Promise<string> {
  const smallest = await shrink(program, async (smaller) => {
    const found = await faultsOf(smaller);
    if (found.length > 0) faults = found;
    return found.length > 0;
  });
  return [print(smallest), ...faults.map((fault) => `// ${fault}`)].join('\n');
}
