import type { Check, Findings } from './report.js';

/** The rest is for other clients, for deployments that overlap, and for cancelling statements. */
const USABLE_SHARE = 0.8;

/** Holds `pool.max` in every instance against the tighter of the server's and the user's limit. */
export function checkCapacity(
  { maxConnections = Infinity, maxUserConnections = Infinity, openConnections }: Findings,
  poolMax: number,
  instances: number,
): { check: Check; suggestedPoolMax: number | undefined } {
  const name = 'capacity';
  const wanted = poolMax * instances;
  const demand = `pool.max ${poolMax} × ${instances} ${instances === 1 ? 'instance' : 'instances'} = ${wanted}`;
  const limit = Math.min(maxConnections, maxUserConnections);
  if (limit === Infinity) {
    const check: Check = { name, status: 'ok', message: `${demand}; the server tells no limit` };
    return { check, suggestedPoolMax: undefined };
  }

  const variable = maxUserConnections < maxConnections ? 'max_user_connections' : 'max_connections';
  const inUse = openConnections ? ` (${openConnections} open on the server)` : '';
  const message = `${demand}, of ${variable} ${limit}${inUse}`;
  const suggestedPoolMax = Math.floor((limit * USABLE_SHARE) / instances) || undefined;
  if (suggestedPoolMax && poolMax <= suggestedPoolMax) {
    const roomy = `${message}; pool.max may go up to ${suggestedPoolMax}`;
    return { check: { name, status: 'ok', message: roomy }, suggestedPoolMax };
  }
  const raise = `raise ${variable} to ${Math.ceil(wanted / USABLE_SHARE)}`;
  const advice = suggestedPoolMax
    ? `Set pool.max to ${suggestedPoolMax} or less, or ${raise}.`
    : `No pool.max is small enough. Run fewer instances, use a pooling proxy, or ${raise}.`;
  const status = wanted > limit ? 'fail' : 'warn';
  return { check: { name, status, message, advice }, suggestedPoolMax };
}
