import { describe, expect, it } from 'vitest';
import { checkBooks, type Evidence } from './checker.js';

/** One transfer of 10 cents, acknowledged and stored. */
function soundEvidence(): Evidence {
  const request = { from: 1, to: 2, cents: 10, reference: 't0' };
  const accounts = (...balances: number[]) =>
    balances.map((cents, index) => ({ id: index + 1, cents }));
  return {
    opening: { accounts: accounts(100, 100), transfers: [], receipts: [] },
    closing: { accounts: accounts(90, 110), transfers: [{ id: 7, ...request }], receipts: [7] },
    sent: [{ request, answer: 'acknowledged', ids: [7], wasUnknown: false, unexpected: [] }],
  };
}

const brokenClaims = (evidence: Evidence) =>
  checkBooks(evidence)
    .filter(({ violations }) => violations.length > 0)
    .map(({ claim }) => claim)
    .join('\n');

describe('the checker', () => {
  it('accepts sound books', () => {
    expect(brokenClaims(soundEvidence())).toBe('');
  });

  it.each<[string, (evidence: Evidence) => unknown, string]>([
    ['lost money', ({ closing }) => closing.accounts[1]!.cents--, 'Money'],
    [
      'a row that moved no money',
      (all) => (all.closing.accounts = all.opening.accounts),
      'balance',
    ],
    ['a lost transfer', ({ closing }) => closing.transfers.pop(), 'stored once'],
    [
      'a double',
      ({ closing: { transfers } }) => transfers.push({ ...transfers[0]!, id: 8 }),
      'stored once',
    ],
    [
      'a double that got no answer',
      ({ sent, closing: { transfers } }) => {
        sent[0]!.answer = 'unanswered';
        transfers.push({ ...transfers[0]!, id: 8 });
      },
      'stored twice',
    ],
    ['two ids for one key', ({ sent }) => sent[0]!.ids.push(8), 'stored once'],
    ['a stored refusal', ({ sent }) => (sent[0]!.answer = 'refused'), 'refused'],
    ['an open question', ({ sent }) => (sent[0]!.answer = 'unknown'), 'unknown'],
    ['a second receipt', ({ closing }) => closing.receipts.push(7), 'exactly one receipt'],
    ['a receipt for nothing', ({ closing }) => closing.receipts.push(8), 'exactly one receipt'],
    ['a missing receipt', ({ closing }) => closing.receipts.pop(), 'exactly one receipt'],
    ['a 500', ({ sent }) => sent[0]!.unexpected.push({ status: 500, body: {} }), 'proper reply'],
  ])('notices %s', (_, spoil, claim) => {
    const evidence = soundEvidence();
    spoil(evidence);
    expect(brokenClaims(evidence)).toContain(claim);
  });
});
