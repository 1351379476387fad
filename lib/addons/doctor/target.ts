import type { EndpointSettings, PoolSettings, Settings } from '../../config/settings.js';
import type { ServerReport } from './report.js';

/** One server that the settings name. */
export interface Target {
  readonly role: ServerReport['role'];
  readonly endpoint: EndpointSettings;
  readonly pool: PoolSettings;
}

export function targetsOf({ endpoints, replicas, pool }: Settings): Target[] {
  const role = endpoints.length > 1 ? 'candidate' : 'primary';
  return [
    ...endpoints.map((endpoint): Target => ({ role, endpoint, pool })),
    ...replicas.map((replica): Target => ({ role: 'replica', ...replica })),
  ];
}
