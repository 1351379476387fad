import { randomUUID } from 'node:crypto';
import type { EndpointSettings } from '../../config/settings.js';
import { QueryError } from '../../errors/query-errors.js';
import type { Connection } from './connection.js';
import { readTable, type ServerFacts } from './server-facts.js';

const TAG_ATTRIBUTE = 'steady_session';
const CANNOT_CONVERT_STRING = 3854;

type Row = Record<string, string | null>;

/** What lets another connection find a session on the server, and never a different session. */
export type SessionIdentity =
  | { readonly threadId: number; readonly fingerprint: string }
  /** Behind a proxy that hides the id, and may give the server's session to another client. */
  | { readonly tag: string };

/** Settings for one connection, with a connection attribute that no other connection has. */
export function withSessionTag(endpoint: EndpointSettings): EndpointSettings {
  const connectAttributes = { ...endpoint.connectAttributes, [TAG_ATTRIBUTE]: randomUUID() };
  return { ...endpoint, connectAttributes };
}

/**
 * Identifies the connection's own session, or gives undefined if there is no safe way. `tagged` is
 * the result of `withSessionTag` that the connection was opened with.
 */
export async function identifySession(
  connection: Connection,
  facts: ServerFacts,
  tagged: EndpointSettings,
): Promise<SessionIdentity | undefined> {
  const { threadId } = connection.driver;
  const fingerprint = await readFingerprint(connection, facts, threadId);
  if (fingerprint !== undefined) return { threadId, fingerprint };
  // MySQL Router greets with id 0, and passes attributes on. Other proxies are left alone, since
  // they may hand the session to another client and keep its attributes.
  if (threadId !== 0) return undefined;
  const tag = String(tagged.connectAttributes?.[TAG_ATTRIBUTE]);
  return (await findByTag(connection, tag)) === undefined ? undefined : { tag };
}

/** The id that the session has on this connection's server, or undefined if it is not there. */
export async function findSession(
  connection: Connection,
  facts: ServerFacts,
  identity: SessionIdentity,
): Promise<number | undefined> {
  if ('tag' in identity) return findByTag(connection, identity.tag);
  const { threadId, fingerprint } = identity;
  return (await readFingerprint(connection, facts, threadId)) === fingerprint
    ? threadId
    : undefined;
}

/**
 * Tells the session with this id from any other that ever has it. Ids start over with the server,
 * so this adds the server, the second it started (the upper bits of UUID_SHORT) and the client's
 * address and port.
 */
async function readFingerprint(
  connection: Connection,
  { variables }: ServerFacts,
  threadId: number,
): Promise<string | undefined> {
  const row = await unlessRefused(readProcess(connection, threadId));
  // Behind a proxy that shares server sessions, the handshake's id is not the server's.
  if (Number(row?.['own']) !== connection.driver.threadId) return undefined;
  // Not read as @@hostname: ProxySQL stops sharing a connection once it has seen an @.
  return `${variables.get('hostname')}/${variables.get('port')}/${row?.['identity']}`;
}

async function readProcess(connection: Connection, threadId: number): Promise<Row | undefined> {
  const select = (user: string, host: string): string =>
    `select concat_ws('/', uuid_short() >> 24, ${user}, ${host}) as identity, connection_id() as own`;
  try {
    const from = `from information_schema.processlist where id = ${threadId}`;
    return (await readTable(connection, `${select('user', 'host')} ${from}`))[0];
  } catch (error) {
    if (!(error instanceof QueryError && error.errno === CANNOT_CONVERT_STRING)) throw error;
  }
  // MySQL cannot fill that table while any visible statement holds a character such as an emoji.
  const rows = await readTable(connection, 'show processlist');
  const row = rows.find(({ Id }) => Number(Id) === threadId);
  const quoted = (column: string): string => connection.driver.quote(row?.[column] ?? '');
  return row && (await readTable(connection, select(quoted('User'), quoted('Host'))))[0];
}

/** Every user may read this table. It is empty while `performance_schema` is off. */
async function findByTag(connection: Connection, tag: string): Promise<number | undefined> {
  const text =
    'select processlist_id as id from performance_schema.session_account_connect_attrs ' +
    `where attr_name = '${TAG_ATTRIBUTE}' and attr_value = '${tag}'`;
  const [row] = (await unlessRefused(readTable(connection, text))) ?? [];
  return row && Number(row['id']);
}

function unlessRefused<Answer>(reading: Promise<Answer>): Promise<Answer | undefined> {
  return reading.catch((error: unknown) => {
    if (error instanceof QueryError) return undefined;
    throw error;
  });
}
