import type { NewConnection } from '../../config/options.js';
import type { EndpointSettings, Settings } from '../../config/settings.js';
import { DatabaseConfigError } from '../../errors/input-errors.js';
import { bind, createStatement } from '../../support/sql/statement.js';
import type { Connection } from './connection.js';
import { isOn, readServerFacts, type ServerFacts } from './server-facts.js';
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
  { timezone = 'Z' }: EndpointSettings,
  settings: Settings,
): Promise<void> {
  // The server's zone must match the one in which the driver reads and writes dates.
  const zone = timezone === 'Z' ? '+00:00' : timezone;
  const setZone = zone === 'local' ? '' : `, time_zone = ${connection.driver.quote(zone)}`;
  await run(connection, `set session autocommit = 1${setZone}`);
  if (settings.onConnect) await runOnConnect(connection, settings.onConnect);
}

/**
 * Whether the server can be asked to flag each change of session state, and flags nothing else.
 * That catches changes which the SQL does not show, made by triggers and stored functions.
 */
export function tracksState({ variables, flavour }: ServerFacts, settings: Settings): boolean {
  return (
    (flavour === 'mariadb' || flavour === 'mysql') &&
    !settings.transactions.explicitBegin &&
    variables.has('session_track_state_change') &&
    !isOn(variables.get('session_track_gtids')) &&
    !isOn(variables.get('session_track_transaction_info'))
  );
}

async function trackState(
  connection: Connection,
  facts: ServerFacts,
  settings: Settings,
): Promise<void> {
  if (tracksState(facts, settings)) {
    await run(connection, 'set session session_track_state_change = 1');
  }
  connection.statusSeen = 0;
}

/** Brings a new connection to the state that every borrower finds it in. */
export async function setUp(
  connection: Connection,
  endpoint: EndpointSettings,
  settings: Settings,
): Promise<ServerFacts> {
  await applySettings(connection, endpoint, settings);
  const facts = await readServerFacts(connection);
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
