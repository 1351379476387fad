import { expect, it, onTestFinished, vi } from 'vitest';

it.each([
  { missing: 'prom-client', works: 'opentelemetry', fails: 'prometheus' },
  { missing: '@opentelemetry/api', works: 'prometheus', fails: 'opentelemetry' },
])('the root and $works load without $missing', async ({ missing, works, fails }) => {
  vi.resetModules();
  vi.doMock(missing, () => {
    throw new Error('not installed');
  });
  onTestFinished(() => vi.doUnmock(missing));
  const subpath = (name: string) => import(`../../../lib/addons/telemetry/${name}/index.ts`);

  expect(await import('nestjs-steady-mysql')).toHaveProperty('DatabaseModule');
  expect(Object.keys(await subpath(works)).join()).toMatch(new RegExp(`${works}Module`, 'i'));
  await expect(subpath(fails)).rejects.toMatchObject({ cause: { message: 'not installed' } });
});
