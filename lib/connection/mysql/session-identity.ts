import { randomUUID } from 'node:crypto';
import type { EndpointSettings } from '../../config/settings.js';
import { ConnectionError } from '../../errors/connection-errors.js';
import { QueryError } from '../../errors/query-errors.js';
import type { Connection } from './connection.js';
import { readTable, type ServerFacts } from './server-facts.js';

const TAG_ATTRIBUTE = 'steady_session';

type Row = Record<string, string | null>;

/** What lets another connection find a session on the server, and never a different session. */
export type SessionIdentity =
  | { readonly server: string; readonly threadId: number; readonly fingerprint: string }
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
  const fingerprint = await unlessRefused(readFingerprint(connection, threadId));
  if (fingerprint !== undefined) return { server: serverOf(facts), threadId, fingerprint };
  // MySQL Router greets with id 0, and passes attributes on. Other proxies are left alone, since
  // they may hand the session to another client and keep its attributes.
  if (threadId !== 0) return undefined;
  const tag = String(tagged.connectAttributes?.[TAG_ATTRIBUTE]);
  return (await unlessRefused(findByTag(connection, tag))) === undefined ? undefined : { tag };
}

/** The session's id, or undefined if it has ended. It rejects where it cannot tell. */
export async function findSession(
  connection: Connection,
  facts: ServerFacts,
  identity: SessionIdentity,
): Promise<number | undefined> {
  if ('tag' in identity) return findByTag(connection, identity.tag);
  const { server, threadId, fingerprint } = identity;
  if (serverOf(facts) !== server) {
    throw new ConnectionError('Its address now leads to another server.');
  }
  return (await readFingerprint(connection, threadId)) === fingerprint ? threadId : undefined;
}

/** Whether the session is in a COMMIT, or in the commit of a write outside a transaction. */
export async function isCommitting(connection: Connection, threadId: number): Promise<boolean> {
  const row = await showProcess(connection, threadId);
  return /commit/i.test(row?.['State'] ?? '') || /^commit\b/.test(row?.['Info'] ?? '');
}

/** Not read as @@hostname: ProxySQL stops sharing a connection once it has seen an @. */
function serverOf({ variables }: ServerFacts): string {
  return `${variables.get('hostname')}:${variables.get('port')}`;
}

/**
 * Tells the session with this id from any other that has it on this server. Ids start over with the
 * server, so this adds the second it started (the upper bits of UUID_SHORT) and the client's address
 * and port.
 */
async function readFingerprint(
  connection: Connection,
  threadId: number,
): Promise<string | undefined> {
  const row = await readProcess(connection, threadId);
  // Behind a proxy that shares server sessions, the handshake's id is not the server's.
  if (Number(row?.['own']) !== connection.driver.threadId) return undefined;
  return row?.['identity'] ?? undefined;
}

async function showProcess(connection: Connection, threadId: number): Promise<Row | undefined> {
  const rows = await readTable(connection, 'show processlist');
  return rows.find(({ Id }) => Number(Id) === threadId);
}

async function readProcess(connection: Connection, threadId: number): Promise<Row | undefined> {
  const select = (user: string, host: string): string =>
    `select concat_ws('/', uuid_short() >> 24, ${user}, ${host}) as identity, connection_id() as own`;
  const from = `from information_schema.processlist where id = ${threadId}`;
  const rows = await unlessRefused(readTable(connection, `${select('user', 'host')} ${from}`));
  if (rows) return rows[0];
  // MySQL cannot fill that table on a full disk, or while any visible statement holds an emoji.
  const row = await showProcess(connection, threadId);
  const quoted = (column: string): string => connection.driver.quote(row?.[column] ?? '');
  return row && (await readTable(connection, select(quoted('User'), quoted('Host'))))[0];
}

/** Every user may read this table. It is empty while `performance_schema` is off. */
async function findByTag(connection: Connection, tag: string): Promise<number | undefined> {
  const text =
    'select processlist_id as id from performance_schema.session_account_connect_attrs ' +
    `where attr_name = '${TAG_ATTRIBUTE}' and attr_value = '${tag}'`;
  const [row] = await readTable(connection, text);
  return row && Number(row['id']);
}

function unlessRefused<Answer>(reading: Promise<Answer>): Promise<Answer | undefined> {
  return reading.catch((error: unknown) => {
    if (error instanceof QueryError) return undefined;
    throw error;
  });
}
