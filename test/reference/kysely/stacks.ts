import type { StackPair } from '../agreement.js';

export const KYSELY: StackPair = {
  steady: new URL('steady.ts', import.meta.url),
  stock: new URL('stock.ts', import.meta.url),
};
