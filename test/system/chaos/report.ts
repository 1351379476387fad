import type { Check } from './checker.js';
import type { SentTransfer } from './load.js';

const EXAMPLES = 3;

export const holds = (checks: Check[]) => checks.every(({ violations }) => violations.length === 0);

export function describeTransfers(sent: SentTransfer[]): string {
  const answers = (transfers: SentTransfer[]) =>
    ['acknowledged', 'refused', 'unanswered', 'unknown']
      .map((answer) => `${transfers.filter((each) => each.answer === answer).length} ${answer}`)
      .join(', ');
  const doubted = sent.filter(({ wasUnknown }) => wasUnknown);
  return [
    `Transfers: ${sent.length} (${answers(sent)})`,
    `Unknown at first: ${doubted.length} (in the end ${answers(doubted)})`,
  ].join('\n');
}

export function describeFaults(struck: string[]): string {
  const kinds = [...new Set(struck)].sort();
  const counts = kinds.map(
    (kind) => `\n  ${kind}: ${struck.filter((each) => each === kind).length}`,
  );
  return `Faults: ${struck.length}${counts.join('')}`;
}

export function describeChecks(checks: Check[]): string {
  const lines = checks.flatMap(({ claim, violations }) =>
    violations.length === 0
      ? [`ok    ${claim}`]
      : [
          `FAIL  ${claim} (violations: ${violations.length})`,
          ...violations.slice(0, EXAMPLES).map((violation) => `        ${violation}`),
        ],
  );
  return [...lines, '', `Verdict: ${holds(checks) ? 'PASS' : 'FAIL'}`].join('\n');
}
