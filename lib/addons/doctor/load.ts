import { createHistogram } from 'node:perf_hooks';
import { CompiledQuery, Kysely } from 'kysely';
import type { Settings } from '../../config/settings.js';
import { dialectOver } from '../../dialect/dialect.js';
import { PLAIN } from '../../connection/mysql/profile.js';
import { describeEndpoint } from '../../connection/mysql/open-connection.js';
import { Runtime } from '../../connection/runtime/runtime.js';
import { TransactionManager } from '../../transaction/transaction-manager.js';
import { now } from '../../support/timing/clock.js';
import { diagnoseFailure } from './diagnose-failure.js';
import type { Target } from './target.js';
import { type Findings, type LoadReport, type LoadStep, round } from './report.js';

const CALLERS = 64;
const POOL_SIZES = [1, 2, 4, 8, 16, 32];
const NEAR_BEST = 0.9;

/** The server may be in use, so the load takes at most half of the connections that are free. */
export function poolSizesFor(findings: Findings, poolMax: number): number[] {
  const { maxConnections = Infinity, maxUserConnections = Infinity, openConnections } = findings;
  const free = Math.min(maxConnections - (openConnections ?? 0), maxUserConnections);
  const largest = Math.max(1, Math.min(free / 2, CALLERS));
  return [...new Set([...POOL_SIZES, poolMax])]
    .filter((size) => size <= largest)
    .sort((one, other) => one - other);
}

/** Opens the connections beforehand, so that connecting does not count as waiting. */
async function fill({ primary }: Runtime, size: number): Promise<void> {
  const borrowing = Array.from({ length: size }, () => primary.borrow(PLAIN, undefined, false));
  for (const session of await Promise.all(borrowing)) await primary.giveBack(session);
}

async function measure(settings: Settings, durationMs: number): Promise<LoadStep> {
  const poolSize = settings.pool.max;
  const runtime = new Runtime('doctor', settings);
  const db = new Kysely({ dialect: dialectOver(settings, () => new TransactionManager(runtime)) });
  const query = CompiledQuery.raw('select 1');
  const waitsInMicroseconds = createHistogram();
  let queries = 0;
  try {
    await fill(runtime, poolSize);
    runtime.events.on('acquire', ({ waitMs }) =>
      waitsInMicroseconds.record(Math.max(1, Math.round(waitMs * 1_000))),
    );
    const startedAt = now();
    const call = async (): Promise<void> => {
      do {
        await db.executeQuery(query);
        queries++;
      } while (now() - startedAt < durationMs);
    };
    await Promise.all(Array.from({ length: CALLERS }, call));
    return {
      poolSize,
      queries,
      queriesPerSecond: Math.round((queries * 1_000) / (now() - startedAt)),
      meanWaitMs: round(waitsInMicroseconds.mean / 1_000),
      p99WaitMs: round(waitsInMicroseconds.percentile(99) / 1_000),
    };
  } finally {
    // After one caller's failure, this is what stops the others.
    await runtime.close();
  }
}

/** Runs `select 1` from a fixed number of callers for `stepMs` at each size. It ends at any error. */
export async function runLoad(
  { endpoint, pool }: Target,
  findings: Findings,
  settings: Settings,
  stepMs: number,
  progress: (text: string) => unknown,
): Promise<LoadReport> {
  const sizes = poolSizesFor(findings, pool.max);
  const steps: LoadStep[] = [];
  const report = { address: describeEndpoint(endpoint), callers: CALLERS, steps };
  const alone: Settings = {
    ...settings,
    endpoints: [endpoint],
    replicas: [],
    queryTimeoutMs: endpoint.connectTimeout,
    retry: { ...settings.retry, maxAttempts: 1 },
  };
  try {
    for (const max of sizes) {
      progress(`Load ${steps.length + 1} of ${sizes.length}: a pool of ${max} for ${stepMs} ms`);
      steps.push(await measure({ ...alone, pool: { ...pool, max, maxWaiting: CALLERS } }, stepMs));
    }
  } catch (error) {
    return { ...report, sufficientPoolSize: undefined, error: diagnoseFailure(error).message };
  }
  const best = Math.max(...steps.map((step) => step.queriesPerSecond));
  const sufficient = steps.find((step) => step.queriesPerSecond >= best * NEAR_BEST);
  return { ...report, sufficientPoolSize: sufficient?.poolSize };
}
