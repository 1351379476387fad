import { defineConfig } from 'vitest/config';
import { resolve, shared } from '../vitest.config.js';

// Tests that build programs or start several processes. They share the cores badly.
export default defineConfig({
  resolve,
  test: {
    ...shared,
    include: ['test/**/*.slow.ts', 'sample-app/test/**/*.slow.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    maxWorkers: 2,
    testTimeout: 300_000,
  },
});
