import type { NewConnection } from '../../config/options.js';
import type { EndpointSettings, Settings } from '../../config/settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { bind, createStatement } from '../../support/sql/statement.js';
import type { Connection } from './connection.js';
import { readServerFacts, type ServerFacts } from './server-facts.js';
import { ENABLE_TRACKING, tracksState } from './state-tracker.js';
import { Status } from './driver-connection.js';

// These run under a deadline that the caller keeps over the whole sequence.
const run = (connection: Connection, text: string): Promise<unknown> =>
  connection.query(text, { timeoutMs: 0 });

async function runOnConnect(
  connection: Connection,
  onConnect: Settings['onConnect'],
): Promise<void> {
  let last: Promise<unknown> = Promise.resolve();
  let ended = false;
  const handle: NewConnection = {
    query: async <Row>(sql: string, parameters: readonly unknown[] = []) => {
      if (ended) throw new DatabaseConfigError(['onConnect used its connection after returning.']);
      const statement = createStatement(sql, parameters, 0);
      const result = last.then(() =>
        connection.query(bind(statement, connection.driver), { timeoutMs: 0 }),
      );
      last = result.catch(() => {});
      return (await result).rows as Row[];
    },
  };
  try {
    await onConnect?.(handle);
  } finally {
    ended = true;
  }
  await last;
  if (
    (connection.driver.status & (Status.Autocommit | Status.InTransaction)) !==
    Status.Autocommit
  ) {
    throw new DatabaseConfigError(['onConnect must leave autocommit on and no transaction open.']);
  }
}

async function applySettings(
  connection: Connection,
  { timezone = 'Z', sessionTimezone }: EndpointSettings,
  settings: Settings,
  collation?: string,
): Promise<void> {
  const { driver } = connection;
  // By default the session has the zone in which the driver reads and writes dates.
  const wanted = sessionTimezone ?? (timezone === 'local' ? 'server' : timezone);
  const zone = wanted === 'Z' ? '+00:00' : wanted;
  const setZone = zone === 'server' ? '' : `, time_zone = ${driver.quote(zone)}`;
  // A literal, as ProxySQL stops sharing a connection once it has seen an @.
  const setCollation = collation ? `, collation_connection = ${driver.quote(collation)}` : '';
  await run(connection, `set session autocommit = 1${setZone}${setCollation}`);
  if (settings.onConnect) await runOnConnect(connection, settings.onConnect);
}

async function trackState(
  connection: Connection,
  facts: ServerFacts,
  settings: Settings,
): Promise<void> {
  if (tracksState(facts, settings)) await run(connection, ENABLE_TRACKING);
}

/**
 * The database's own collation, unless someone has chosen one. Casts and user variables get the
 * connection's collation, and cannot be compared with a column that has another.
 */
function collationFor(endpoint: EndpointSettings, { variables }: ServerFacts): string | undefined {
  const isChosen =
    endpoint.charsetNumber !== undefined ||
    (endpoint.charset ?? 'utf8mb4').toLowerCase() !== 'utf8mb4' ||
    /collat/i.test(variables.get('init_connect') ?? '');
  const wanted = variables.get('collation_database');
  const areBothUtf8mb4 = [wanted, variables.get('collation_connection')].every((name) =>
    name?.startsWith('utf8mb4_'),
  );
  return !isChosen && areBothUtf8mb4 ? wanted : undefined;
}

/** Brings a new connection to the state that every borrower finds it in. */
export async function setUp(
  connection: Connection,
  endpoint: EndpointSettings,
  settings: Settings,
): Promise<ServerFacts> {
  let facts = await readServerFacts(connection);
  const collation = collationFor(endpoint, facts);
  await applySettings(connection, endpoint, settings, collation);
  if (settings.onConnect) {
    facts = await readServerFacts(connection);
  } else if (collation) {
    const variables = new Map(facts.variables).set('collation_connection', collation);
    facts = { ...facts, variables };
  }
  await trackState(connection, facts, settings);
  return facts;
}

/** A reset does not run the server's `init_connect` again, so it would lose what that did. */
export function canReset({ variables }: ServerFacts): boolean {
  return !variables.get('init_connect');
}

/** Wipes all session state, and brings the connection back to where `setUp` left it. */
export async function resetSession(
  connection: Connection,
  endpoint: EndpointSettings,
  settings: Settings,
  facts: ServerFacts,
): Promise<void> {
  await connection.send('reset', 0);
  // A reset falls back to the server's defaults, and so forgets what the handshake agreed on.
  const agreed = [
    'character_set_client',
    'character_set_results',
    'collation_connection',
    'sql_mode',
  ]
    .filter((name) => facts.variables.get(name))
    .map((name) => `${name} = ${connection.driver.quote(facts.variables.get(name)!)}`);
  if (agreed.length > 0) await run(connection, `set session ${agreed.join(', ')}`);
  await applySettings(connection, endpoint, settings);
  await trackState(connection, facts, settings);
}
