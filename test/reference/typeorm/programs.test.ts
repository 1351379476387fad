import { it } from 'vitest';
import { expectAgreement } from '../agreement.js';
import { SEARCH_TIMEOUT_MS } from '../search.js';

const TYPEORM = {
  steady: new URL('steady.ts', import.meta.url),
  stock: new URL('stock.ts', import.meta.url),
};

it('runs programs as typeorm-transactional does', { timeout: SEARCH_TIMEOUT_MS }, async () => {
  await expectAgreement(TYPEORM, 300);
});
