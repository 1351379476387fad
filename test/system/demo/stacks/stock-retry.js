import { setTimeout as sleep } from 'node:timers/promises';
import { OUTAGE_BUDGET_MS } from '../limits.js';
import { create as createStock } from './stock.js';

/** mysql2 marks a lost or refused connection as fatal. */
const isTransient = (error) => error.fatal || error.code === 'ER_LOCK_DEADLOCK';

/** The stock stack, with the loop that teams put around a transaction. */
export function create(url) {
  const { imports, Bank } = createStock(url);
  class RetryingBank extends Bank {
    async transfer(from, to) {
      const deadline = performance.now() + OUTAGE_BUDGET_MS;
      for (let delayMs = 20; ; delayMs = Math.min(2 * delayMs, 2_000)) {
        try {
          return await super.transfer(from, to);
        } catch (error) {
          if (!isTransient(error) || performance.now() > deadline) throw error;
          await sleep(delayMs);
        }
      }
    }
  }
  return { imports, Bank: RetryingBank };
}
