import { availableParallelism } from 'node:os';
import { fileURLToPath } from 'node:url';
import { configDefaults, defineConfig } from 'vitest/config';

const lib = fileURLToPath(new URL('lib', import.meta.url));

export const resolve = {
  alias: [
    { find: /^nestjs-steady-mysql$/, replacement: `${lib}/index.ts` },
    {
      find: /^nestjs-steady-mysql\/(opentelemetry|prometheus)$/,
      replacement: `${lib}/addons/telemetry/$1/index.ts`,
    },
    { find: /^nestjs-steady-mysql\/migrations$/, replacement: `${lib}/nest/migrations/index.ts` },
    { find: /^nestjs-steady-mysql\/(.+)$/, replacement: `${lib}/addons/$1/index.ts` },
  ],
};

export const shared = {
  testTimeout: 60_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 15_000, interval: 10 } },
};

const ALL = ['test/**/*.test.ts', 'sample-app/test/**/*.test.ts'];

/** These replace modules, or set or depend on process-wide state, so each needs a process of its own. */
const ISOLATED = [
  'test/addons/telemetry/**/*.test.ts',
  'test/support/timing/**/*.test.ts',
  'test/addons/outbox/monitoring.test.ts',
  'test/config/old-driver.test.ts',
  'test/connection/pool/overtaking.test.ts',
  'test/connection/pool/pool-model.test.ts',
  'test/nest/module/injection.test.ts',
  'sample-app/test/**/*.test.ts',
];

export default defineConfig({
  test: {
    globalSetup: ['test/support/global-setup.ts'],
    coverage: { provider: 'v8', include: ['lib/**/*.ts'], reporter: ['text', 'html'] },
    // Tests spend much of their time waiting for a server.
    maxWorkers: Math.min(2 * availableParallelism(), 8),
    projects: [
      // Loading Nest anew for each file would take longer than most files' tests.
      {
        resolve,
        test: {
          ...shared,
          name: 'shared',
          include: ALL,
          // Prisma is installed only for `npm run test:prisma`.
          exclude: [...configDefaults.exclude, ...ISOLATED, 'test/prisma/**'],
          isolate: false,
        },
      },
      { resolve, test: { ...shared, name: 'isolated', include: ISOLATED } },
    ],
  },
});
