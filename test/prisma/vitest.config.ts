import { defineConfig } from 'vitest/config';
import { resolve, shared } from '../../vitest.config.js';

export default defineConfig({
  resolve,
  test: {
    ...shared,
    include: ['test/prisma/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    maxWorkers: 2,
    isolate: false,
  },
});
