import { it } from 'vitest';
import { expectGuarantees, PROGRAMS_TIMEOUT_MS } from './programs-check.js';

it(
  'keeps the guarantees for any program, with a fault at any step',
  { timeout: PROGRAMS_TIMEOUT_MS },
  () => expectGuarantees(600),
);
