import type { EndpointSettings, Settings } from '../../config/settings.js';
import type { Connection } from '../../connection/mysql/connection.js';
import { describeEndpoint, openConnection } from '../../connection/mysql/open-connection.js';
import { readTable, type ServerFacts } from '../../connection/mysql/server-facts.js';
import { identifySession, withSessionTag } from '../../connection/mysql/session-identity.js';
import { setUp } from '../../connection/mysql/set-up.js';
import { now } from '../../support/timing/clock.js';
import { checkCapacity } from './capacity.js';
import { checkServer, type Visit } from './checks.js';
import { checkCollations } from './collations.js';
import { diagnoseFailure } from './diagnose-failure.js';
import { type Findings, round, type ServerReport } from './report.js';
import type { Target } from './target.js';

const ROUND_TRIPS = 9;

async function medianRoundTrip(connection: Connection, timeoutMs: number): Promise<number> {
  const times: number[] = [];
  while (times.length < ROUND_TRIPS) {
    const sentAt = now();
    await readTable(connection, 'select 1', timeoutMs);
    times.push(now() - sentAt);
  }
  return times.sort((one, other) => one - other)[ROUND_TRIPS >> 1]!;
}

async function readFindings(
  connection: Connection,
  facts: ServerFacts,
  connectMs: number,
  timeoutMs: number,
): Promise<Findings> {
  const values = new Map(facts.variables);
  // The session's max_user_connections is the account's own limit, where it has one.
  for (const query of [
    "show session variables where variable_name in ('max_connections', 'max_user_connections')",
    "show session status where variable_name in ('Ssl_version', 'Threads_connected')",
  ]) {
    for (const row of await readTable(connection, query, timeoutMs)) {
      values.set(row['Variable_name'] ?? '', row['Value'] ?? '');
    }
  }
  const positive = (name: string): number | undefined =>
    Number(values.get(name)) > 0 ? Number(values.get(name)) : undefined;
  return {
    flavour: facts.flavour,
    version: values.get('version') ?? '',
    connectMs: round(connectMs),
    roundTripMs: round(await medianRoundTrip(connection, timeoutMs)),
    tlsVersion: values.get('Ssl_version') || undefined,
    readOnly: facts.isReadOnly,
    waitTimeoutMs: Number.isFinite(facts.waitTimeoutMs) ? facts.waitTimeoutMs : undefined,
    maxConnections: positive('max_connections'),
    maxUserConnections: positive('max_user_connections'),
    openConnections: positive('Threads_connected'),
  };
}

/** Connects once, just as the pool would. */
async function visit(endpoint: EndpointSettings, settings: Settings): Promise<Visit> {
  const startedAt = now();
  const tagged = withSessionTag(endpoint);
  const { connection, facts, ...seen } = await openConnection(
    tagged,
    new AbortController().signal,
    async (opened, login) => {
      const serverFacts = await setUp(opened, endpoint, settings);
      const canStopStatements = (await identifySession(opened, serverFacts, tagged)) !== undefined;
      const isBehindRouter = opened.driver.threadId === 0;
      return { connection: opened, facts: serverFacts, login, canStopStatements, isBehindRouter };
    },
  );
  try {
    const connectMs = now() - startedAt;
    const findings = await readFindings(connection, facts, connectMs, endpoint.connectTimeout);
    const schemaChecks = await checkCollations(connection, facts, endpoint.connectTimeout);
    return { ...seen, findings, schemaChecks };
  } finally {
    connection.close(new Error('The examination is over.'));
  }
}

export async function examine(
  target: Target,
  settings: Settings,
  instances: number,
): Promise<ServerReport> {
  const server = { role: target.role, address: describeEndpoint(target.endpoint) };
  try {
    const seen = await visit(target.endpoint, settings);
    const { findings } = seen;
    const { check, suggestedPoolMax } = checkCapacity(findings, target.pool.max, instances);
    const checks = [...checkServer(target, seen), check];
    return { ...server, checks, findings, suggestedPoolMax };
  } catch (error) {
    return { ...server, checks: [diagnoseFailure(error)] };
  }
}
