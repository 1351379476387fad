import { DatabasePrometheusModule } from '../../../../dist/esm/addons/telemetry/prometheus/index.js';
import { create as createSteady } from './steady.js';

export function create(url, ssl) {
  const { imports, Bank } = createSteady(url, ssl);
  return { imports: [...imports, DatabasePrometheusModule.forRoot()], Bank };
}
