import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';

const lib = fileURLToPath(new URL('lib', import.meta.url));

export default defineConfig({
  resolve: {
    alias: [
      { find: /^nestjs-steady-mysql$/, replacement: `${lib}/index.ts` },
      {
        find: /^nestjs-steady-mysql\/(opentelemetry|prometheus)$/,
        replacement: `${lib}/addons/telemetry/$1/index.ts`,
      },
      { find: /^nestjs-steady-mysql\/migrations$/, replacement: `${lib}/nest/migrations/index.ts` },
      { find: /^nestjs-steady-mysql\/(.+)$/, replacement: `${lib}/addons/$1/index.ts` },
    ],
  },
  test: {
    include: ['test/**/*.test.ts', 'sample-app/test/**/*.test.ts'],
    globalSetup: ['test/support/global-setup.ts'],
    coverage: { provider: 'v8', include: ['lib/**/*.ts'], reporter: ['text', 'html'] },
    testTimeout: 60_000,
    hookTimeout: 120_000,
    expect: { poll: { timeout: 15_000, interval: 10 } },
  },
});
