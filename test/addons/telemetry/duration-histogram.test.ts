import fc from 'fast-check';
import { Histogram, Registry } from 'prom-client';
import { expect, it } from 'vitest';
import { DURATION_BUCKETS } from '../../../lib/addons/telemetry/app-databases.js';
import { DurationHistogram } from '../../../lib/addons/telemetry/prometheus/duration-histogram.js';
import { seeded } from '../../support/seeded.js';

const seconds = fc.oneof(
  fc.constantFrom(0, ...DURATION_BUCKETS),
  fc.double({ min: 0, max: 20, noNaN: true }),
);
const observations = fc.array(fc.tuple(fc.constantFrom('a', 'b', 'quote " \\ \n'), seconds));
const lines = async (registry: Registry<any>) => (await registry.metrics()).split('\n').sort();

it.each([Registry.PROMETHEUS_CONTENT_TYPE, Registry.OPENMETRICS_CONTENT_TYPE])(
  "is scraped like prom-client's histogram, also after a reset, as %s",
  async (contentType) => {
    const property = fc.asyncProperty(observations, observations, async (before, after) => {
      const registries = [new Registry<any>(), new Registry<any>()] as const;
      for (const registry of registries) registry.setContentType(contentType);
      const ours = new DurationHistogram('took_seconds', 'Help.');
      const seriesOf = ours.seriesBy((pool) => ({ database: 'main', pool }));
      registries[0].registerMetric(ours as never);
      const theirs = new Histogram({
        name: 'took_seconds',
        help: 'Help.',
        labelNames: ['database', 'pool'],
        buckets: [...DURATION_BUCKETS],
        registers: [registries[1]],
      });
      const observe = (all: [string, number][]) => {
        for (const [pool, value] of all) {
          seriesOf(pool).observe(value);
          theirs.observe({ database: 'main', pool }, value);
        }
      };

      observe(before);
      expect(await registries[0].metrics()).toBe(await registries[1].metrics());
      expect(await registries[0].getMetricsAsJSON()).toEqual(
        await registries[1].getMetricsAsJSON(),
      );
      for (const registry of registries) registry.resetMetrics();
      observe(after);
      expect(await lines(registries[0])).toEqual(await lines(registries[1]));
    });
    await fc.assert(property, seeded(100));
  },
);
