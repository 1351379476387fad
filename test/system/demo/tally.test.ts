import { describe, expect, it } from 'vitest';
import { tally } from './tally.js';

describe("the demo's tally", () => {
  it.each([
    ['acknowledged', 1, ['Acknowledged']],
    ['acknowledged', 0, ['Acknowledged', 'Acknowledged, but lost']],
    ['acknowledged', 2, ['Acknowledged', 'Committed twice']],
    ['failed', 0, ['Failed']],
    ['failed', 1, ['Failed', 'Failed, though committed']],
    [undefined, 0, ['Hung']],
  ])('counts the answer %s with %i rows', (answer, copies, names) => {
    const stored = Array.from({ length: copies }, () => ({ source: 1, target: 2 }));
    const ofAnother = { source: 1, target: 3 };

    const rows = tally([[{ from: 1, to: 2, answer }], []], [...stored, ofAnother]);

    const counted = rows.filter(({ counts }) => counts.some(Boolean));
    expect(counted.map(({ name, counts }) => [name, counts])).toEqual(
      ['Sent', ...names].map((name) => [name, [1, 0]]),
    );
  });
});
