import { create as createSteady } from '../../bench/stacks/steady.js';
import { OUTAGE_BUDGET_MS } from '../limits.js';

export const create = (url) =>
  createSteady(url, undefined, {
    transactions: { verifyCommit: true },
    pool: { acquireTimeoutMs: OUTAGE_BUDGET_MS },
    retry: { deadlineMs: OUTAGE_BUDGET_MS },
  });
