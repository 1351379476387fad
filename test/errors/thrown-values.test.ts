import { describe, expect, it } from 'vitest';
import { reasonOf } from '../../lib/errors/migration-error.js';
import { describeError, summarizeError } from '../../lib/errors/summary.js';
import {
  OutcomeUnknownError,
  TransactionAbortedError,
} from '../../lib/errors/transaction-errors.js';
import { describeFailure } from '../../lib/nest/logging/failure.js';
import { ODD_VALUES } from './odd-values.js';

describe('describing a thrown value', () => {
  it.each(Object.keys(ODD_VALUES))('gives text for %s, also as a cause', (name) => {
    const odd = ODD_VALUES[name]!();
    for (const thrown of [odd, new Error('outer', { cause: odd })]) {
      expect(summarizeError(thrown)).toEqual({ kind: 'other' });
      expect(describeError(thrown)).toMatch(/\w/);
      expect(reasonOf(thrown)).toMatch(/\.$/);
      expect(describeFailure(thrown).text).toMatch(/\w/);
      expect(new TransactionAbortedError('it failed', thrown).transient).toBe(false);
      expect(new OutcomeUnknownError('It failed', { cause: thrown }).message).toMatch(/^It failed/);
    }
  });

  it('names the causes', () => {
    const refused = Object.assign(new AggregateError([], ''), { code: 'ECONNREFUSED' });
    const failed = new TypeError('fetch failed', { cause: refused });
    expect(describeFailure(new Error('no mail', { cause: failed })).text).toBe(
      'Error: no mail, caused by TypeError: fetch failed, caused by AggregateError: ECONNREFUSED',
    );
  });
});
