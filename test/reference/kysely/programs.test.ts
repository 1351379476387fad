import { it } from 'vitest';
import { expectAgreement } from '../agreement.js';
import { SEARCH_TIMEOUT_MS } from '../search.js';
import { KYSELY } from './stacks.js';

it('runs programs as nestjs-cls with Kysely does', { timeout: SEARCH_TIMEOUT_MS }, async () => {
  await expectAgreement(KYSELY, 500);
});
