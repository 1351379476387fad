import type { Attributes } from '@opentelemetry/api';
import type { ErrorSummary } from '../../../errors/summary.js';
import type { DatabaseEvent } from '../../../support/events/events.js';

/** The database's `name`. Names that the conventions lack start with `steady_mysql`. */
export const DATABASE = 'steady_mysql.database';

export function errorAttributes(error: ErrorSummary | undefined): Attributes {
  if (!error) return {};
  const { kind, errno = 0 } = error;
  const type = { 'error.type': kind === 'other' ? '_OTHER' : kind };
  // A socket's error number is negative, and no response of the server.
  return errno > 0 ? { ...type, 'db.response.status_code': String(errno) } : type;
}

/** What a statement's span and its duration metric have in common. */
export function statementAttributes(
  database: string,
  { flavour, server, error }: DatabaseEvent<'query'>,
  summary: string,
): Attributes {
  const attributes: Attributes = {
    'db.system.name': flavour === 'mariadb' ? 'mariadb' : 'mysql',
    'db.query.summary': summary,
    'server.address': server.host,
    [DATABASE]: database,
    ...errorAttributes(error),
  };
  if (server.port !== undefined) attributes['server.port'] = server.port;
  if (server.database !== undefined) attributes['db.namespace'] = server.database;
  return attributes;
}

export function retryAttributes({ of, error }: DatabaseEvent<'retry'>): Attributes {
  return { 'steady_mysql.retry.of': of, ...errorAttributes(error) };
}
