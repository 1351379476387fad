import { defineConfig } from 'vitest/config';
import { resolve } from '../../../vitest.config.js';

// Each file starts a cluster of its own, so they take turns.
export default defineConfig({
  resolve,
  test: {
    include: ['test/system/cluster/*.cluster.ts'],
    fileParallelism: false,
    reporters: ['verbose'],
    testTimeout: 300_000,
    hookTimeout: 600_000,
    expect: { poll: { timeout: 60_000, interval: 20 } },
  },
});
