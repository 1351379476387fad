import { expect, it } from 'vitest';
import { print } from '../programs/print.js';
import { generatePrograms, type Program } from '../programs/program.js';
import { compareOn, report } from '../search.js';
import { startStack } from '../stack-process.js';
import { libAt } from '../versions.js';
import { KYSELY } from './stacks.js';

const FAULTY_COMMIT = '39023b9';
const MOST_PROGRAMS = 20_000;

/** Each fault of that commit: something that the program contains, and how the comparison fails. */
const KNOWN_FAULTS: Record<string, { source: RegExp; symptom: RegExp }> = {
  'a method that is not async commits its writes and throws': {
    source: /\[.*write\(\d+\).*failCheck/,
    symptom: /^committed: \[\d.*\(reference: \[\]\)$/,
  },
  "a helper's builder is executed": {
    source: /return lazy\.write/,
    symptom: /^helper \d+: a promise \(reference: \{"builder"/m,
  },
  'a returned query runs in the wrong transaction': {
    source: /'NotSupported'.*\n(.*call\(\) \{\n)?\s*return lazy\.write/,
    symptom: /^committed: \[\] \(reference: \[\d/,
  },
  'a returned query runs without its options': {
    source: /signal: aborted \}, \(\) => lazy/,
    symptom: /^main: undefined \(reference: rejects: AppError 0\)/m,
  },
  'a rollback causes an unhandled rejection': {
    source: /await a\d+;\s*throw/,
    symptom: /^unhandled rejection: transaction-closed/m,
  },
  'a late read causes a rollback': {
    source: /await write.*\s*await Promise\.race\(\[timedOut.*\s*await read.*\s*await read.*\s*\}/,
    symptom: /^main: rejects: transaction-aborted \(reference: undefined\)\ncommitted: \[\]/m,
  },
};

it(`finds the faults of ${FAULTY_COMMIT}, and shrinks them`, { timeout: 600_000 }, async () => {
  const lib = await libAt(FAULTY_COMMIT);
  const [faulty, stock] = await Promise.all([
    startStack(KYSELY.steady, { lib }),
    startStack(KYSELY.stock),
  ]);
  for (const [name, { source, symptom }] of Object.entries(KNOWN_FAULTS)) {
    const faultsOf = async (program: Program) => {
      if (!source.test(print(program))) return [];
      const { faults } = await compareOn(faulty, stock, program);
      return symptom.test(faults.join('\n')) ? faults : [];
    };
    const found = await firstFault(faultsOf);
    expect.soft(found?.split('\n').length ?? 'not found', `${name}:\n${found}`).toSatisfy(isShort);
    if (process.env.SHOW_PROGRAMS) process.stdout.write(`// ${name}\n${found}\n\n`);
  }
});

const isShort = (lines: unknown) => typeof lines === 'number' && lines <= 25;

async function firstFault(faultsOf: (program: Program) => Promise<string[]>) {
  let tried = 0;
  for (const program of generatePrograms(1)) {
    if (tried++ === MOST_PROGRAMS) break;
    const faults = await faultsOf(program);
    if (faults.length > 0) return report(program, faults, faultsOf);
  }
  return undefined;
}
