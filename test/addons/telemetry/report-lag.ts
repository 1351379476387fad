import type { TestingModule } from '@nestjs/testing';
import { vi } from 'vitest';
import { TransactionManager } from '../../../lib/transaction/transaction-manager.js';

/** Makes the app's replicas report these lags, in order. The replica tests measure a real one. */
export function reportLag(app: TestingModule, lags: (number | undefined)[]) {
  const { replicas } = app.get(TransactionManager).runtime;
  const states = replicas.states().map((state, index) => ({ ...state, lagMs: lags[index] }));
  vi.spyOn(replicas, 'states').mockReturnValue(states);
}
